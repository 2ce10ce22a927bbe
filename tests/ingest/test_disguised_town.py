"""The town's files with strange headers, look-alike columns and other units give the clean tables or a question."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from heatrel.core import schema
from heatrel.core.questions import Question
from heatrel.core.settings import Settings
from heatrel.ingest.gather import gather
from heatrel.ingest.reading import read_file
from helpers import ROOT

KINDS = ("segments", "incidents", "recoveries", "consumers", "sources", "weather")
# Columns that affect no result, and so are not compared.
UNCOUNTED = ("name", "geometry")
UNITS = {
    "length_km": [("Длина, м", 1000, 0), ("Length (ft)", 1 / 3.048e-4, 0), ("length", 1000, 0)],
    "diameter_m": [("Ду, мм", 1000, 0), ("Diameter, inches", 1 / 0.0254, 0), ("diameter", 1000, 0)],
    "load_gcal_h": [("Нагрузка, МВт", 1.163, 0), ("load, kW", 1163, 0), ("load", 1163, 0)],
    "temperature_c": [("Temperature, °F", 1.8, 32), ("temperature", 1.8, 32)],
    "repair_hours": [("Repair time, days", 1 / 24, 0)],
}
LOOK_ALIKES = {
    "Год последнего ремонта": lambda n, rng: rng.integers(2000, 2024, n),
    "Insulation length, m": lambda n, rng: rng.integers(5, 300, n),
    "Диаметр изоляции, мм": lambda n, rng: rng.choice([200, 300, 400], n),
    "OBJECTID": lambda n, rng: np.arange(1, n + 1),
    "Zorp": lambda n, rng: rng.integers(1970, 2020, n),
    "Blik": lambda n, rng: rng.lognormal(3, 1, n).round(1),
    "Updated": lambda n, rng: pd.Timestamp("2025-01-01") + pd.to_timedelta(rng.integers(0, 300, n), "D"),
    "Quux": lambda n, rng: rng.choice(["A", "B"], n),
}


@cache
def town():
    files = sorted((ROOT / "data/town/inbox").rglob("*.csv"))
    tables = {kind: pd.concat([pd.read_csv(path) for path in files if kind in path.name]) for kind in KINDS}
    return tables | {"weather": tables["weather"][:400]}


def typed(tables):
    inputs = gather(
        read_file(f"table{number}.csv", table.to_csv(index=False).encode(), Settings())
        for number, table in enumerate(tables.values())
    )
    inputs.tables["incidents"]["kind"] = inputs.tables["incidents"]["kind"].fillna("failure")  # the default
    return {
        kind: inputs.tables[kind][[name for name in table.columns if name not in UNCOUNTED]]
        for kind, table in schema.inputs().items()
    }


@cache
def clean():
    return typed(town())


def disguised(seed):
    """Give the town's tables with random changes: other units, nonsense headers and look-alike columns."""
    rng, tables = np.random.default_rng(seed), dict(town())
    for kind in rng.choice(KINDS, rng.integers(1, 3), replace=False):
        table = tables[kind].copy()
        for name in set(UNITS) & set(table) if rng.random() < 0.4 else ():
            header, factor, offset = UNITS[name][seed % len(UNITS[name])]
            table = table.assign(**{name: table[name] * factor + offset}).rename(columns={name: header})
        for at in rng.choice(table.shape[1], rng.integers(0, 3), replace=False):
            table = table.rename(columns={table.columns[at]: "".join(rng.choice(list("bdgjvz"), 5))})
        for header in rng.choice(list(LOOK_ALIKES), rng.integers(0, 3), replace=False):
            table.insert(int(rng.integers(0, table.shape[1] + 1)), str(header), LOOK_ALIKES[header](len(table), rng))
        tables[kind] = table
    return tables


def outcome(seed):
    try:
        tables = typed(disguised(seed))
    except Question:
        return "question"
    for kind, table in tables.items():
        # An id that no other table names may be made up; the rows must be the same.
        own_id = {"consumers": ["consumer_id"], "sources": ["source_id"]}.get(kind, [])
        pd.testing.assert_frame_equal(
            table.drop(columns=own_id),
            clean()[kind].drop(columns=own_id),
            check_dtype=False,
            obj=f"seed {seed}, {kind}",
        )
    return "clean"


@pytest.mark.parametrize("first_seed", [0, 40])
def test_every_outcome_is_the_clean_result_or_a_question(first_seed):
    outcomes = [outcome(seed) for seed in range(first_seed, first_seed + 40)]
    assert outcomes.count("clean") >= 10 and outcomes.count("question") >= 5
