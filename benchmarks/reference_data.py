"""Workspaces for the third-party data sets that docs/validation.md lists. They are not in this repository."""

import os
import shutil
from pathlib import Path

DATA = Path(os.environ.get("HEATREL_REFERENCE_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")
SETTINGS = {
    "kitchener": """
[[input]]
files = "Water_Main_Breaks*.csv"
keep = { BREAK_TYPE = ["MAIN"] }
""",
    "bucharest": """
[[input]]
files = "outages_*.csv"
kind = "recoveries"
columns = { started_at = "first_seen_ts", last_seen_down_at = "last_seen_ts", restored_at = "first_absent_ts" }
""",
    # Harbin's p = exp(-0.0953 · l · 0.49) on one plane: undated pipes of ten years, in a season of 0.49 years.
    "verbier": """
[season]
hours = 4292.4
[norm]
lambda0 = 0.0953
unknown_age_years = 10
[network]
planes = 1

[[input]]
files = "mass_flow.csv"
kind = "ignore"

[[input]]
files = "failures_epanet.csv"
kind = "ignore"

[[input]]
files = "pipes_supply.csv"
columns = { length_m = "length" }

[[input]]
files = "heating_stations.csv"
kind = "sources"
columns = { source_id = "hs_id", node = "outlet_node" }

[[input]]
files = "substations.csv"
kind = "consumers"
columns = { consumer_id = "sub_id", node = "inlet_node" }
""",
}


def workspace_of(name: str, folder: Path) -> Path:
    (folder / "inbox").mkdir(parents=True)
    for source in (DATA / name).iterdir():
        shutil.copyfile(source, folder / "inbox" / source.name)
    (folder / "heatrel.toml").write_text(SETTINGS[name], encoding="utf-8")
    return folder
