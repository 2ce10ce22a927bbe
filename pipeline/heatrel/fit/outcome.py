"""The result of a calibration, and the table that compares its models."""

from dataclasses import dataclass, field

import pandas as pd
from scipy.special import chdtrc

from heatrel.core.findings import Finding
from heatrel.fit.parameters import Parameter


@dataclass(frozen=True)
class FitResult:
    """The parameter rows, findings and named tables that one calibration gives."""

    parameters: list[Parameter] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


def combine(*outcomes: FitResult) -> FitResult:
    """Merge several results into one. Tables of the same name are stacked, and empty ones left out."""
    names = dict.fromkeys(name for outcome in outcomes for name in outcome.tables)
    parts = {name: [o.tables[name] for o in outcomes if len(o.tables.get(name, ()))] for name in names}
    return FitResult(
        [row for outcome in outcomes for row in outcome.parameters],
        [finding for outcome in outcomes for finding in outcome.findings],
        {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items() if frames},
    )


def comparison_table(
    target: str, group: str, fits: dict[str, tuple[float, float]], selected: str, dispersion: float = 1.0
) -> pd.DataFrame:
    """Build the `model_comparison` rows: each model's AIC, and a likelihood-ratio test of Weibull against exponential.

    `fits` has each model's log-likelihood and number of parameters. The test statistic is divided by `dispersion`.
    """
    table = pd.DataFrame(fits, index=["log_likelihood", "n_parameters"]).T.rename_axis("model").reset_index()
    table["aic"] = 2 * table["n_parameters"] - 2 * table["log_likelihood"]
    table["lr_statistic"] = table["lr_p_value"] = float("nan")
    if {"exponential", "weibull"} <= set(fits):
        statistic = max(0.0, 2 * (fits["weibull"][0] - fits["exponential"][0])) / dispersion
        table.loc[table["model"] == "weibull", ["lr_statistic", "lr_p_value"]] = statistic, chdtrc(1, statistic)
    return table.assign(target=target, group=group, selected=table["model"] == selected)
