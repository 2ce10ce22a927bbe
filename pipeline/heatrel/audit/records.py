"""Check a workspace's records: run the SQL checks, report what the records cover, and account for every row."""

from collections.abc import Iterator

import pandas as pd

from heatrel.audit.printed import printed_findings
from heatrel.core.findings import Finding, is_rejection, reason_text
from heatrel.core.units import date_of, decimal_year
from heatrel.records.history import History
from heatrel.records.marts import Marts
from heatrel.records.plausibility import input_summary

# Records that end this long before the as-of date are stale. A stated end, or one at a new year, is allowed a year.
STALE_YEARS = 0.25
# The kinds of table whose absence is reported, each with the kinds that can replace it.
WORTH_ADDING = {"segments": (), "incidents": (), "consumers": (), "paths": ("sources",)}


def _coverage_findings(marts: Marts) -> list[Finding]:
    coverage = marts.coverage
    records = marts.settings.records
    as_of_year = decimal_year(marts.as_of)
    if marts.failure_records.recorded_years is None:
        return []
    if coverage.start >= coverage.end:
        return [Finding("no_record_period")]
    last_day = date_of(coverage.end - 1e-6)
    period = {"start": date_of(coverage.start), "end": last_day}
    findings = [Finding("record_period__stated" if records.start and records.end else "record_period", period)]
    findings += [
        Finding("missing_year" + ("__hole" if year in coverage.holed_years else ""), year=year)
        for year in coverage.missing_years
    ]
    # A feed that stopped shows as a gap at the end, whether the end was stated or inferred.
    last_year = coverage.spans["end"].max()
    if as_of_year - last_year > (1 if records.end or last_year % 1 == 0 else STALE_YEARS):
        findings.append(Finding("stale_records", {"end": date_of(last_year - 1e-6)}))
    if marts.failure_records.pipes.empty:
        findings.append(Finding("incidents_without_inventory"))
    return findings


def _silent_part_findings(history: History) -> Iterator[Finding]:
    starts = history.periods["start"]
    for part in history.silent_parts:
        details = {"name": part.name, "km": history.length_km[part.pipes].sum(), "due": round(part.expected)}
        if part.kind == "system":
            n_years = int(((starts < part.covered_from) | (starts >= part.covered_to)).sum())
            yield Finding("silent_system", details | {"system": part.name, "n_years": n_years})
        else:
            yield Finding(f"silent_part__{part.kind}", details | {"n": int(part.pipes.sum())})


def _missing_kinds(marts: Marts) -> list[Finding]:
    present = {parsed.kind for parsed in marts.inputs.parsed_tables}
    present |= {"sources"} if marts.settings.network.sources else set()
    lacking = (kind for kind, stand_ins in WORTH_ADDING.items() if not present & {kind, *stand_ins})
    return [Finding(f"more_data__{kind}") for kind in lacking]


def row_account(marts: Marts) -> dict[str, pd.DataFrame]:
    """Account for every row: give `rejected`, `filtered` and `inputs`, where read = used + filtered + rejected."""
    aside = marts.warehouse.read("set_aside", rest="order by file, sheet, row, kind")
    lang = marts.settings.report.lang
    described = aside[["key", "column", "value"]].itertuples(index=False)
    reasons: dict[tuple[str, str | None, str | None], str] = {}
    aside["reason"] = [
        reasons.get(key) or reasons.setdefault(key, reason_text(lang, *key)) for key in map(tuple, described)
    ]
    is_rejected = aside["key"].map(is_rejection).astype(bool)
    place = ["file", "sheet", "kind"]
    read = [
        (parsed.file, parsed.sheet, parsed.kind, len(parsed.rows) + len(parsed.aside))
        for parsed in marts.inputs.parsed_tables
    ]
    inputs = pd.DataFrame(read, columns=[*place, "rows_read"]).groupby(place, sort=False).sum()
    for name, rows in (("rows_filtered", aside[~is_rejected]), ("rows_rejected", aside[is_rejected])):
        inputs[name] = rows.groupby(place).size().reindex(inputs.index, fill_value=0)
    for name, kind in (("rejected_km", "segments"), ("rejected_gcal_h", "consumers")):
        sizes = aside[is_rejected & (aside["kind"] == kind)].groupby(place)["size"].sum()
        inputs[name] = sizes.reindex(inputs.index, fill_value=0.0).astype(float)
    inputs["rows_used"] = inputs["rows_read"] - inputs["rows_filtered"] - inputs["rows_rejected"]
    return {"inputs": inputs.reset_index(), "rejected": aside[is_rejected], "filtered": aside[~is_rejected]}


def check_records(marts: Marts) -> list[Finding]:
    """Give all findings on the input files that need no fitted model."""
    paths = marts.warehouse.read("stg_paths", rest="where aside is null order by consumer_id, position")
    separate = [table for name in ("printed", "path_totals") if len(table := marts.inputs.tables[name])]
    printed = pd.concat(
        [table.astype({"consumer_id": object}) for table in separate or [marts.inputs.tables["printed"]]],
        ignore_index=True,
    )
    recomputed = printed_findings(paths, printed, decimal_year(marts.as_of), marts.calendar.hours, marts.settings.norm)
    return [
        *input_summary(marts),
        *marts.inputs.findings,
        *marts.warehouse.run_checks(),
        *_coverage_findings(marts),
        *_silent_part_findings(marts.history),
        *recomputed,
        *_missing_kinds(marts),
    ]
