"""A calibration's prior keeps to fixed inputs, constraints and conditions."""

import numpy as np
import pytest
from scipy import stats

import bayesego as be

SQUARE = {"a": (0.0, 1.0), "b": (0.0, 1.0)}
LINEAR = be.Kriging(trend="linear")


def finished(inputs, simulate, goal=None, n=14, **options):
    """A campaign whose runs fill the space, whatever is fixed later."""
    campaign = be.Campaign(inputs, goal=goal, surrogate=LINEAR, n_init=n, rng=0, **options)
    campaign.run(simulate, n)
    return campaign


def total(x):
    return x["a"] + x["b"]


def test_a_fixed_input_is_known_to_the_goal_and_to_a_saved_emulator(tmp_path):
    campaign = finished(SQUARE, total, be.Calibrate({"y": 1.0}, error=0.01))
    campaign.fix("a", 0.9)
    assert campaign.ask().x == pytest.approx({"a": 0.9, "b": 0.1}, abs=0.1)
    campaign.emulator().save(tmp_path / "fit.npz")
    given = tmp_path / "fit.npz", {"y": 1.0}
    for found in be.calibrate(campaign, n_draws=400), be.calibrate(*given, error=0.01, n_draws=400):
        assert list(found.draws) == ["b"]
        assert (found.draws.b.mean(), found.draws.b.std()) == pytest.approx((0.1, 0.01), abs=0.002)
    ends = be.analysis.history_match(*given, error=0.01).summary().loc["b"]
    assert ends.tolist() == pytest.approx([0.07, 0.13], abs=0.002)
    freed = be.calibrate(campaign, priors={"a": stats.norm(0.5, 0.01)}, n_draws=400).draws
    assert freed.b.mean() == pytest.approx(0.5, abs=0.005)
    with pytest.raises(be.InputError, match="No parameter is left"):
        be.calibrate(campaign, {"b": 0.1, "y": 1.0}, error=0.01)


def test_a_saved_emulator_keeps_the_goals_priors(tmp_path):
    goal = be.Calibrate({"y": 1.0}, error=0.01, priors={"a": stats.norm(0.7, 0.02)})
    finished(SQUARE, total, goal).emulator().save(tmp_path / "fit.npz")
    b = be.calibrate(tmp_path / "fit.npz", {"y": 1.0}, error=0.01, n_draws=600).draws.b
    assert (b.mean(), b.std()) == pytest.approx((0.3, np.hypot(0.02, 0.01)), abs=0.004)


@pytest.mark.parametrize(("constraint", "size"), [("a + b <= 1", 1.0), ("a + b <= 0.01", 0.01)])
def test_the_prior_is_conditioned_on_an_inequality(constraint, size):
    emulator = finished(SQUARE, lambda x: x["a"], constraints=[constraint]).emulator()
    found = be.calibrate(emulator, {"y": 0.0}, error=100.0, n_draws=1000)
    for draws in found.draws, found.prior_draws:
        assert draws.mean().tolist() == pytest.approx([size / 3] * 2, rel=0.1)
    assert found.log_evidence == pytest.approx(stats.norm(0, 100).logpdf(0), abs=0.01)
    assert not found.summary().determined.any()
    assert be.analysis.history_match(emulator, {"y": 0.0}, error=100.0).left == 1


def test_an_equality_holds_exactly_beside_a_setting():
    inputs = SQUARE | {"c": (0.0, 1.0)}
    campaign = finished(inputs, lambda x: x["a"], constraints=["a + b + c == 1"])
    draws = be.calibrate(campaign, {"y": 0.3, "c": 0.2}, error=0.01, n_draws=400).draws
    assert np.allclose(draws.a + draws.b, 0.8)
    assert (draws.b.mean(), draws.b.std()) == pytest.approx((0.5, 0.01), abs=0.002)


def test_a_constraint_holds_at_every_observed_setting():
    campaign = finished(SQUARE, total, constraints=["a + b <= 1"])
    field = {"a": [0.1, 0.6], "y": [0.3, 0.8]}
    b = be.calibrate(campaign, field, error=100.0, discrepancy=False, n_draws=600).draws.b
    assert stats.kstest(b, stats.uniform(0, 0.4).cdf).statistic < 0.08
    wave = be.analysis.history_match(campaign, field, error=100.0)
    assert wave.left == 1 and wave.points.b.max() == pytest.approx(0.4, abs=0.02)


def test_a_conditional_parameter_is_described_where_it_is_active(tmp_path):
    inputs = {
        "coated": be.Choice(["no", "yes"]),
        "depth": be.Real(1, 3, when="coated == 'yes'"),
        "k": (0, 1),
    }
    campaign = finished(inputs, lambda x: x["k"], n=16)
    found = be.calibrate(campaign, {"y": 0.4}, error=0.05, n_draws=600)
    assert (found.draws.depth.isna() == (found.draws.coated == "no")).all()
    assert found.summary().sd.depth == pytest.approx(2 / np.sqrt(12), rel=0.12)
    assert found.to_arviz().posterior["coated"].mean() == pytest.approx(0.5, abs=0.08)
    be.report.CalibrationReport(found).save(tmp_path / "page.html")
    bare = be.calibrate(campaign, {"y": 0.4, "coated": "no"}, error=0.05, n_draws=100)
    assert list(bare.draws) == ["k"]
