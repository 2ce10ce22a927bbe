"""Finding the workspaces of a fleet."""

import os

import pytest

from helpers import write


@pytest.mark.skipif(os.name == "nt", reason="links need special rights")
def test_a_fleet_follows_links_and_names_the_broken_ones(cli, tmp_path):
    write(tmp_path / "elsewhere/north", odd="x,y\n1,2\n")
    write(tmp_path / "region/south", odd="x,y\n1,2\n")
    links = {"north": "elsewhere/north", "again": "region/south", "up": "region", "gone": "unmounted"}
    for name, target in links.items():
        (tmp_path / "region" / name).symlink_to(tmp_path / target)
    result = cli("fleet", tmp_path / "region", "--format", "csv")
    assert result.table["workspace"].tolist() == ["north", "south"] and "gone: a link that leads nowhere" in result.err
