"""The optimum where runs crash, and where some inputs cannot be chosen."""

import numpy as np
import pytest
from scipy import stats

import bayesego as be
from tests.analysis.fakes import lighten_reports

pytestmark = pytest.mark.filterwarnings("ignore:Extrapolating", "ignore:Outside the bo")

UNIT = {"a": (0.0, 1.0), "b": (0.0, 1.0)}
KRIGING = be.Kriging(correlation="gaussian", n_starts=1)


@pytest.fixture(autouse=True)
def _light(monkeypatch):
    lighten_reports(monkeypatch, 4096)


def campaign_of(inputs, simulate, n=30, **options):
    campaign = be.Campaign(inputs, surrogate=KRIGING, rng=0, **options)
    points = campaign.space.decode(campaign.space.sample(n, 0))
    campaign.extend(points, [simulate(**x) for x in points])
    return campaign


def test_the_optimum_stops_at_the_edge_of_the_crashes(tmp_path):
    campaign = campaign_of(UNIT, lambda a, b: np.nan if a > 0.7 else (b - 0.3) ** 2 - a, 40)
    campaign.emulator().save(tmp_path / "fit.npz")
    for fit in (campaign, tmp_path / "fit.npz"):
        best = be.analysis.optimum(fit, n_paths=30)
        assert best.a.median() == pytest.approx(0.7, abs=0.04)
        assert best.y.median() == pytest.approx(-0.7, abs=0.04)


def test_a_candidate_that_crashed_is_never_the_optimum():
    candidates = [{"a": a} for a in np.linspace(0, 1, 11).round(1).tolist()]
    campaign = be.Campaign({"a": (0.0, 1.0)}, candidates=candidates, surrogate=KRIGING, rng=0)
    results = [np.nan if x["a"] == 0.5 else (x["a"] - 0.52) ** 2 for x in candidates]
    campaign.extend(candidates, results)
    assert set(be.analysis.optimum(campaign, n_paths=30).a) == {0.6}


def test_a_robust_optimum_is_that_of_the_mean_over_the_environment(tmp_path):
    goal = be.Robust({"b": stats.norm(0.6, 0.1)})
    campaign = campaign_of(UNIT, lambda a, b: (a - b) ** 2, goal=goal)
    best = be.analysis.optimum(campaign, n_paths=10)
    assert list(best) == ["a", "y"]
    assert best.median().tolist() == pytest.approx([0.6, 0.01], rel=0.02)
    assert be.analysis.optimum(campaign, environment=(), n_paths=10).y.median() < 1e-3
    with pytest.raises(be.InputError, match="no input would be left"):
        be.analysis.optimum(campaign, environment=["a", "b"])

    campaign.emulator().save(tmp_path / "fit.npz")
    report = be.report.analyze(tmp_path / "fit.npz")
    assert "The lowest mean of y over b, within the ranges, is about 0.0" in str(report)
    assert [row["name"] for row in report.to_record()["minimum"]] == ["y", "a"]


def test_a_limit_holds_in_every_environment():
    def simulate(a, b):
        return {"y": a + (b == "wet"), "load": a + 0.3 * (b == "wet")}

    campaign = campaign_of(
        UNIT | {"b": be.Choice(["dry", "wet"])},
        simulate,
        16,
        goal=be.Robust({"b": {"dry": 0.8, "wet": 0.2}}),
        limits={"load": (None, 0.9)},
        maximize=True,
    )
    best = be.analysis.optimum(campaign, n_paths=10)
    assert best.median().tolist() == pytest.approx([0.6, 0.8], abs=0.01)


def test_the_optimum_is_compared_with_the_runs_that_keep_the_same_terms():
    campaign = campaign_of(
        {"a": (0.0, 1.0), "n": be.Integer(1, 2), "k": be.Choice(["p", "q"])},
        lambda a, n, k: a + 5 * (k == "q"),
        20,
        maximize=True,
    )
    campaign.fix("k", "p")
    emulator = campaign.emulator()
    emulator.campaign = None
    text = be.report.analyze(emulator).findings.set_index("topic").text["Highest"]
    record = float(text.partition("the highest such run gave ")[2].partition(". ")[0])
    assert record == pytest.approx(emulator.y[emulator.y < 5].max(), abs=0.01)
    assert "n from 1 to 2" not in text


def test_a_calibration_searches_its_parameters_and_leads_its_report_with_them():
    goal = be.Calibrate({"y": 0.9, "z": 0.1}, error=0.05, priors={"a": stats.norm(0.4, 0.2)})
    campaign = campaign_of(UNIT, lambda a, b: {"y": a + b, "z": a - b}, 16, goal=goal)
    best = be.analysis.optimum(campaign.emulator("misfit"), n_paths=10)
    assert best[["a", "b"]].median().tolist() == pytest.approx([0.5, 0.4], abs=0.1)
    assert be.report.analyze(campaign).findings.text[0] == campaign.summary().text


def test_a_saved_calibration_does_not_average_over_its_priors(tmp_path):
    goal = be.Calibrate({"y": 0.9}, error=0.05, priors={"a": stats.norm(0.4, 0.2)})
    campaign = campaign_of(UNIT, lambda a, b: {"y": (a - 0.8) ** 2 + b}, 16, goal=goal)
    campaign.emulator("y").save(tmp_path / "fit.npz")
    best = be.analysis.optimum(tmp_path / "fit.npz", n_paths=10)
    assert best.median().tolist() == pytest.approx([0.8, 0.0, 0.0], abs=0.03)
