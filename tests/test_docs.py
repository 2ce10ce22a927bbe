"""The manual says what the product does."""

import re
import runpy
import shlex
import shutil

import pytest

from heatrel.core.settings import parse_settings
from heatrel.report import html
from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def test_the_generated_lists_are_current():
    for page, content in runpy.run_path(str(ROOT / "docs/generate.py"))["pages"]().items():
        assert page.read_text(encoding="utf-8") == content, "run: make docs"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_settings_parse(page):
    for target in re.findall(r"\]\(([^)#:]+)[#)]", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target
    for block in blocks(page, "toml"):
        assert parse_settings(block).model_fields_set


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_row_of_a_table_is_broken_across_lines(page):
    rows = [line for line in page.read_text(encoding="utf-8").splitlines() if line.startswith("|")]
    assert [row for row in rows if not row.endswith("|")] == []


def test_the_commands_run_as_written(cli, tmp_path, monkeypatch, nizhnevartovsk):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(html, "render_html", lambda *_: "")
    pages = [ROOT / name for name in ("README.md", "docs/outputs.md", "docs/operations.md")]
    for page in pages:
        for line in "".join(blocks(page, "sh")).splitlines():
            program, *arguments = shlex.split(line, comments=True) or [""]
            if arguments == ["check", "my-town"]:  # the reader has now put tables in
                shutil.copytree(nizhnevartovsk.path.parents[1] / "inbox", "my-town/inbox", dirs_exist_ok=True)
            if program == "heatrel":
                result = cli(*arguments)
                assert result.code == 0, (line, result.err)
        for block in blocks(page, "python"):
            exec(block, {})
