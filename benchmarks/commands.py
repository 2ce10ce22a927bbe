"""The exports and the questions to a stored run, each as a whole process, on the example town. Medians of five."""

import tempfile
from pathlib import Path
from statistics import median

from installed import AS_OF, install, make_network, measured

COMMANDS = ["export --format docx", "export --format xlsx", "show consumers", "path C1", "outage S5"]

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        site = install(Path(scratch, "ours"))
        town = make_network(site, "town", Path(scratch, "town"), for_format_1=False)
        measured(site, "run", town, "--as-of", AS_OF)
        turns = [[measured(site, name, town, *rest)[0] for name, *rest in map(str.split, COMMANDS)] for _ in range(5)]
        for command, seconds in zip(COMMANDS, zip(*turns, strict=True), strict=True):
            print(f"{command}: {median(seconds):.2f} s ({min(seconds):.2f} to {max(seconds):.2f})")
