"""Kitchener: each year forecast from the years before it, by heatrel and by LightGBM, scored on the same pipes."""

import sys
import tempfile
from pathlib import Path

import lightgbm
import numpy as np
import pandas as pd

from heatrel.fit.pipes.backtest import Backtest, fitted_years, score, score_years
from heatrel.stages.pipeline import Pipeline
from heatrel.store.snapshot import take_snapshot
from reference_data import DATA, workspace_of
from sizes import sized

# Small trees and slow learning, as there are only hundreds of failures to learn from. Not tuned.
BOOSTING = {"objective": "poisson", "learning_rate": 0.03, "num_leaves": 8, "min_data_in_leaf": 200, "verbose": -1}
ROUNDS = sized(300, 2)


def segment_year(history, year):
    """The pipes laid before `year`, with what was known of them then, and their failures in it."""
    pipes = history.pipes
    first = history.periods["start"].min()

    def failures(start, end):
        within = (history.event_year >= start) & (history.event_year < end)
        return np.bincount(history.event_pipe[within], minlength=len(pipes))

    last = np.full(len(pipes), np.nan)
    np.fmax.at(last, history.event_pipe[history.event_year < year], history.event_year[history.event_year < year])
    watched_years = year - np.fmax(pipes["installed_year"], first)
    rows = pipes[["length_km", "diameter_m", "material", "installed_year"]].assign(
        age=year - pipes["installed_year"],
        past=failures(first, year),
        recent=failures(year - 5, year),
        past_per_km_year=failures(first, year) / pipes["length_km"] / np.maximum(watched_years, 1),
        years_since_last=year - last,
        observed=failures(year, year + 1),
    )
    return rows[~(pipes["installed_year"] >= year)]


def boosted(history, year):
    known = pd.concat([segment_year(history, each) for each in range(int(history.periods["start"].min()), year)])
    coming = segment_year(history, year)
    rate = known["observed"].sum() / known["length_km"].sum()
    data = lightgbm.Dataset(
        known.drop(columns="observed"), known["observed"], init_score=np.log(rate * known["length_km"])
    )
    per_km = rate * lightgbm.train(BOOSTING, data, ROUNDS).predict(coming.drop(columns="observed"))
    length_km = coming["length_km"].to_numpy()
    return {
        "model": "lightgbm",
        "year": year,
        **score(coming["observed"].to_numpy(), per_km * length_km, per_km, length_km),
    }


if __name__ == "__main__":
    if not DATA.is_dir():
        print("Skipped: the Kitchener data are absent. docs/validation.md says where they go.")
        sys.exit()
    with tempfile.TemporaryDirectory() as folder:
        snapshot = take_snapshot(workspace_of("kitchener", Path(folder)), "2018-01-01")
        failure_records = Pipeline(snapshot).marts().failure_records
    whole = failure_records.before(2018)
    for years in sized([range(2008, 2018), range(2002, 2008)], [range(2002, 2003)]):
        ours = score_years(
            fitted_years(failure_records, whole, snapshot.settings, years), whole, snapshot.settings
        ).years
        both = Backtest(
            pd.concat([ours, pd.DataFrame([boosted(whole, year) for year in years])]), pd.DataFrame()
        ).summary
        shown = ["model", "observed", "capture_top5", "capture_top10", "forecast_over_observed", "deviance"]
        print(f"\n{years[0]} to {years[-1]}\n{both[shown].round(3).to_string(index=False)}", flush=True)
