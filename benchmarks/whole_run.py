"""`heatrel run` as a whole process, report included, beside an earlier commit on the same files.

The two take turns, so that a slow spell of the machine falls on both. Times are medians, and memory is the highest
peak.
"""

import argparse
import shutil
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import median

from installed import AS_OF, LAST_RELEASE, NEXT_DAY, add_an_incident, install, make_network, measured
from sizes import sized

REPEATS = sized({"town": 5, "20000": 3, "200000": 7, "1000000": 1}, {"town": 1})
WITH_NIGHT = sized("200000", "town")


def stored(workspace):
    return {path: path.stat().st_mtime_ns for path in workspace.rglob("*")}


def one_turn(site, files, workspace, is_ours, with_night):
    shutil.copytree(files, workspace)
    figures = dict(zip(("first", "gb"), measured(site, "run", workspace, "--as-of", AS_OF), strict=True))
    if is_ours:
        before = stored(workspace)
        figures["quiet"], _ = measured(site, "run", workspace, "--as-of", NEXT_DAY, "--skip-quiet")
        if stored(workspace) != before:
            sys.exit("A quiet night changed the workspace.")
    if with_night:
        add_an_incident(workspace)
        figures["night"], _ = measured(site, "run", workspace, "--as-of", NEXT_DAY)
    shutil.rmtree(workspace)
    return figures


def study(name, sites, folder, repeats):
    files = make_network(sites["ours"], name, folder / name, with_map=False)
    results = defaultdict(list)
    for _ in range(repeats):
        for who, site in sites.items():
            for figure, value in one_turn(site, files, folder / "turn", who == "ours", name == WITH_NIGHT).items():
                results[who, figure].append(value)
    print(f"{name}: quiet night {median(results['ours', 'quiet']):.2f} s")
    for figure, unit, summary in (("first", "s", median), ("night", "s", median), ("gb", "GB", max)):
        if results["ours", figure]:
            ours, theirs = (summary(results[who, figure]) for who in sites)
            each = [round(a / b, 2) for a, b in zip(*(results[who, figure] for who in sites), strict=True)]
            print(
                f"  {figure}: {ours:.2f} {unit} beside {theirs:.2f}; {ours / theirs:.2f} times; the turns: {each}",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("networks", nargs="*", default=list(REPEATS), help='"town", or a number of segments')
    parser.add_argument("--beside", default=LAST_RELEASE, help="a commit")
    parser.add_argument("--repeats", type=int)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        both = {"ours": install(Path(scratch, "ours")), "theirs": install(Path(scratch, "theirs"), given.beside)}
        for network in given.networks:
            study(network, both, Path(scratch), given.repeats or REPEATS.get(network, 1))
