"""Settings are checked, and every text exists in both languages."""

import re
from string import Formatter

import pytest

from heatrel.core.findings import severity_of
from heatrel.core.locale import catalogue
from heatrel.records import warehouse
from helpers import ROOT, write, yearly


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ("[season]\nhourz = 5", "Did you mean 'hours'"),
        ("[seson]", "Did you mean 'season'"),
        ("hours = 5", "belongs under [season]"),
        ("[season]\nhours = -5", "season.hours"),
        ("[season]\nhours = 6,600", "line 2"),
        ("[records]\nstart = 2020-01-01\nend = 2010-01-01", "start must be before end"),
        ('[[input]]\nfiles = "*"\ncolums = {}', "Did you mean 'columns'"),
        ('[[input]]\nfiles = "*"\ncolumns = { failures = "failurs" }', "Did you mean 'failures'"),
        ('[model]\ncovariates = ["materal"]', "Did you mean 'material'"),
        ('[schedule]\ntimezone = "Mars"', "time zone name"),
    ],
)
def test_a_bad_setting_names_the_cause_and_the_fix(cli, tmp_path, settings, complaint):
    result = cli("run", write(tmp_path, settings, yearly=yearly(5)))
    assert result.code == 2 and complaint in result.err and not (tmp_path / "published").exists()


def test_both_languages_have_every_text_with_the_same_figures():
    for key, (english, russian) in catalogue().items():
        # A name of heatrel's own is shown as it is in English, and may be looked up in Russian.
        fields = [
            {(name, "" if spec.endswith(".") else spec) for _, name, spec, _ in Formatter().parse(each) if name}
            for each in (english, russian)
        ]
        assert fields[1] <= fields[0], key
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "pipeline").rglob("*.py"))
    for key in {*re.findall(r'(?:Finding|\.warn|\.report)\(\s*"(\w+)"', source), *warehouse.sql_files("checks")}:
        assert severity_of(key), key
