"""The records that a synthetic utility keeps of its pipes and failures, with the chosen faults of record-keeping."""

import numpy as np
import pandas as pd

from heatrel.core.units import Array, moments_of
from heatrel.records.places import places_of
from heatrel.synthetic.truth import Truth

# The share of incidents that name no segment, whatever the faults.
BLANK_SHARE = 0.03
# With "addresses": the share of incidents that give an address instead of a segment.
ADDRESS_SHARE = 0.6
# With "small_ids": the share of incidents on pipes up to 100 mm that name no segment.
SMALL_BLANK_SHARE = 0.65
# With "overwritten": the share of replaced pipes that get a new id.
RENAMED_SHARE = 0.3
# With "silent_branches": about this share of the length has no records.
SILENT_SHARE = 0.4
# With "improving": the share of incidents that are reported at the start. It rises linearly to 1.
FIRST_REPORTED_SHARE = 0.35


def inventory_of(pipes: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Build the segments table. A replaced pipe's row is overwritten, and some such rows get a new id."""
    is_replaced = pipes["laid_year"] != pipes["installed"] + 0.5
    is_renamed = is_replaced & (rng.random(len(pipes)) < RENAMED_SHARE)
    ids = pipes["segment_id"].where(~is_renamed, pipes["segment_id"] + "-new")
    return pipes.assign(segment_id=ids, installed=pipes["laid_year"].astype(int)).drop(columns=["laid_year", "frailty"])


def _silent_branches(pipes: pd.DataFrame, rng: np.random.Generator) -> Array:
    """Choose whole branches at random whose failures go unrecorded. Returns a mask of their pipes."""
    places = places_of(pipes.assign(retired_year=np.nan), pd.Series(["N0", "N1"]))
    km = pipes["length_km"].to_numpy()
    is_silent = np.zeros(len(pipes), dtype=bool)
    if places is None:
        return is_silent
    share = places.tree.sum_below(np.bincount(places.node, km, len(places.tree.parent))) / km.sum()
    for head in rng.permutation(np.flatnonzero((share > 0.08) & (share < 0.3))):
        if km[is_silent].sum() < 0.85 * SILENT_SHARE * km.sum():
            is_silent |= places.tree.sum_from_root((np.arange(len(share)) == head) * 1.0)[places.node] > 0.5
    return is_silent


def journal_of(events: pd.DataFrame, pipes: pd.DataFrame, truth: Truth, rng: np.random.Generator) -> pd.DataFrame:
    """Build the incident log from the true events, dropping rows and segment ids as `truth.faults` ask."""
    pipe = events["pipe"].to_numpy()
    faults = truth.faults
    size = len(events)
    diameter_m = pipes["diameter_m"].to_numpy()[pipe]
    detected = moments_of(events["year"]).astype("datetime64[m]")
    ids = pd.Series(pipes["segment_id"].to_numpy()[pipe]).mask(rng.random(size) < BLANK_SHARE)
    is_written = np.ones(size, dtype=bool)
    if "addresses" in faults:
        ids = ids.mask(rng.random(size) < ADDRESS_SHARE, pd.Series([f"near house {n}" for n in range(size)]))
    if "small_ids" in faults:
        ids = ids.mask((diameter_m <= 0.1) & (rng.random(size) < SMALL_BLANK_SHARE))
    if "silent_branches" in faults:
        is_written &= ~_silent_branches(pipes, rng)[pipe]
    if "trunk_only" in faults:
        is_written &= diameter_m >= 0.15
    if "improving" in faults:
        is_written &= rng.random(size) < np.interp(events["year"], truth.window, (FIRST_REPORTED_SHARE, 1))
    restored = detected + events["minutes"].to_numpy().astype("timedelta64[m]")
    columns = {"detected_at": detected, "segment_id": ids, "kind": events["kind"], "restored_at": restored}
    table = pd.DataFrame(columns)[is_written]
    return table.assign(incident_id=[f"I{number}" for number in range(1, len(table) + 1)])
