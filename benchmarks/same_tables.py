"""Whether a change has left the results alone: this folder's tables against those of a commit.

Where columns that come from draws differ, they are compared with what another seed does to them in that commit.
"""

import argparse
import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from installed import AS_OF, LAST_RELEASE, install, make_network, measured
from sizes import IS_TINY, sized

DRAWN = r"^(consumers|forecast)\.(p_meets|verdict|doubt|.*_lower|.*_upper)$"
ROUNDING = {"rtol": 1e-5, "atol": 1e-10, "equal_nan": True}
MOST_OVER_ANOTHER_SEED = 1.5
OTHER_SEEDS = (2, 3, 4)


def columns_of(site, files, workspace, seed=None):
    shutil.copytree(files, workspace)
    if seed:
        with (workspace / "heatrel.toml").open("a") as settings:
            settings.write(f"\n[model]\nseed = {seed}\n")
    measured(site, "run", workspace, "--as-of", AS_OF)
    tables = {path.stem: pd.read_parquet(path) for path in workspace.glob("runs/*/*.parquet")}
    shutil.rmtree(workspace)
    # A finding's text counts the verdicts, so only its place is compared.
    tables["findings"] = tables["findings"].drop(columns=["message", "details"])
    return pd.Series({f"{name}.{column}": cells for name, table in tables.items() for column, cells in table.items()})


def agree(ours, theirs):
    return len(ours) == len(theirs) and (
        np.allclose(ours, theirs, **ROUNDING) if ours.dtype == float else ours.equals(theirs)
    )


def distance(ours, theirs):
    """The root mean square of the differences; for text, the share of cells that differ."""
    return (
        np.sqrt(((ours - theirs) ** 2).mean()) if ours.dtype == float else (ours.fillna("") != theirs.fillna("")).mean()
    )


def study(name, our_site, their_site, folder):
    files = make_network(our_site, name, folder / name)
    turn = folder / "turn"
    ours = columns_of(our_site, files, turn)
    theirs = columns_of(their_site, files, turn)
    differing = [column for column in theirs.index if not agree(ours[column], theirs[column])]
    print(f"{name}: of {len(theirs)} columns, these differ beyond rounding: {differing or 'none'}")
    # If the draws are the same, a changed verdict comes from a changed rule.
    if "consumers.p_meets" not in differing or not all(re.match(DRAWN, column) for column in differing):
        return not differing
    reseeded = [columns_of(their_site, files, turn, seed) for seed in OTHER_SEEDS]
    ratios = [
        distance(ours[column], theirs[column]) / np.mean([distance(each[column], theirs[column]) for each in reseeded])
        for column in differing
    ]
    print(f"  they move {min(ratios):.2f} to {max(ratios):.2f} times as much as another seed moves them")
    return max(ratios) < MOST_OVER_ANOTHER_SEED


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("commit", nargs="?", default=LAST_RELEASE)
    parser.add_argument("networks", nargs="*", default=sized(["nizhnevartovsk", "town", "20000"], ["nizhnevartovsk"]))
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        sites = install(Path(scratch, "ours")), install(Path(scratch, "theirs"), given.commit)
        are_same = [study(network, *sites, Path(scratch)) for network in given.networks]
        # The tiny size compares uncommitted work with the last commit, from which it may rightly differ.
        sys.exit(not (IS_TINY or all(are_same)))
