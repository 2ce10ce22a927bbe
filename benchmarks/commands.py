"""The exports and the questions to a stored run, each as a whole process, on the example town. Medians of five."""

import tempfile
from pathlib import Path
from statistics import median

from installed import AS_OF, install, make_network, measured
from sizes import sized

COMMANDS = ["export --format docx", "export --format xlsx", "show consumers", "path C1", "outage S5"]

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        site = install(Path(scratch, "ours"))
        town = make_network(site, "town", Path(scratch, "town"))
        measured(site, "run", town, "--as-of", AS_OF)
        commands = [[name, town, *rest] for name, *rest in map(str.split, COMMANDS)]
        turns = [[measured(site, *command)[0] for command in commands] for _ in range(sized(5, 1))]
        for command, seconds in zip(COMMANDS, zip(*turns, strict=True), strict=True):
            print(f"{command}: {median(seconds):.2f} s ({min(seconds):.2f} to {max(seconds):.2f})")
