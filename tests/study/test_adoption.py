"""Stores of format 1, whose folders are named by digests that cannot be computed any more."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from bayesego import study
from tests.study.cases import edit, unpack

FIXTURES = Path(__file__).parents[1] / "fixtures"
NOTICE = "matched to this spec by name and settings"


def copy(place, tmp_path):
    return shutil.copytree(FIXTURES / place, tmp_path / "copy") / "study.toml"


def test_an_optimisation_is_adopted_once_and_then_follows_its_code(tmp_path):
    spec = copy("v1/studies", tmp_path)
    files = sorted(spec.parent.rglob("*"))
    assert NOTICE in study.load(spec).notes[0]
    assert sorted(spec.parent.rglob("*")) == files
    with pytest.warns(UserWarning, match=NOTICE):
        assert study.run(spec).n_run == 0
    assert study.load(spec).notes == []
    only = {"problems": ["bowl"], "methods": ["random"], "replicates": 3}
    assert study.run(spec, **only).n_run == 1
    edit(spec.with_name("bowl.py"), "return ", "return 1 + ")
    assert study.run(spec, **only).n_run == 3
    edit(spec.with_name("bowl.py"), "return 1 + ", "return ")
    assert study.run(spec, **only).n_run == 0


def test_records_with_other_settings_are_not_adopted(tmp_path):
    spec = copy("v1/studies", tmp_path)
    edit(spec, "[0, 3]", "[0, 4]")
    assert set(study.load(spec).to_frame().problem) == {"cliff"}


def test_a_study_of_prediction_finds_each_noise_level_by_its_runs(tmp_path):
    spec = copy("ac77e6e/study", tmp_path)
    then = pd.DataFrame(json.loads((FIXTURES / "ac77e6e/expected.json").read_text())["study"])
    assert any("Run the study once" in note for note in study.load(spec).notes)
    with pytest.warns(UserWarning, match=NOTICE):
        assert study.run(spec).n_run == 0
    pd.testing.assert_frame_equal(study.load(spec).to_frame()[then.columns], then)
    edit(spec.with_name("own.py"), "np.mean", "np.median")
    assert set(study.load(spec).to_frame().method) == {"kriging"}


def test_a_study_of_prediction_with_one_noise_level_loads_by_size(tmp_path):
    spec = copy("ac77e6e/study", tmp_path)
    with pytest.warns(UserWarning, match=NOTICE):
        exact = study.run(spec).to_frame().query("noise_ratio == 0")
    edit(spec, "[0, 0.1]", "0")
    kept = {entry.records[0]["data"] for entry in study.load(spec).entries}
    (unpack(spec.parent) / "adopted.json").unlink()
    for log in spec.parent.glob("study.results/records/own-*/kriging*"):
        if json.loads(log.read_text().splitlines()[1])["data"] not in kept:
            shutil.rmtree(log.parent)
    assert study.load(spec).to_frame().crps.tolist() == exact.crps.tolist()
