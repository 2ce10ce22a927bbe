"""Whether a change made for speed has left the results alone: this folder's tables against those of a commit.

Columns that come from draws are held against what another seed does to them in that commit.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from installed import AS_OF, install, make_network, measured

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
    files = make_network(our_site, name, folder / name, for_format_1=False)
    turn = folder / "turn"
    ours = columns_of(our_site, files, turn)
    theirs = columns_of(their_site, files, turn)
    reseeded = [columns_of(their_site, files, turn, seed) for seed in OTHER_SEEDS]
    drawn = theirs.filter(regex=DRAWN).index
    differing = [column for column in theirs.index.difference(drawn) if not agree(ours[column], theirs[column])]
    ratios = {
        column: distance(ours[column], theirs[column])
        / np.mean([distance(each[column], theirs[column]) for each in reseeded])
        for column in drawn
    }
    print(f"{name}: of {len(theirs) - len(drawn)} columns, these differ beyond rounding: {differing or 'none'}")
    print(
        f"  {len(drawn)} drawn ones move {min(ratios.values()):.2f} to {max(ratios.values()):.2f} times as "
        "another seed moves them"
    )
    return not differing and max(ratios.values()) < MOST_OVER_ANOTHER_SEED


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("commit")
    parser.add_argument("networks", nargs="*", default=["town", "20000"])
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        sites = install(Path(scratch, "ours")), install(Path(scratch, "theirs"), given.commit)
        are_same = [study(network, *sites, Path(scratch)) for network in given.networks]
        sys.exit(not all(are_same))
