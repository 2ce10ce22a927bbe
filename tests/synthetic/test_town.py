"""The bundled example town is exactly what the generator makes."""

from helpers import ROOT


def test_the_bundled_town_is_what_simulate_makes(cli, tmp_path):
    cli("simulate", tmp_path)
    made, bundled = (
        {p.relative_to(root): p.read_text(encoding="utf-8") for p in root.rglob("*.*")}
        for root in (tmp_path, ROOT / "data/town")
    )
    assert made == bundled
