"""Files that each format version wrote must open whole for ever. Never remake a fixture."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesego as be
from bayesego.campaign.store import database as store
from bayesego.study import store as study_store
from bayesego.surrogates import archive
from tests.cli.running import bayesego
from tests.fixtures.ac77e6e import make as second
from tests.fixtures.v2.make_campaigns import contents, predictions

FIXTURES = Path(__file__).parent / "fixtures"
V1 = FIXTURES / "v1"
V2_MADE = json.loads((FIXTURES / "v2" / "campaigns.json").read_text())
MADE = {p: json.loads((FIXTURES / p / "expected.json").read_text()) for p in ("ac77e6e", "v4")}
NEWEST = FIXTURES / "v4"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(V1, tmp_path / "copy")


def expected(folder):
    return json.loads((folder / "expected.json").read_text())


def test_the_current_versions_have_fixtures():
    with closing(sqlite3.connect(f"file:{NEWEST}/edited.db?immutable=1", uri=True)) as campaign:
        assert campaign.execute("PRAGMA user_version").fetchone() == (store.VERSION,)
    with np.load(NEWEST / "floor.npz") as fit:
        assert json.loads(str(fit["header"]))["version"] == archive.VERSION
    (designs,) = NEWEST.glob("study/**/designs.jsonl")
    assert json.loads(designs.read_text().splitlines()[0])["format"] == study_store.FORMAT


def test_saved_fits_predict_as_they_did(folder):
    points = expected(folder)["points"]
    for name, then in expected(folder)["fits"].items():
        posterior = be.load(folder / f"{name}.npz")
        assert_allclose(posterior.mean(points), then["mean"], atol=1e-5, err_msg=name)
        assert_allclose(posterior.sd(points, noise=True), then["sd"], atol=1e-5, err_msg=name)


@pytest.mark.parametrize(
    ("place", "name"),
    [(p, name) for p in ("v1/fits", "v2", "v3") for name in expected(FIXTURES / p)],
)
def test_a_fit_of_every_surrogate_predicts_as_it_did(place, name):
    if name == "pymc":
        be.load_model(V1 / "fits" / "line.py")
    posterior, then = be.load(FIXTURES / place / f"{name}.npz"), expected(FIXTURES / place)[name]
    points = then["points"]
    assert_allclose(posterior.mean(points), then["mean"], atol=1e-5)
    assert_allclose(posterior.sd(points), then["sd"], atol=1e-5)
    assert_allclose(posterior.sd(points, noise=True), then["noisy_sd"], atol=1e-5)
    assert_allclose(posterior.interval(points, 0.9), then["interval"], atol=1e-4)


@pytest.mark.parametrize("kind", ["auto", "bart", "gp", "kriging"])
def test_a_fit_from_the_command_line_predicts_as_it_did(kind):
    now = bayesego("predict", V1 / "fits" / f"command_{kind}.npz", V1 / "fits" / "new.csv")
    then = pd.read_csv(V1 / "fits" / f"command_{kind}.csv")
    pd.testing.assert_frame_equal(now.rows, then, atol=1e-4)


def test_a_campaign_opens_whole_and_goes_on(folder):
    campaign, then = be.Campaign.open(folder / "campaign.db"), expected(folder)
    assert [[r.x, r.status, r.outputs, r.reason] for r in campaign.runs] == then["runs"]
    assert campaign.best.id == then["best"]
    run = campaign.ask()
    assert run.x["r"] * run.x["n"] <= 4000
    assert campaign.tell(run, {"gain": 99.0, "mass": 1.0}) == campaign.best


@pytest.mark.parametrize("name", expected(V1 / "campaigns"))
def test_a_campaign_of_every_goal_opens_whole_and_goes_on(folder, name):
    campaign = be.Campaign.open(folder / "campaigns" / f"{name}.db")
    then = expected(folder / "campaigns")[name]
    assert type(campaign.goal).__name__ == then["goal"]
    runs = [[r.id, r.x, r.status, r.outputs, r.reason, r.origin] for r in campaign.runs]
    assert runs == then["runs"]
    assert campaign.ask().id == len(runs) + 1


@pytest.mark.parametrize("name", V2_MADE["campaigns"])
def test_a_campaign_of_version_2_opens_whole_and_goes_on(tmp_path, name):
    campaign = be.Campaign.open(shutil.copy(FIXTURES / "v2" / name, tmp_path))
    assert contents(campaign) == V2_MADE["campaigns"][name]
    assert campaign.ask().id == len(V2_MADE["campaigns"][name]["runs"]) + 1


@pytest.mark.parametrize("name", V2_MADE["fits"])
def test_fits_of_curves_and_of_levels_predict_as_they_did(name):
    assert_allclose(predictions(name), V2_MADE["fits"][name], atol=1e-5)


def test_a_campaign_from_a_spec_exports_as_it_did_and_resumes(folder):
    now = bayesego("export", folder / "specs" / "spec.db").rows
    then = pd.read_csv(folder / "specs" / "export.csv")
    pd.testing.assert_frame_equal(now[then.columns], then)
    assert bayesego("optimize", folder / "specs" / "spec.toml", "--budget", 11).status == 0
    assert len(be.Campaign.open(folder / "specs" / "spec.db").runs) == 11


def test_a_study_opens_whole(folder):
    results = be.study.load(folder / "study.toml", outdated=True)
    assert_allclose(results.to_frame()["best"], expected(folder)["study"], atol=1e-5)


def test_a_study_with_files_of_its_own_opens_whole_and_up_to_date(folder):
    then = pd.DataFrame(expected(folder / "studies"))
    now = be.study.load(folder / "studies" / "study.toml").to_frame()[then.columns]
    pd.testing.assert_frame_equal(now, then, check_dtype=False)


@pytest.mark.parametrize(("place", "name"), [(p, name) for p in MADE for name in MADE[p]["fits"]])
def test_a_saved_emulator_predicts_as_it_did(place, name):
    emulator, then = be.Emulator.load(FIXTURES / place / f"{name}.npz"), MADE[place]["fits"][name]
    assert_allclose(second.predictions(emulator, then["points"]), then["values"], atol=1e-5)


@pytest.mark.parametrize(("place", "name"), [(p, n) for p in MADE for n in MADE[p]["campaigns"]])
def test_a_campaign_of_version_2_or_3_opens_whole_and_goes_on(tmp_path, place, name):
    campaign = be.Campaign.open(shutil.copy(FIXTURES / place / f"{name}.db", tmp_path))
    then = MADE[place]["campaigns"][name]
    assert contents(campaign) == then
    assert campaign.ask().id == len(then["runs"]) + 1


def test_a_study_of_version_2_opens_whole():
    results = be.study.load(NEWEST / "study" / "study.toml")
    assert_allclose(results.to_frame()["best"], MADE["v4"]["study"])
    assert results.notes == []
