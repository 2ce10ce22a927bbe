"""Disguise synthetic towns as utilities' files, and see whether a user who follows the readings gets the true town.

Each need must be read rightly, be asked about, or be shown as assumed with its true column among the candidates.
"""

import argparse
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from heatrel.core.questions import Question
from heatrel.ingest.keys import bare_key
from heatrel.ingest.needs import NEEDS
from heatrel.jobs import editing
from heatrel.jobs.check import check
from heatrel.jobs.confirm import confirm
from heatrel.jobs.understanding import answers_to
from heatrel.stages.pipeline import Pipeline
from heatrel.store.snapshot import take_snapshot
from sizes import sized

AS_OF = "2026-07-01"
# For each true column, the headers that it may go by. Each also goes by nonsense.
WORDINGS = {
    "from_node": ["Начало участка", "От", "Нач. узел", "Start node"],
    "to_node": ["Конец участка", "До", "Кон. узел", "End node"],
    "length": ["Длина", "Протяж.", "L", "Length"],
    "diameter": ["Диаметр", "Ду", "Дн", "Pipe size"],
    "installed": ["Год прокладки", "Год постройки", "Ввод в экспл., год", "Built"],
    "source_id": ["Наименование котельной", "Источник"],
    "name": ["Адрес", "Адрес объекта"],
    "node": ["Точка врезки", "Камера", "Узел подключения"],
    "design_load": ["Нагрузка на отопление", "Расчётная нагрузка", "Design load"],
    "category": ["Категория", "Категория надёжности"],
    "detected_at": ["Дата", "Дата обнаружения"],
    "place": ["Место повреждения", "Где", "Участок"],
    "kind": ["Когда выявлено", "Период", "Вид события"],
    "duration": ["Продолжительность", "Время устранения"],
}
# For each measured column: its key's unit, how a header spells it, and the factor from the town's own unit.
UNITS = {
    "length": [("m", ", м", 1), ("km", ", км", 1e-3), ("m", "", 1), ("ft", " (ft)", 1 / 0.3048)],
    "diameter": [("mm", ", мм", 1), ("m", ", м", 1e-3), ("mm", "", 1), ("inch", "", 1 / 25.4)],
    "design_load": [("gcal_h", ", Гкал/ч", 1), ("mw", ", МВт", 1.163), ("kw", "", 1163)],
    "duration": [("hours", ", ч", 1), ("min", ", мин", 60), ("min", "", 60)],
}
PLACE_FORMS = ["{} – {}", "между {} и {}", "от {} до {}", "{1} - {0}"]
DECOYS = {
    "Год последнего осмотра": lambda n, rng: rng.integers(2015, 2025, n),
    "Толщина стенки, мм": lambda n, rng: rng.integers(4, 9, n),
    "Износ, %": lambda n, rng: rng.integers(10, 100, n),
    "Примечание": lambda n, rng: rng.choice(["", "", "проверить после испытаний", "бесхоз"], n),
    "Zorp": lambda n, rng: rng.integers(1970, 2020, n),
    "Blik": lambda n, rng: rng.lognormal(3, 1, n).round(1),
    "Quux": lambda n, rng: rng.choice(["A", "B"], n),
}
Town = dict[str, pd.DataFrame]


def town_of(rng: np.random.Generator, n_pipes: int = 40, n_failures: int = 45) -> Town:
    """Make a radial town with one boiler house. Lengths are in m, diameters in mm and durations in hours."""
    nodes = ["Кот. №1", *(f"ТК-{n}" for n in range(1, n_pipes + 1))]
    segments = pd.DataFrame(
        {
            "from_node": [nodes[rng.integers(max(0, n - 4), n + 1)] for n in range(n_pipes)],
            "to_node": nodes[1:],
            "length": rng.uniform(20, 300, n_pipes).round(1),
            "diameter": rng.choice([101.6, 152.4, 203.2, 304.8], n_pipes),
            "installed": rng.integers(1970, 2012, n_pipes),
        }
    )
    n_consumers = n_pipes // 2
    consumers = pd.DataFrame(
        {
            "name": [f"ул. Мира, {n + 1}" for n in range(n_consumers)],
            "node": rng.choice(nodes[1:], n_consumers, replace=False),
            "design_load": rng.uniform(0.1, 0.6, n_consumers).round(3),
            "category": rng.choice([1, 2, 2, 3], n_consumers),
        }
    )
    failed = segments.iloc[rng.integers(0, n_pipes, n_failures)]
    incidents = pd.DataFrame(
        {
            "detected_at": pd.Timestamp("2021-01-02")
            + pd.to_timedelta(np.sort(rng.choice(1800, n_failures, False)), "D"),
            "place": list(zip(failed["from_node"], failed["to_node"], strict=True)),
            "kind": rng.choice(["failure", "failure", "failure", "pressure_test"], n_failures),
            "duration": rng.integers(4, 40, n_failures) / 4,
        }
    )
    sources = pd.DataFrame({"source_id": nodes[:1]})
    return {"segments": segments, "sources": sources, "consumers": consumers, "incidents": incidents}


@dataclass(frozen=True)
class Disguise:
    """One table as the utility keeps it. `keys` is its true mapping, as in an [[input]] block."""

    kind: str
    file: str
    table: pd.DataFrame
    keys: dict[str, str]


def disguise(kind: str, table: pd.DataFrame, rng: np.random.Generator) -> Disguise:
    """Give a table other headers, units and words, with decoys among its columns."""
    columns = {}
    keys = {}
    for name, cells in table.items():
        header = str(rng.choice(WORDINGS[name])) if rng.random() < 0.85 else "".join(rng.choice(list("bdgjvz"), 5))
        unit, spelt, factor = UNITS[name][rng.integers(len(UNITS[name]))] if name in UNITS else ("", "", 1)
        if name == "place":
            cells = [
                str(rng.choice(PLACE_FORMS)).format(*ends).replace("ТК-", rng.choice(["ТК-", "тк ", "TK"]))
                for ends in cells
            ]
        elif name == "kind":
            cells = cells.map({"failure": "в эксплуатации", "pressure_test": "опрессовка"})
        elif name == "detected_at":
            cells = cells.dt.strftime("%d.%m.%Y")
        elif unit:
            spelt = ", " + {"ft": "ft", "km": "км"}.get(unit, "м") if header == "L" else spelt
            cells = (cells * factor).round(8)
        columns[header + spelt] = cells
        keys[f"{name}_{unit}" if unit else name] = header + spelt
    disguised = pd.DataFrame(columns)
    for header in rng.choice(list(DECOYS), rng.integers(0, 3), replace=False) if kind != "sources" else ():
        disguised.insert(int(rng.integers(disguised.shape[1] + 1)), str(header), DECOYS[header](len(table), rng))
    if rng.random() < 0.5 or kind == "sources":
        disguised.insert(0, "№ п/п", range(1, len(table) + 1))
    names = {"segments": "Сети", "sources": "Котельные", "consumers": "Абоненты", "incidents": "Журнал повреждений"}
    return Disguise(kind, f"{names[kind]}.xlsx", disguised, keys)


def save(workspace: Path, each: Disguise, rng: np.random.Generator) -> None:
    """Write the table as a workbook, under a title, and over two sheets if it is long."""
    (workspace / "inbox").mkdir(parents=True, exist_ok=True)
    cut = len(each.table) // 2 if len(each.table) > 30 and rng.random() < 0.5 else len(each.table)
    top = int(rng.choice([0, 2]))
    with pd.ExcelWriter(workspace / "inbox" / each.file, engine="openpyxl") as book:
        for name, part in {"Лист1": each.table[:cut], "Лист2": each.table[cut:]}.items():
            if len(part):
                part.to_excel(book, sheet_name=name, index=False, startrow=top)
                if top:
                    book.sheets[name]["A1"] = "Условное предприятие (синтетические данные)"


def _is_true(settings: dict[str, Any], each: Disguise) -> bool:
    """Tell whether an answer agrees with how the table was made."""
    true_header = {bare_key(key): header for key, header in each.keys.items()}
    for key, header in settings.get("columns", {}).items():
        is_named_rightly = key in each.keys or (key == bare_key(key) and key in true_header)
        if not is_named_rightly or true_header[bare_key(key)] != header:
            return False
    is_kept = not set(settings.get("ignore", ())) & set(each.keys.values())
    return (
        is_kept
        and settings.get("kind", each.kind) == each.kind
        and "values" not in settings
        and "accept_implausible" not in settings
    )


def follow_the_readings(workspace: Path, disguises: list[Disguise]) -> Counter[str]:
    """Answer each question truly, and give each assumed need its true column if that is offered. Count the two."""
    of_file = {each.file: each for each in disguises}
    steps = Counter[str]()
    while steps.total() < 20:
        checked = check(workspace, AS_OF, "en")
        if checked.errors:
            question = checked.errors[0]
            assert isinstance(question, Question), question
            true = [
                answer for answer in answers_to(question, "en") if _is_true(answer.settings, of_file[question.file])
            ]
            assert true, f"no answer is true: {question}"
            editing.apply_answer(workspace, true[0].section, true[0].settings)
            steps["asked"] += 1
            continue
        offered = [
            parsed.target | {"columns": {key: header}}
            for reading in checked.readings
            if reading.basis == "assumed"
            for parsed in reading.tables[:1]
            for key, header in of_file[parsed.file].keys.items()
            if any(f"«{header}»" in details["names"] for said, details in reading.sentences if said == "candidates")
            and any(bare_key(name) == bare_key(key) for name in NEEDS[reading.need].leading)
        ]
        if not offered:
            return steps
        editing.set_input(workspace, offered[0])
        steps["assumed"] += 1
    raise AssertionError("the questions do not end")


def assert_true_town(workspace: Path, town: Town) -> None:
    """Compare the records that a run would use with the town that the files were made from."""
    read = Pipeline(take_snapshot(workspace, AS_OF)).marts().warehouse.read
    pipes = read("inventory").set_index("to_node").loc[town["segments"]["to_node"]]
    consumers = read("stg_consumers", rest="order by row_key")
    incidents = read("incidents", rest="order by detected_at")
    ends = pipes.reset_index().set_index("segment_id")["to_node"]
    repairs = read("repairs", rest="where aside is null order by started_at")
    failures = town["incidents"].query("kind == 'failure'")
    pairs = {
        "ends": (pipes["from_node"], town["segments"]["from_node"]),
        "length": (pipes["length_km"] * 1000, town["segments"]["length"]),
        "diameter": (pipes["diameter_m"] * 1000, town["segments"]["diameter"]),
        "laying_year": (pipes["installed"].dt.year, town["segments"]["installed"]),
        "sources": (read("stg_sources")["node"], town["sources"]["source_id"]),
        "consumer_place": (consumers["node"], town["consumers"]["node"]),
        "load": (consumers["design_load_gcal_h"], town["consumers"]["design_load"]),
        "category": (consumers["category"].astype(float), town["consumers"]["category"]),
        "failure_date": (incidents["detected_at"].astype(str), town["incidents"]["detected_at"].astype(str)),
        "failure_place": (incidents["segment_id"].map(ends), town["incidents"]["place"].str[1]),
        "failure_kind": (incidents["kind"], town["incidents"]["kind"]),
        "repair_time": (repairs["hours"], failures["duration"]),
    }
    for need, (got, true) in pairs.items():
        is_right = len(got) == len(true) and (
            np.allclose(got.to_numpy(float), true, rtol=1e-4) if true.dtype.kind in "fi" else list(got) == list(true)
        )
        assert is_right, f"{need} is {list(got[:4])}, not {list(true[:4])}"


def try_town(workspace: Path, seed: int) -> Counter[str]:
    """Disguise one town, follow its readings, confirm them, and require the true town both before and after."""
    rng = np.random.default_rng(seed)
    town = town_of(rng)
    disguises = [disguise(kind, table, rng) for kind, table in town.items()]
    for each in disguises:
        save(workspace, each, rng)
    steps = follow_the_readings(workspace, disguises)
    assert_true_town(workspace, town)
    confirm(workspace, AS_OF)
    assert_true_town(workspace, town)
    return steps


def main() -> None:
    """Print each town that fails, and the counts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--towns", type=int, default=sized(200, 1))
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    counts = Counter[str]()
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.towns):
        with tempfile.TemporaryDirectory() as folder:
            try:
                steps = try_town(Path(folder), seed)
            except AssertionError as error:
                print(f"seed {seed}: {error}", flush=True)
                counts["wrong"] += 1
            else:
                counts += steps + Counter(["right with help" if steps else "right at once"])
    print(dict(counts))


if __name__ == "__main__":
    main()
