"""Check the results printed in a path table, by recomputing `rd7` from the same row's length, diameter and year."""

import numpy as np
import pandas as pd

from heatrel.core import norms
from heatrel.core.findings import Finding
from heatrel.core.settings import Norm
from heatrel.core.units import decimal_years

# The printed columns that are recomputed.
CHECKED = ("omega_p", "ageing_factor", "repair_hours", "p_no_failure")
# Mismatches beyond this many are only counted.
MOST_ROWS_NAMED = 1000


def _differs(printed: pd.Series, computed: pd.Series) -> pd.Series:
    """Mark the values that differ by more than one in the column's last printed digit, plus a small relative margin."""
    given = printed.dropna()
    digits = next((n for n in range(9) if np.allclose(given.round(n), given, rtol=0, atol=1e-12)), 9)
    last_digit = 1.01 * 10.0 ** -max(digits, 1)
    margin = 2e-4 * np.minimum(computed.abs(), (1 - computed).abs())
    return (printed - computed).abs() > last_digit + margin


def _with_separate_results(paths: pd.DataFrame, printed: pd.DataFrame) -> pd.DataFrame:
    """Fill the empty results of `paths` from the matching rows of `printed`."""
    keys = ["consumer_id", "position"]
    separate = printed.dropna(subset="position").drop_duplicates(keys)
    aligned = paths[keys].merge(separate, how="left", on=keys).set_axis(paths.index)
    return paths.assign(**{name: paths[name].fillna(aligned[name]) for name in CHECKED})


def printed_findings(
    paths: pd.DataFrame, printed: pd.DataFrame, as_of_year: float, season_hours: float, norm: Norm
) -> list[Finding]:
    """Report the printed results, of segments and of whole paths, that differ from the recomputed ones.

    paths: the usable rows of the path tables, in order.
    printed: results given in a separate table. A row without a position is the result of a whole path.
    """
    rows = _with_separate_results(paths, printed)
    if printed.empty and rows[list(CHECKED)].isna().all(axis=None):
        return []
    age = as_of_year - decimal_years(rows["installed"])
    diameter_m = rows["diameter_m"].to_numpy(float)
    omega = rows["length_km"] * season_hours * norms.rd7_flow_per_km_hour(age, diameter_m, norms.RD7_M_NO_FAILURE, norm)
    computed = pd.DataFrame({"omega_p": omega, "p_no_failure": np.exp(-omega)})
    computed = computed.assign(
        ageing_factor=norms.rd7_ageing_factor(age, norm), repair_hours=norms.misi_repair_hours(diameter_m)
    )
    wrong = pd.DataFrame({name: _differs(rows[name], computed[name]) for name in CHECKED})
    # Some schemes print the running probability instead of the segment's own.
    wrong["p_no_failure"] &= _differs(rows["p_no_failure"], np.exp(-omega.groupby(rows["consumer_id"]).cumsum()))

    findings = []
    bad = wrong.index[wrong.any(axis=1)]
    for at in bad[:MOST_ROWS_NAMED]:
        row = rows.loc[at]
        name = wrong.loc[at].idxmax()
        details = {
            "consumer_id": row["consumer_id"],
            "quantity": name,
            "printed": row[name],
            "computed": computed.loc[at, name],
        }
        findings.append(Finding("printed_result_mismatch", details, row["file"], row["sheet"], int(row["row"])))
    if len(bad) > MOST_ROWS_NAMED:
        findings.append(Finding("more_findings", {"n": len(bad) - MOST_ROWS_NAMED, "code": "printed_result_mismatch"}))

    totals = printed[printed["position"].isna()]
    of_path = omega.groupby(rows["consumer_id"]).sum().mask(omega.isna().groupby(rows["consumer_id"]).any())
    totals = totals.assign(computed=np.exp(-totals["consumer_id"].map(of_path).astype(float)))
    for row in totals[_differs(totals["p_no_failure"], totals["computed"])].itertuples():
        details = {"consumer_id": row.consumer_id, "printed": row.p_no_failure, "computed": row.computed}
        findings.append(Finding("printed_path_mismatch", details, row.file, row.sheet, int(row.row)))
    return findings
