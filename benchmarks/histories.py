"""Synthetic failure histories with known parameters, shared by the studies and their short versions in the tests."""

import numpy as np
import pandas as pd

from heatrel.core.settings import Records
from heatrel.core.units import date_of
from heatrel.records.failure_records import FailureRecords
from heatrel.synthetic.failures import draw_failures, draw_frailties

WINDOW = (2000.0, 2020.0)
NO_TOTALS = pd.DataFrame({"year": [], "failures": [], "length_km": []})


def failure_records_of(pipes, pipe, year, window=WINDOW, totals=NO_TOTALS) -> FailureRecords:
    records = Records(start=date_of(window[0]), end=date_of(window[1]))
    pipes = pipes if "retired_year" in pipes else pipes.assign(retired_year=np.nan)
    failures = pd.DataFrame({"pipe": np.asarray(pipe, dtype=int), "year": np.asarray(year, dtype=float)})
    return FailureRecords(pipes, failures, totals, failures["year"].to_numpy(), records=records)


def network(rng, n_pipes, n_failures, lambda0=0.1, alpha=1.6, frailty=0.0, covariates=False) -> FailureRecords:
    """Lengths are scaled so that `n_failures` are expected. Steel fails twice as often as the rest."""
    pipes = pd.DataFrame(
        {"length_km": rng.lognormal(0, 0.7, n_pipes), "installed_year": rng.integers(1965, 2018, n_pipes) + 0.5}
    )
    risk = np.ones(n_pipes)
    if covariates:
        pipes["material"] = pd.Categorical(rng.choice(["ppu", "steel", "pex"], n_pipes, p=[0.5, 0.3, 0.2]))
        pipes["diameter_m"] = rng.choice([0.05, 0.1, 0.2, 0.4, 0.8], n_pipes)
        risk = np.where(pipes["material"] == "steel", 2.0, 1.0) * (pipes["diameter_m"].to_numpy() / 0.2) ** -0.4
    low, high = ((0.1 * np.maximum(edge - pipes["installed_year"], 0)) ** alpha for edge in WINDOW)
    pipes["length_km"] *= n_failures / (risk * pipes["length_km"] * 10 * lambda0 / alpha * (high - low)).sum()
    exposed = risk * pipes["length_km"].to_numpy()
    installed = pipes["installed_year"].to_numpy()
    exposed = draw_frailties(n_pipes, frailty, rng) * exposed
    return failure_records_of(pipes, *draw_failures(exposed, installed, WINDOW, lambda0, alpha, rng))
