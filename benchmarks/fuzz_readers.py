"""Damage small synthetic files of every format, and read them. The only outcomes are a result or a refusal by name.

They are read in a process of their own, under a cap on memory and time. The optional argument is how many.
"""

import io
import multiprocessing
import os
import sys
import tempfile
import time
import traceback
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import xlwt

from heatrel import InputError
from heatrel.audit.records import check_records, row_account
from heatrel.core.settings import Settings
from heatrel.ingest.gather import gather
from heatrel.ingest.reading import read_file
from heatrel.jobs.workspaces import simulate
from heatrel.records import marts
from sample_files import document, layer_files, zipped
from sizes import sized

MOST_MEMORY_BYTES = 6 * 2**30
MOST_SECONDS = 30
DAMAGES = ("truncation", "zero tail", "byte changes")
# These carry a checksum or an end mark, so that damage must never change what is read.
SELF_CHECKING = {
    "xlsx": DAMAGES,
    "ods": DAMAGES,
    "xls": DAMAGES[:2],
    "parquet": DAMAGES[:2],
    "docx": DAMAGES,
    "zip": DAMAGES,
    "geojson": DAMAGES[:2],
    "dbf": DAMAGES[:2],
    "gpkg": DAMAGES[:1],
    "shp": DAMAGES[:1],
    "tab": (),
}
# The SQL checks take ten times as long as reading, so only some results go on through them.
CHECKED_EVERY = 10


def _xls(table):
    sheet = (book := xlwt.Workbook()).add_sheet("Лист1")
    content = io.BytesIO()
    for at, row in enumerate([list(table), *table.astype(object).where(table.notna(), "").to_numpy()]):
        for column, cell in enumerate(row):
            sheet.write(at, column, str(cell) if isinstance(cell, pd.Timestamp) else cell)
    book.save(content)
    return content.getvalue()


def _workbook(table, engine):
    table.to_excel(content := io.BytesIO(), index=False, engine=engine)
    return content.getvalue()


def _layer(table, form):
    east = 500_000 + 100.0 * np.arange(len(table))
    ends = np.stack([np.c_[east, np.full(len(east), 6e6)], np.c_[east + 100, np.full(len(east), 6e6)]], axis=1)
    shapes = shapely.linestrings(ends) if "length_km" in table else shapely.points(ends[:, 0])
    return layer_files(table.astype(dict.fromkeys(table.select_dtypes("datetime"), str)), shapes, form)


WRITERS = {
    "csv": lambda table: table.to_csv(index=False).encode(),
    "cp1251.csv": lambda table: ("Таблица 1\r\n" + table.to_csv(index=False, sep=";", decimal=",")).encode("cp1251"),
    "utf16.txt": lambda table: table.to_csv(index=False, sep="\t").encode("utf-16"),
    "xlsx": lambda table: _workbook(table, "xlsxwriter"),
    "ods": lambda table: _workbook(table, "odf"),
    "xls": _xls,
    "parquet": lambda table: table.to_parquet(index=False),
    "docx": lambda table: document("Таблица 1", [list(table), *table[:20].to_numpy()]),
    "shp": lambda table: _layer(table, "shp"),
    "dbf": lambda table: _layer(table, "shp")[".dbf"],
    "zip": lambda table: zipped(_layer(table, "shp")),
    "gpkg": lambda table: _layer(table, "gpkg"),
    "geojson": lambda table: _layer(table, "geojson"),
    "mif": lambda table: _layer(table, "mif"),
    "tab": lambda table: _layer(table, "tab"),
}


@cache
def samples():
    """{(kind, format): content}."""
    with tempfile.TemporaryDirectory() as folder:
        simulate(Path(folder), segments=400, consumers=40, years=2, lambda0=0.5)
        files = {path.stem.split("_")[1]: path for path in sorted(Path(folder).rglob("synthetic_*.csv"))}
        tables = {kind: pd.read_csv(path)[: 400 if kind == "segments" else 60] for kind, path in files.items()}
    tables["incidents"]["detected_at"] = pd.to_datetime(tables["incidents"]["detected_at"])
    tables["yearly"] = pd.DataFrame({"year": range(2010, 2020), "failures": range(50, 60), "length_km": 100.5})
    tables["paths"] = tables["segments"][:20].assign(consumer_id="C1", position=range(1, 21))
    tables["lifetimes"] = pd.DataFrame({"duration": [3.5, 7, 12, 18, 25, 30], "failed": [1, 1, 1, 1, 1, 0]})
    return {(kind, form): write(table) for kind, table in tables.items() for form, write in WRITERS.items()}


def damaged(seed):
    """The file's name, its sound parts by suffix, the kind of damage, and the damaged parts."""
    rng = np.random.default_rng(seed)
    forms = list(WRITERS)
    form = forms[seed % len(forms)]
    damage = DAMAGES[seed // len(forms) % len(DAMAGES)]
    kind = rng.choice(sorted({kind for kind, _ in samples()}))
    sound = samples()[kind, form]
    parts = sound if isinstance(sound, dict) else {"": sound}
    suffix = rng.choice([each for each in parts if each != ".prj"])
    sound = parts[suffix]
    cut = int(rng.integers(0, len(sound)))
    content = bytearray(sound)
    if damage == "byte changes":
        for at in rng.integers(0, len(sound), rng.choice([1, 1, 2, 5, 20])):
            content[at] = rng.integers(0, 256)
    else:
        content[cut:] = bytes(len(sound) - cut) if damage == "zero tail" else b""
    return f"{kind}.{form}", parts, damage, parts | {suffix: bytes(content)}


def _read(name, parts):
    main, *others = parts
    return read_file(name, parts[main], Settings(), {suffix: parts[suffix] for suffix in others})


def _same(first, second):
    pairs = zip(first.parsed_tables, second.parsed_tables, strict=False)
    return len(first.parsed_tables) == len(second.parsed_tables) and all(a.rows.equals(b.rows) for a, b in pairs)


def outcome(seed):
    """ "read", "refused", or what went wrong."""
    name, sound, damage, content = damaged(seed)
    try:
        reading = _read(name, content)
    except InputError as error:
        if error.__cause__:  # the catch-all, which stands in for a traceback
            return "".join(traceback.format_exception(error.__cause__)[-3:])
        return "refused" if name in str(error) else f"refused without its name: {error}"
    must_be_same = damage in SELF_CHECKING.get(name.partition(".")[2], ["zero tail"])
    if must_be_same and all(content.values()) and not _same(reading, _read(name, sound)):
        return "silently read as another table"
    try:
        inputs = gather([reading])
        if seed % CHECKED_EVERY == 0:
            built = marts.build_marts(inputs, Settings(), pd.Timestamp("2026-07-01").date())
            row_account(built), check_records(built)
    except InputError:
        return "refused"
    return "read"


def _work(seeds, pipe):
    if os.name != "nt":
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (MOST_MEMORY_BYTES, MOST_MEMORY_BYTES))
    samples()
    pipe.send("ready")
    for seed in seeds:
        started = time.monotonic()
        try:
            result = outcome(seed)
        except BaseException:
            result = traceback.format_exc(-3)
        pipe.send((result, time.monotonic() - started))


def fuzz(seeds):
    """{seed: (outcome, seconds)}. After a hang or a death, a new process takes up the remaining seeds."""
    context = multiprocessing.get_context("spawn")
    results = {}
    while remaining := [seed for seed in seeds if seed not in results]:
        ours, theirs = context.Pipe()
        process = context.Process(target=_work, args=(remaining, theirs))
        process.start()
        theirs.close()
        ours.recv()
        for seed in remaining:
            try:
                results[seed] = ours.recv() if ours.poll(MOST_SECONDS) else ("hang", MOST_SECONDS)
            except EOFError:
                results[seed] = "death", 0
            if results[seed][0] in ("hang", "death"):
                break
        process.kill()
        process.join()
    return results


def faults(results):
    return {seed: what for seed, (what, _) in results.items() if what not in ("read", "refused")}


if __name__ == "__main__":
    n_files = int(sys.argv[1]) if sys.argv[1:] else sized(10_000, 4)
    with ThreadPoolExecutor(2) as threads:
        first, second = threads.map(fuzz, (range(n_files // 2), range(n_files // 2, n_files)))
    results = first | second
    for seed, what in faults(results).items():
        print(seed, *damaged(seed)[::2], what)
    counts = Counter(what for what, _ in results.values())
    print(f"{n_files} files: {counts['read']} read, {counts['refused']} refused, {len(faults(results))} faults")
    print(f"the slowest took {max(seconds for _, seconds in results.values()):.1f} s")
    sys.exit(bool(faults(results)))
