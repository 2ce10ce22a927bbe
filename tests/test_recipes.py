"""The recipes of docs/architecture.md work as written: each is followed in a copy of the package, which is then run."""

import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from helpers import HEATREL, ROOT, parameter, write

N_PIPES = 400
IDS = [f"S{n}" for n in range(N_PIPES)]


def recipe(heading):
    """The first block of code under this heading."""
    section = (ROOT / "docs/architecture.md").read_text(encoding="utf-8").partition(f"### {heading}\n")[2]
    return re.search(r"```\w+\n(.*?)```", section, re.DOTALL)[1]


@pytest.fixture
def package(tmp_path):
    copy = shutil.copytree(ROOT / "pipeline/heatrel", tmp_path / "site/heatrel")
    shutil.copytree(ROOT / "dbt_like_sql", copy / "sql")
    return copy


def run_with(package, workspace):
    command = [*HEATREL, "run", workspace, "--as-of", "2026-01-01"]
    ended = subprocess.run(
        command, env=os.environ | {"PYTHONPATH": str(package.parent)}, capture_output=True, text=True
    )
    assert ended.returncode == 0, ended.stderr
    return {path.stem: pd.read_parquet(path) for path in workspace.glob("runs/*/*.parquet")}


def journal(weights, n_failures=2000):
    """Evenly over 2016 to 2025, and over the pipes by these weights."""
    pipes = np.random.default_rng(0).choice(IDS, n_failures, p=weights / weights.sum())
    days = pd.date_range("2016-01-03", "2025-12-29", periods=n_failures).floor("min")
    return pd.DataFrame({"incident_id": range(n_failures), "detected_at": days, "segment_id": pipes})


def test_a_new_input_column_is_read_typed_stored_and_can_be_a_covariate(package, tmp_path):
    declared = package / "core/schema/inputs.toml"
    source = declared.read_text(encoding="utf-8")
    for kind in ("segments", "consumers", "sources", "incidents"):
        source = re.sub(
            rf"(\[{kind}\].*?columns = \[)", rf"\1{recipe('An input column')}", source, count=1, flags=re.DOTALL
        )
    declared.write_text(source, encoding="utf-8")

    # Pipes without insulation fail three times as often. The odd rows are empty, unreadable and contradicting.
    words = ["да", "Нет", "TRUE", "0"] * (N_PIPES // 4)
    is_insulated = np.arange(N_PIPES) % 2 == 0
    segments = pd.DataFrame({"segment_id": IDS, "length_km": 0.5, "is_insulated": words})
    odd_rows = pd.DataFrame({"segment_id": ["blank", "smudged"], "length_km": 0.01, "is_insulated": [None, "half"]})
    odd_rows.loc[2] = ["S0", 0.5, "нет"]
    workspace = write(
        tmp_path / "town",
        '[model]\ncovariates = ["is_insulated"]\n[plan]\nnew_pipe = { is_insulated = true }',
        segments=pd.concat([segments, odd_rows]),
        incidents=journal(np.where(is_insulated, 1, 3)).assign(is_insulated="no"),
        consumers="consumer_id,is_insulated\nC,yes\nD,\n",
        sources="source_id,node,is_insulated\nB,O,нет\n",
        paths="consumer_id,position,segment_id,length_km\nC,1,S0,0.5\nC,2,unlisted,0.1\n",
    )
    run = run_with(package, workspace)

    stored = run["pipes"].set_index("segment_id")["is_insulated"]
    assert stored[IDS].tolist() == is_insulated.tolist() and stored[["blank", "smudged", "unlisted"]].isna().all()
    assert run["findings"]["message"].str.contains("'is_insulated', such as 'half'").any()
    assert run["rejected"]["key"].tolist() == ["conflict"]
    assert run["buildings"]["is_insulated"].tolist() == [True, None]
    assert run["sources"]["is_insulated"].tolist() == [False] and set(run["incidents"]["is_insulated"]) == {False}
    assert parameter(run, "failure", "covariates", "ratio:is_insulated=True").estimate == approx(1 / 3, rel=0.1)
    failures = run["segments"].set_index("segment_id")["expected_failures"][IDS]
    assert failures[is_insulated].sum() / failures[~is_insulated].sum() == approx(1 / 3, rel=0.1)
    multipliers = run["multipliers"].set_index("segment_id").loc[IDS][~is_insulated].mean()
    assert multipliers["replaced_multiplier"] / multipliers["failure_multiplier"] == approx(1 / 3, rel=0.1)


def test_a_new_model_is_fitted_backtested_and_selected_where_it_is_right(package, tmp_path):
    """The rate per km halves with each doubling of length. `full` allows for that too, but stands later in the file."""
    models = package / "fit/pipes/models.py"
    source = models.read_text(encoding="utf-8")
    models.write_text(
        source.replace('@candidate("full")', recipe("A failure model") + '\n\n@candidate("full")'), encoding="utf-8"
    )

    segments = pd.DataFrame({"segment_id": IDS, "length_km": np.resize([0.1, 0.2, 0.4, 0.8], N_PIPES)})
    run = run_with(package, write(tmp_path / "town", segments=segments, incidents=journal(np.ones(N_PIPES))))

    assert set(run["parameters"].query("selected and target == 'failure'")["model"]) == {"by_length"}
    assert parameter(run, "failure", "by_length", "ratio:length_km*2").estimate == approx(0.5, rel=0.05)
    assert "by_length" in set(run["backtest"]["model"]) and "by_length" in set(run["model_comparison"]["model"])

    alike = write(tmp_path / "alike", segments=segments.assign(length_km=0.5), incidents=journal(np.ones(N_PIPES)))
    run = run_with(package, alike)
    assert "by_length" not in set(run["parameters"]["model"])
    assert run["findings"]["message"].str.contains(r"by_length.*the same for all pipes").any()


def test_a_measurement_that_only_a_new_model_reads_is_converted_and_is_not_inherited_by_a_replacement(
    package, tmp_path
):
    declared = package / "core/schema/inputs.toml"
    source = declared.read_text(encoding="utf-8")
    declared.write_text(source.replace('"roughness_mm: ', '"wear_mm: positive [mm]: Wear", "roughness_mm: '), "utf-8")
    models = package / "fit/pipes/models.py"
    by_wear = recipe("A failure model").replace("by_length", "by_wear").replace('"length_km"', '"wear_mm"')
    models.write_text(models.read_text(encoding="utf-8") + "\n\n" + by_wear, encoding="utf-8")

    wear_cm = np.resize([0.1, 0.2, 0.4, 0.8], N_PIPES)
    segments = pd.DataFrame({"segment_id": IDS, "length_km": 0.5, "wear, cm": wear_cm})
    settings = "[plan]\nnew_pipe = { wear_mm = 1 }"
    run = run_with(package, write(tmp_path / "town", settings, segments=segments, incidents=journal(wear_cm)))

    assert run["pipes"].set_index("segment_id")["wear_mm"][IDS].tolist() == approx(10 * wear_cm)
    worn = run["multipliers"].set_index("segment_id").loc[IDS][wear_cm == 0.8].mean()
    assert worn["replaced_multiplier"] / worn["failure_multiplier"] == approx(1 / 8, rel=0.15)


@pytest.mark.parametrize("column", ["diameter_m", "roughness_mm"])
def test_a_new_model_is_refused_where_its_column_is_a_covariate_already(package, tmp_path, column):
    models = package / "fit/pipes/models.py"
    by_size = recipe("A failure model").replace("by_length", "by_size").replace('"length_km"', f'"{column}"')
    models.write_text(models.read_text(encoding="utf-8") + "\n\n" + by_size, encoding="utf-8")
    segments = pd.DataFrame({"segment_id": IDS, "length_km": 0.5, column: np.resize([0.1, 0.2], N_PIPES)})
    settings = '[model]\ncovariates = ["roughness_mm"]'
    run = run_with(package, write(tmp_path / "town", settings, segments=segments, incidents=journal(np.ones(N_PIPES))))
    assert "by_size" not in set(run["parameters"]["model"])
    assert run["findings"]["message"].str.contains(r"by_size.*a covariate already").any()


def test_a_type_that_would_store_another_unit_than_the_declared_one_is_refused(package, tmp_path):
    declared = package / "core/schema/inputs.toml"
    source = declared.read_text(encoding="utf-8")
    declared.write_text(source.replace('"roughness_mm: ', '"depth_m: length [m]: Depth", "roughness_mm: '), "utf-8")
    with pytest.raises(AssertionError, match=r"always in km. For another unit, write 'positive \[m\]'"):
        run_with(package, write(tmp_path / "town", segments="segment_id,length_km\nA,1\n"))


def test_one_consumers_doubts_are_printed_and_agree_with_its_stored_verdict(town, capsys):
    consumers = town["consumers"].query("method == 'calibrated'")
    unproven = consumers.query("doubt == 'near_norm'").iloc[0]
    code = recipe("One consumer's doubts").replace('"heatrel-demo/town"', repr(str(town.path.parents[1])))
    exec(code.replace('"C2"', repr(unproven.consumer_id)), {})
    doubt, chance, bearing = capsys.readouterr().out.strip().split(maxsplit=2)
    assert (doubt, bearing) == ("near_norm", "bears on it") and float(chance) < min(0.9, unproven.p_meets)
