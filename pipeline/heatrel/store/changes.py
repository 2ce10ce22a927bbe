"""Differences between runs: in headline parameters, whole tables and input files."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from heatrel.store import journal
from heatrel.store.runs import Run, all_runs, published_id, run_folders
from heatrel.store.snapshot import flat_settings

PARAMETER_KEY = ["target", "model", "group", "parameter"]
# The headline parameters, as (target, model, parameter). They keep their meaning whichever model is selected, so they
# can be followed from run to run.
HEADLINES = {
    "rate": ("failure", "exponential", "lambda0"),
    "lambda0": ("failure", "weibull", "lambda0"),
    "alpha": ("failure", "weibull", "alpha"),
    "mean_repair_hours": ("repair", "exponential", "mean_hours"),
}
# Tolerances within which two numbers differ only by rounding.
ROUNDING_TOLERANCE: dict[str, Any] = {"rtol": 1e-7, "atol": 1e-12, "equal_nan": True}


def headlines(parameters: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Give the estimate and interval of each headline parameter that was fitted to data, not taken from the norm.

    A value that is not finite becomes None, so that JSON can hold it.
    """
    rows = parameters[(parameters["group"] == "all") & (parameters["basis"] != "normative")]
    by_key = {(row["target"], row["model"], row["parameter"]): row for row in rows.to_dict("records")}
    return {
        name: {
            part: float(by_key[key][part]) if np.isfinite(by_key[key][part]) else None
            for part in ("estimate", "lower", "upper")
        }
        for name, key in HEADLINES.items()
        if key in by_key
    }


def summary_of(run: Run) -> dict[str, Any]:
    """Collect the figures that the manifest repeats, so that listing the history need not open every run's tables."""
    parameters = run["parameters"]
    consumers = run["consumers"]
    inputs = run["inputs"]
    calibrated = consumers[["meets_norm", "verdict"]][consumers["method"] == "calibrated"]
    return {
        "headlines": headlines(parameters),
        "failure_model": parameters["model"][parameters["selected"] & (parameters["target"] == "failure")].iloc[0],
        "length_km": float(run["segments"]["length_km"].sum()),
        "consumers": len(calibrated),
        "below_norm": int(calibrated["meets_norm"].eq(False).sum()),
        "unproven": int((calibrated["verdict"] == "unproven").sum()),
        "rows_read": int(inputs["rows_read"].sum()),
        "rows_rejected": int(inputs["rows_rejected"].sum()),
        "warnings": int((run["findings"]["severity"] != "info").sum()),
    }


def summary_row(run: Run) -> dict[str, Any]:
    """Flatten the summary in a run's manifest into one table row, with a column for each headline estimate."""
    summary = dict(run.manifest["summary"])
    fitted = summary.pop("headlines")
    estimates = {name: fitted.get(name, {}).get("estimate", np.nan) for name in HEADLINES}
    return {"run_id": run.run_id, "as_of": run.manifest["as_of"], **estimates, **summary}


def changed_files(old: Run, new: Run) -> dict[str, str]:
    """Give "added", "removed" or "changed" for each input file that differs between two runs."""
    before = old.hashes
    after = new.hashes
    return {
        file: "added" if file not in before else "removed" if file not in after else "changed"
        for file in sorted(before.keys() | after.keys())
        if before.get(file) != after.get(file)
    }


def history(workspace: Path) -> pd.DataFrame:
    """List the stored runs with their status, summary and changed files: damaged runs first, then oldest to newest."""
    last_event = {event["run_id"]: event["event"] for event in journal.events(workspace)}
    current = published_id(workspace)
    rows = []
    runs = all_runs(workspace)
    for earlier, run in zip([None, *runs], runs, strict=False):
        event = last_event.get(run.run_id, "unpublished")
        past_status = "superseded" if event.startswith("published") else event
        status = "published" if run.run_id == current else past_status
        files = "; ".join(f"{change} {file}" for file, change in changed_files(earlier, run).items()) if earlier else ""
        rows.append(
            {"run_id": run.run_id, "status": status}
            | summary_row(run)
            | {"files_changed": files, "created_at": run.manifest["created_at"]}
        )
    damaged = [{"run_id": run.path.name, "status": "damaged"} for run in run_folders(workspace) if not run.opens()]
    rows = damaged + rows
    return pd.DataFrame(rows, columns=None if rows else ["run_id", "status"])


def moved_parameters(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Join two `parameters` tables, and keep the rows whose estimate differs beyond rounding or is in only one."""
    both = old.merge(new, how="outer", on=PARAMETER_KEY, suffixes=("_old", "_new"), sort=False)
    return both[~np.isclose(both["estimate_old"], both["estimate_new"], **ROUNDING_TOLERANCE)]


def diff(old: Run, new: Run) -> pd.DataFrame:
    """Compare two runs, with one row for each file, setting, version, parameter and verdict that differs."""
    rows: list[tuple[str, str, Any, Any, float]] = []
    counts = [run["inputs"].groupby("file")["rows_read"].max() for run in (old, new)]
    for file, change in changed_files(old, new).items():
        rows.append((f"file {change}", file, counts[0].get(file), counts[1].get(file), np.nan))

    described = [
        flat_settings(
            {
                "as_of": run.manifest["as_of"],
                "version": run.manifest["versions"],
                **run.settings.model_dump(mode="json"),
            }
        )
        for run in (old, new)
    ]
    for key in sorted(described[0].keys() | described[1].keys()):
        if described[0].get(key) != described[1].get(key):
            rows.append(("setting", key, described[0].get(key), described[1].get(key), np.nan))

    if len(models := dict.fromkeys(run.manifest["summary"]["failure_model"] for run in (old, new))) > 1:
        rows.append(("selected model", "failure", next(iter(models)), list(models)[1], np.nan))

    for row in moved_parameters(old["parameters"], new["parameters"]).itertuples():
        ratio = row.estimate_new / row.estimate_old if row.estimate_old else np.nan
        rows.append(
            (
                "parameter",
                f"{row.target}/{row.model}/{row.group}/{row.parameter}",
                row.estimate_old,
                row.estimate_new,
                ratio,
            )
        )

    verdicts = old["consumers"].merge(new["consumers"], on=["consumer_id", "method"], suffixes=("_old", "_new"))
    for row in verdicts[verdicts["meets_norm_old"].astype(str) != verdicts["meets_norm_new"].astype(str)].itertuples():
        rows.append(("verdict", f"{row.consumer_id}/{row.method}", row.meets_norm_old, row.meets_norm_new, np.nan))
    return pd.DataFrame(rows, columns=["change", "subject", "old", "new", "ratio"], dtype=object)


def table_difference(old: pd.DataFrame, new: pd.DataFrame) -> str | None:
    """Describe how a table differs beyond rounding; None if it does not. Columns that only `new` has are ignored."""
    if len(old) != len(new):
        return f"{len(old)} rows, now {len(new)}"
    differing = []
    for name in old:
        if name not in new:
            same = False
        elif pd.api.types.is_float_dtype(old[name]):
            same = np.allclose(old[name], new[name].astype(float), **ROUNDING_TOLERANCE)
        else:
            same = old[name].equals(new[name])
        differing += [] if same else [name]
    return "columns " + ", ".join(differing) if differing else None
