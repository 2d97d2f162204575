"""Files that each format version wrote must open whole for ever. Never remake a fixture."""

import json
import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import bayesego as be
from bayesego.campaign import store
from bayesego.surrogates import storage

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(params=sorted(FIXTURES.iterdir()), ids=lambda folder: folder.name)
def folder(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "copy")


def expected(folder):
    return json.loads((folder / "expected.json").read_text())


def test_the_current_versions_have_fixtures():
    assert (FIXTURES / f"v{store.VERSION}" / "campaign.db").exists()
    assert (FIXTURES / f"v{storage.VERSION}" / "auto.npz").exists()


def test_saved_fits_predict_as_they_did(folder):
    points = expected(folder)["points"]
    for name, then in expected(folder)["fits"].items():
        posterior = be.load(folder / f"{name}.npz")
        assert_allclose(posterior.mean(points), then["mean"], atol=1e-5, err_msg=name)
        assert_allclose(posterior.sd(points, noise=True), then["sd"], atol=1e-5, err_msg=name)


def test_a_campaign_opens_whole_and_goes_on(folder):
    campaign, then = be.Campaign.open(folder / "campaign.db"), expected(folder)
    assert [[r.x, r.status, r.outputs, r.reason] for r in campaign.runs] == then["runs"]
    assert campaign.best.id == then["best"]
    run = campaign.ask()
    assert run.x["r"] * run.x["n"] <= 4000
    assert campaign.tell(run, {"gain": 99.0, "mass": 1.0}) == campaign.best


def test_a_study_opens_whole(folder):
    results = be.study.load(folder / "study.toml", outdated=True)
    assert_allclose(results.to_frame()["best"], expected(folder)["study"], atol=1e-5)
