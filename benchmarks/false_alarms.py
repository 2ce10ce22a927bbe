"""How often the audit raises an alarm on clean synthetic utilities whose rate is constant."""

import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from heatrel.jobs import audit as jobs
from heatrel.jobs.workspaces import simulate
from sizes import sized

ALARMS = {"trend", "step_change", "outlying_year"}


def _yearly_table(rng):
    """From under one failure a year to hundreds; half have hard and mild years; half never change their length."""
    years = np.arange(2026 - rng.integers(8, 21), 2026)
    length_km = np.round(rng.lognormal(4, 1.2) * np.cumprod(1 + rng.integers(2) * rng.uniform(0, 0.02, len(years))), 3)
    winters = rng.gamma(50, 1 / 50, len(years)) if rng.integers(2) else 1.0
    shares = rng.dirichlet(np.ones(rng.integers(1, 7)))
    counts = rng.poisson(np.outer(rng.uniform(0.05, 0.9) * length_km * winters, shares))
    classes = {f"class_{letter}": column for letter, column in zip("abcdef", counts.T, strict=False) if len(shares) > 1}
    return pd.DataFrame({"year": years, "failures": counts.sum(axis=1), "length_km": length_km, **classes})


def audit_codes(seed, with_incidents):
    with tempfile.TemporaryDirectory() as folder:
        workspace = Path(folder)
        if with_incidents:
            simulate(
                workspace,
                segments=400,
                consumers=1,
                years=12,
                seed=seed,
                lambda0=0.6,
                alpha=1,
                frailty_variance=0,
            )
        else:
            (workspace / "inbox").mkdir()
            _yearly_table(np.random.default_rng(seed)).to_csv(workspace / "inbox" / "yearly.csv", index=False)
        return set(jobs.audit(workspace, "2026-01-01")["findings"]["code"])


def alarms(n_utilities, with_incidents=False):
    counts = Counter()
    for seed in range(n_utilities):
        codes = audit_codes(seed, with_incidents)
        counts.update(codes & {*ALARMS, "copied_year", "duplicate_column"} | {"any alarm" for _ in codes & ALARMS})
    return counts


if __name__ == "__main__":
    print(n := sized(500, 2), "utilities with yearly tables:", dict(alarms(n)), flush=True)
    print(n := sized(200, 1), "utilities with incident records:", dict(alarms(n, with_incidents=True)))
