"""Are the consumers' intervals and verdicts true? Synthetic towns with faulty records, through the whole pipeline.

Optional arguments: the number of seeds and the number of processes, then any scenario names.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from heatrel.jobs.workspaces import simulate
from heatrel.stages.pipeline import Pipeline
from heatrel.store.snapshot import take_snapshot
from heatrel.synthetic.truth import FAULTS
from sizes import sized

# About 250 failures in 12 years.
TOWN = {
    "segments": 1500,
    "consumers": 500,
    "loops": 0,
    "years": 12,
    "lambda0": 0.085,
    "frailty_variance": 0.6,
    "repair_diameter_ratio": 1.2,
    "repair_scale_hours": 12.0,
}
SCENARIOS = {
    "clean, small pipes fail more": {"diameter_ratio": 0.75},
    "clean, small pipes fail less": {"diameter_ratio": 1.25},
    **{fault: {"diameter_ratio": 0.85, "faults": (fault,)} for fault in FAULTS},
}
# So that some consumers still miss the norm, and some failures are still on record.
SCENARIOS["leaks"]["lambda0"] = 0.25
LIMITS = {"p_no_failure": "p", "p_no_undercooling": "p_no_undercooling", "availability": "availability"}
ALLOWED_RISK = -np.log(0.9)


def one_town(scenario, seed):
    """A row for each consumer that some failure can reach: its results, and `true_...` values."""
    with tempfile.TemporaryDirectory() as folder:
        simulate(workspace := Path(folder, "town"), **TOWN | SCENARIOS[scenario], seed=seed)
        run = Pipeline(take_snapshot(workspace, "2026-01-01")).compute(Path(folder, "run"))
        truth = pd.read_csv(workspace / "truth.csv", index_col="consumer_id").add_prefix("true_")
        later = run["forecast"].query("year == 2041").set_index("consumer_id").add_prefix("later_")
        rows = run["consumers"].query("method == 'calibrated' and path_km > 0").set_index("consumer_id")
        return rows.join(truth).join(later).assign(seed=seed)


def scores(rows):
    true_risk = -np.log(rows["true_p_verdict"])
    covered = {
        name: rows[f"true_{name}"].between(rows[f"{stem}_lower"], rows[f"{stem}_upper"]).mean()
        for name, stem in LIMITS.items()
    }
    return {
        **covered,
        "in_15_years": rows["true_p_no_failure_in_15_years"]
        .between(rows["later_p_lower"], rows["later_p_upper"])
        .mean(),
        "truly_missing": (true_risk > ALLOWED_RISK).mean(),
        "false_pass": (rows["verdict"][true_risk > ALLOWED_RISK] == "meets").mean(),
        "safe_pass": (rows["verdict"][true_risk < ALLOWED_RISK / 2] == "meets").mean(),
        "risk_ratio": np.log(rows["p_no_failure"]).sum() / np.log(rows["true_p_no_failure"]).sum(),
        "cold_ratio": np.log(rows["p_no_undercooling"]).sum() / np.log(rows["true_p_no_undercooling"]).sum(),
    }


if __name__ == "__main__":
    n_seeds, n_processes = map(int, sys.argv[1:3]) if sys.argv[2:] else sized((40, 2), (1, 1))
    with ProcessPoolExecutor(n_processes) as pool:
        for scenario in sys.argv[3:] or sized(SCENARIOS, ["leaks"]):
            towns = pd.concat(pool.map(one_town, [scenario] * n_seeds, range(101, 101 + n_seeds)))
            print(f"{scenario:30}", *(f"{name} {value:.3f}" for name, value in scores(towns).items()), flush=True)
