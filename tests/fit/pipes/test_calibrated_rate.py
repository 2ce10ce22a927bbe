"""The failure rate that a run publishes."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from heatrel import InputError
from heatrel.core.errors import NoEstimateError
from heatrel.fit import design
from heatrel.fit.pipes.models import candidate
from helpers import Tables, found, needs_reference_data, parameter, results, write, yearly
from reference_data import workspace_of

DECADE = "[records]\nstart = 2010-01-01\nend = 2020-01-01\n"
NO_INCIDENTS = "incident_id,detected_at,segment_id\n"


def incidents(years, segment, each=10, prefix="I"):
    rows = [
        (f"{prefix}{year}-{n}", f"{year}-{1 + n * 12 // each:02}-{1 + (year * 5 + n) % 28:02}", segment)
        for year in years
        for n in range(each)
    ]
    return pd.DataFrame(rows, columns=["incident_id", "detected_at", "segment_id"])


def test_nizhnevartovsk_rate_without_copied_years_or_a_false_alpha(nizhnevartovsk):
    rate, rows = parameter(nizhnevartovsk, "failure", "exponential", "lambda0"), nizhnevartovsk["parameters"]
    assert (rate.estimate, rate.n_events, rate.selected) == (approx(0.818139, abs=1e-6), 3262, True)
    assert rate.lower < 0.78 and rate.upper > 0.86  # the Poisson interval, 0.7903 to 0.8467, is too narrow
    assert set(rows["basis"][rows["parameter"] == "alpha"]) == {"normative"}
    assert len(found(nizhnevartovsk, "shape_not_identified")) == len(found(nizhnevartovsk, "citywide_average")) == 1
    assert set(results(nizhnevartovsk, "calibrated")["rate_basis"]) == {"city-wide average"}


def test_town_gives_back_its_truth_within_three_standard_errors(town):
    truth = tomllib.loads((town.path.parents[1] / "truth.toml").read_text())
    for key, where in {
        "lambda0": ("failure", "weibull", "lambda0"),
        "alpha": ("failure", "weibull", "alpha"),
        "frailty_variance": ("failure", "frailty", "frailty_variance"),
        "repair_shape": ("repair", "weibull", "shape"),
        "repair_scale_hours": ("repair", "weibull", "scale_hours"),
    }.items():
        row = parameter(town, *where)
        assert abs(row.estimate - truth[key]) < 3 * (row.upper - row.lower) / 3.92, key
    for table in ("fit_by_year", "fit_by_age"):
        assert town[table]["fitted"].sum() == approx(town[table]["observed"].sum(), rel=0.03)


@needs_reference_data
def test_kitchener(tmp_path):
    run = Tables(workspace_of("kitchener", tmp_path))
    assert parameter(run, "failure", "weibull", "alpha").estimate == approx(2.53, abs=0.05)
    assert "1997-01-01 to 2017-12-31" in found(run, "record_period")["message"].item()
    assert run["rejected"]["key"].value_counts().to_dict() == {"unknown_segment": 381, "before_laid": 306}
    assert run["filtered"]["key"].value_counts().to_dict() == {"not_kept": 18, "outside_records": 4}
    assert run["inputs"].set_index("kind").loc["incidents", ["rows_read", "rows_used"]].tolist() == [2306, 1597]
    assert len(run["segments"]) == 13_851 and (run["segments"]["expected_failures"] > 0).all()
    score = run["backtest"].set_index("model").loc["selected"]
    assert (score.first_year, score.last_year) == (2008, 2017)
    assert score.capture_top5 >= 0.31 and score.capture_top10 >= 0.52 and score.deviance < 5620
    assert 0.92 <= score.forecast_over_observed <= 1.08
    assert score.journal_failures == 1061 and 0.9 <= score.forecast_over_journal <= 1.1


def test_exposure_follows_missing_years_retirement_and_early_totals(tmp_path):
    segments = "segment_id,length_km,installed,retired\nA,10,1990-01-01,2015-01-01\nA,10,2015-01-01,\nB,5,2012-01-01,\n"
    records = incidents([year for year in range(2010, 2020) if year != 2013], "A")
    records.loc[len(records)] = ["gone", "2016-03-03", "Z"]
    records.loc[len(records)] = ["blank", "2016-03-04", None]
    run = Tables(
        write(tmp_path, DECADE, segments=segments, incidents=records, yearly=yearly(7, 8, 999, first=2008, km=10))
    )
    # 90 located, 1 blank, 1 unknown and 15 from the totals of 2008 and 2009; A for 9 years, B for 7, and 20 km-years of totals.
    assert parameter(run, "failure", "exponential", "lambda0").estimate == approx(107 / (90 + 35 + 20))
    assert found(run, "missing_year")["year"].tolist() == [2013]
    assert found(run, "total_mismatch")["year"].tolist() == [2010]
    assert len(run["segments"]) == 2


def test_only_what_was_known_before_the_date_counts(tmp_path):
    segments = "segment_id,length_km,installed,retired\nA,10,1990,2018\nB,5,2017,\n"
    recoveries = "started_at,restored_at\n2014-12-30 09:00,2015-01-02 10:00\n2016-12-30 09:00,2016-12-30 10:00\n"
    run = Tables(
        write(tmp_path, segments=segments, incidents=incidents(range(2010, 2018), "A"), recoveries=recoveries),
        "2015-01-01",
    )
    assert parameter(run, "failure", "exponential", "lambda0").estimate == approx(1.0)
    assert run["segments"]["segment_id"].tolist() == ["A"]
    assert run["repairs"]["upper_hours"].isna().tolist() == [True]


def test_zero_failures_give_a_bound_and_a_shrunk_rate(tmp_path):
    run = Tables(
        write(tmp_path, DECADE, segments="segment_id,length_km,installed\nA,10,1990\n", incidents=NO_INCIDENTS)
    )
    bound, used = (
        parameter(run, "failure", "exponential", "lambda0"),
        run["parameters"].query("selected and parameter == 'lambda0'"),
    )
    assert (bound.estimate, bound.upper) == (0, approx(-np.log(0.05) / 100))
    assert used["basis"].item() == "shrunk" and 0 < used["estimate"].item() < 0.05
    assert 0 < run["segments"]["expected_failures"].item() < 0.5


def test_a_thin_group_is_shrunk_toward_its_network_and_an_undated_pipe_is_forecast(tmp_path):
    segments = "segment_id,length_km,installed,system\nA,15,1990,big\nB,0.05,1995,tiny\nC,2,,big\n"
    records = pd.concat([incidents(range(2010, 2020), "A"), incidents([2015], "B", 2, "J")])
    run = Tables(write(tmp_path, DECADE, segments=segments, incidents=records))
    tiny = parameter(run, "failure", "exponential", "lambda0", "system=tiny")
    assert tiny.basis == "shrunk" and 102 / 170.5 < tiny.estimate < 0.6 * 2 / 0.5
    assert (run["segments"]["expected_failures"] > 0).all() and len(found(run, "unknown_age")) == 1


def test_with_no_records_everything_is_normative(tmp_path):
    run = Tables(write(tmp_path, segments="segment_id,length_km,installed,diameter_m\nA,2,2016,0.5\n"))
    assert set(run["parameters"]["basis"]) == {"normative"}
    assert run["segments"].iloc[0][["expected_failures", "season_failures", "mean_repair_hours"]].tolist() == approx(
        [0.2, 0.2 * 6600 / 8760, 12.525]  # 2 km of route are 4 km of pipe
    )


def test_a_named_column_is_a_covariate_and_pressure_tests_never_count(tmp_path):
    segments = "segment_id,length_km,soil\nA,10,wet\nB,20,dry\n"
    tests = incidents(range(2010, 2020), "B", 5, "T").assign(kind="pressure_test")
    records = pd.concat([incidents(range(2010, 2020), "A", 24), incidents(range(2010, 2020), "B", 12, "J"), tests])
    run = Tables(write(tmp_path, DECADE + '[model]\ncovariates = ["soil"]\n', segments=segments, incidents=records))
    assert parameter(run, "failure", "covariates", "ratio:soil=wet").estimate == approx(4, rel=0.02)
    assert parameter(run, "failure", "exponential", "lambda0").n_events == 360
    assert found(run, "covariate_unused").empty


def test_empty_cells_of_a_numeric_covariate_are_reported(tmp_path):
    segments = "segment_id,length_km,roughness_mm,retired\nA,10,1,\nB,20,2,\nC,1,,\nGONE,1,,2015-01-01\n"
    records = pd.concat([incidents(range(2010, 2020), "A", 24), incidents(range(2010, 2020), "B", 12, "J")])
    settings = DECADE + '[model]\ncovariates = ["roughness_mm"]\n'
    run = Tables(write(tmp_path, settings, segments=segments, incidents=records))
    assert found(run, "covariate_assumed")["message"].item().startswith("1 segment(s) have no roughness_mm")


@pytest.mark.parametrize(("last", "n_findings"), [(1.6, 0), (160, 1)])
def test_a_mistyped_value_of_a_numeric_covariate_is_reported(tmp_path, last, n_findings):
    ids = ["A", "B", *(f"S{n}" for n in range(38))]
    segments = pd.DataFrame({"segment_id": ids, "length_km": 1, "depth_m": [*np.linspace(0.5, 2, 39), last]})
    records = pd.concat([incidents(range(2010, 2020), "A", 24), incidents(range(2010, 2020), "B", 12, "J")])
    settings = DECADE + '[model]\ncovariates = ["depth_m"]\n'
    messages = found(Tables(write(tmp_path, settings, segments=segments, incidents=records)), "covariate_outlier")
    assert messages["message"].str.contains("160 on S37").tolist() == [True] * n_findings


@pytest.mark.parametrize("name", ["age", "weibull", "season"])
def test_a_model_cannot_take_a_name_that_is_in_use(name):
    with pytest.raises(ValueError, match="Choose another"):
        candidate(name)


def test_an_absent_column_gives_no_term_and_classes_are_not_numbers():
    pipes = pd.DataFrame({"is_flooded": pd.Categorical(["True", "False"])})
    assert design.factor(pipes, "soil", np.ones(2)) is None and design.numeric(pipes, "soil", np.ones(2), False) is None
    with pytest.raises(TypeError, match="Use `factor`"):
        design.numeric(pipes, "is_flooded", np.ones(2), False)


def test_a_column_with_a_zero_has_no_ratio_for_each_doubling():
    pipes = pd.DataFrame({"depth_m": [0, 1, 2.0]})
    assert design.numeric(pipes, "depth_m", np.ones(3), doubling=False).columns(pipes).ravel().tolist() == [-1, 0, 1]
    with pytest.raises(NoEstimateError) as refusal:
        design.numeric(pipes, "depth_m", np.ones(3), doubling=True)
    assert refusal.value.reason == "column_not_positive"


def test_an_undeclared_covariate_survives_one_bad_cell_and_mixed_case(tmp_path):
    ids = ["A", "B", *(f"S{n}" for n in range(10))]
    depth = [*range(100, 210, 10), "120-150"]
    segments = pd.DataFrame(
        {"segment_id": ids, "length_km": 1, "cover": depth, "flooded": ["да", "нет", "Да", "НЕТ"] * 3}
    )
    records = pd.concat([incidents(range(2010, 2020), "A", 24), incidents(range(2010, 2020), "B", 12, "J")])
    settings = DECADE + '[model]\ncovariates = ["cover", "flooded"]\n'
    run = Tables(write(tmp_path, settings, segments=segments, incidents=records))
    names = run["parameters"].query("model == 'covariates'")["parameter"]
    assert set(names[names.str.startswith("ratio:")]) == {"ratio:cover+1", "ratio:flooded=нет"}
    assert found(run, "covariate_assumed")["message"].item().startswith("1 segment(s) have no cover")


def test_a_named_covariate_is_reported_where_there_are_no_failure_records(tmp_path):
    run = Tables(write(tmp_path, '[model]\ncovariates = ["soil"]\n', segments="segment_id,length_km,soil\nA,10,wet\n"))
    assert len(found(run, "covariate_unused")) == 1


@pytest.mark.parametrize("name", ["soil", "material"])
def test_a_named_covariate_that_is_constant_or_absent_is_reported(tmp_path, name):
    segments = "segment_id,length_km,soil\nA,10,wet\nB,20,wet\n"
    settings = DECADE + f'[model]\ncovariates = ["{name}"]\n'
    run = Tables(write(tmp_path, settings, segments=segments, incidents=incidents(range(2010, 2020), "A", 24)))
    (warning,) = found(run, "covariate_unused").itertuples()
    assert warning.severity == "warning" and name in warning.message


def test_ids_that_match_nothing_stop_the_run(tmp_path):
    with pytest.raises(InputError, match="inventory lacks, such as 'X'"):
        Tables(write(tmp_path, segments="segment_id,length_km\nA,1\n", incidents=incidents([2020, 2021], "X")))
