"""The chapter agrees with the run's tables, uses one method, and has the form that a reviewer expects."""

import io
import re
from dataclasses import dataclass

import docx
import pandas as pd
import pytest
from pytest import approx

import heatrel
from heatrel.jobs.export import ExportChoice, export_run
from heatrel.store.runs import Run
from helpers import AS_OF, ONE_PIPE, Tables, results, write, yearly


@dataclass
class Chapter:
    document: object

    @property
    def words(self):
        return "\n".join("".join(each.xpath(".//w:t/text()")) for each in self.document.element.body.xpath(".//w:p"))

    def table(self, caption):
        (table,) = self.document.element.body.xpath(
            f"w:p[w:pPr/w:pStyle/@w:val='Caption'][w:r/w:t=' – {caption}']/following-sibling::w:tbl[1]"
        )
        header, *rows = [["".join(cell.xpath(".//w:t/text()")) for cell in row.tc_lst] for row in table.tr_lst]
        return pd.read_csv(io.StringIO(pd.DataFrame(rows, columns=header).to_csv(index=False)))


def chapter_of(run, lang="en", **choice):
    return Chapter(
        docx.Document(io.BytesIO(export_run(run.path.parents[1], run, "docx", lang, ExportChoice(**choice))))
    )


@pytest.fixture(scope="module")
def of_town(town):
    return chapter_of(town, years=3)


def test_its_numbers_are_those_of_the_stored_tables(of_town, town):
    stored, listed = (
        results(town, "calibrated"),
        of_town.table("Consumers, the least reliable first").set_index("Consumer"),
    )
    for header, column, within in (
        ("P", "p_no_failure", 5e-5),
        ("Pn", "p_verdict", 5e-5),
        ("Availability K", "availability", 5e-7),
    ):
        assert listed[header].to_dict() == approx(stored[column].to_dict(), abs=within)
    counts = stored["verdict"].value_counts()
    sentence = f"met for {counts['meets']}, missed for {counts['misses']}, and unproven for {counts['unproven']}."
    assert of_town.words.count(sentence) == 2 and f"{stored['undersupply_gcal'].sum():.1f} Gcal" in of_town.words
    for name in of_town.table("Availability of the design paths")["Consumer"]:
        assert of_town.table(f"Design path {name}")["P from the start"].iloc[-1] == approx(
            stored["p_no_failure"][name], abs=5e-5
        )
    assert of_town.table("Number of failures")["Total"].iloc[-1] == (town["incidents"]["detected_at"] >= "2021").sum()


def test_the_plan_starts_next_summer_and_joins_the_same_segments_into_works(of_town, town, cli):
    segments = cli("plan", town.path.parents[1], "--format", "csv").table
    years, works = of_town.table("Replacement by year"), of_town.table("Works")
    assert years["Year"].tolist() == [2027, 2028, 2029] and years["Segments"].sum() == len(segments) > len(works)
    assert years["Length, km"].tolist() == approx([segments["length_km"].sum() / 3] * 3, abs=0.3)
    assert works["Length, m"].sum() == approx(1000 * segments["length_km"].sum(), abs=len(works) / 2)


def test_it_is_made_of_words_own_parts_and_names_nothing_of_the_program(of_town):
    body = of_town.document.element.body
    fields = " ".join(body.xpath(".//w:instrText/text()"))
    assert "TOC" in fields and fields.count("SEQ Table") == len(body.xpath("w:tbl")) == len(
        body.xpath(".//w:tblHeader")
    )
    assert fields.count("SEQ Figure") == len(of_town.document.inline_shapes) >= 8 and len(body.xpath(".//m:oMath")) >= 5
    assert "PAGE" in of_town.document.sections[0].footer._element.xml
    assert re.findall(r"\w+_\w+|\.csv|AIC|duct\b|\bnan\b|None|heatrel", of_town.words) == []


def test_one_method_is_adopted_and_what_is_not_known_is_left_to_the_author(nizhnevartovsk):
    words = chapter_of(nizhnevartovsk, "ru", path_ids=["1-1"]).words
    assert "принят метод РД-7-ВЭП" in words and "равна 0,7055" in words and "Расчётный путь 1-2" not in words
    assert words.count("не сверялись") == 1 and "[Заполняет разработчик: фактические перерывы" in words
    assert re.findall(r"\w+_\w+|\.csv|[A-Za-z]{4,}(?<!Excel)\b", words) == []


def test_changes_since_an_earlier_run_and_measures_that_were_tried(tmp_path, no_report):
    files = {"sources": "source_id,node\nS,O\n", "consumers": "consumer_id,node\nHouse,B\n"}
    segments = "segment_id,from_node,to_node,length_km,diameter_m,installed\na,O,A,1,0.2,{}\nb,A,B,2,0.2,1990\n"
    earlier = heatrel.run(write(tmp_path, segments=segments.format(1990), **files), "2025-07-01")
    run = Run(heatrel.run(write(tmp_path, segments=segments.format(2025) + "c,B,D,0.25,0.1,2025\n"), AS_OF).path)
    (tmp_path / "try.csv").write_text("action,segment_id\nreplace,b\n")
    chapter = chapter_of(run, method="order212", compare=earlier.run_id, changes=tmp_path / "try.csv")
    assert "New segments since then: 1 (0.250 km). Rebuilt ones: 1 (1.000 km)." in chapter.words
    assert chapter.table("Indicators then and now").iloc[0].tolist() == ["Length, km", "3.000", "3.250"]
    assert "adopts the method of Order 212" in chapter.words and "replacing b." in chapter.words


@pytest.mark.parametrize(
    "files",
    [
        {"yearly": yearly(50, 61)},
        {"paths": ONE_PIPE},
        {"segments": "segment_id,length_km\na,1\n"},
        {"consumers": "consumer_id,category\nA,1\n"},
        {"lifetimes": "duration\n3\n5\n9\n"},
    ],
)
def test_any_part_of_the_inputs_gives_a_report_and_a_chapter(tmp_path, files):
    assert "To be completed by the author" in chapter_of(Run(heatrel.run(write(tmp_path, **files), AS_OF).path)).words


def test_the_summary_speaks_russian(cli, workspace):
    assert "Норматив не выполнен у 0 из 1" in cli("run", workspace, "--as-of", AS_OF, "--lang", "ru").out


def test_last_years_chapter_gives_back_its_design_paths_and_nothing_else(of_town, tmp_path):
    of_town.document.save(write(tmp_path) / "inbox/chapter.docx")
    again, paths = Tables(tmp_path), of_town.table("Availability of the design paths").set_index("Consumer")
    assert set(again["inputs"]["kind"]) == {"paths"} and again["rejected"].empty
    assert results(again, "rd7")["path_km"].to_dict() == approx(paths["Path, km"].to_dict(), abs=2e-3)
