"""Several fidelities, on the problems of Forrester et al. (2007) and Perdikaris et al. (2017)."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesego as be
from bayesego.acquisition.basins import _unvisited
from bayesego.surrogates.compose.fidelities.link import _factors
from tests.cli.running import bayesego

INPUTS = {"x": (0.0, 1.0), "level": be.Fidelity({"low": 0.1, "high": 1})}
GP, GRID = (
    be.GP(effort="quick", n_burn=40, n_draws=15),
    pd.DataFrame({"x": np.linspace(0.03, 0.97, 60)}),
)


def forrester(x):
    return (6 * x - 2) ** 2 * np.sin(12 * x - 4)


def rough(x):
    return 0.5 * forrester(x) + 10 * (x - 0.5) - 5


def simulate(point):
    return (forrester if point["level"] == "high" else rough)(point["x"])


def runs(low, high, n_low, n_high):
    x, z = np.linspace(0, 1, n_low), np.linspace(0.01, 0.98, n_high)
    levels = ["low"] * n_low + ["high"] * n_high
    return pd.DataFrame({"x": [*x, *z], "level": levels, "y": [*low(x), *high(z)]})


@pytest.mark.parametrize(
    ("low", "high", "sizes", "verdict"),
    [
        (rough, forrester, (15, 6), "is linearly related"),
        (
            lambda x: np.sin(25 * x),
            lambda x: (x - 1.4) * np.sin(25 * x) ** 2,
            (50, 16),
            "nonlinear",
        ),
        (lambda x: np.sin(40 * x), forrester, (50, 16), "useless"),
    ],
)
def test_the_relation_is_named_and_used(low, high, sizes, verdict, tmp_path):
    emulator = be.emulate(runs(low, high, *sizes), "y", bounds=INPUTS, surrogate=GP, rng=0)
    assert verdict in emulator.posterior.describe()
    mean, truth = emulator.predict(GRID)["mean"], high(GRID.x)
    assert np.sqrt(np.mean((mean - truth) ** 2)) < 0.2 * truth.std()
    emulator.save(tmp_path / "fit.npz")
    assert_allclose(be.Emulator.load(tmp_path / "fit.npz").predict(GRID)["mean"], mean)


def test_a_campaign_keeps_to_its_cost_and_names_a_top_run():
    c = be.Campaign(INPUTS, surrogate=GP, rng=0)
    c.run(simulate, max_cost=9)
    assert 8 < c.cost <= 9
    assert min(run.y for run in c.runs) < -7  # at the rough level
    assert (c.best.x["level"], c.best.y) == ("high", pytest.approx(-6.0207, abs=0.02))


@pytest.mark.parametrize("surrogate", ["bart", "treed_gp", "kriging", "auto"])
def test_every_surrogate_takes_levels(surrogate):
    c, table = be.Campaign(INPUTS, surrogate=surrogate, rng=0), runs(rough, forrester, 25, 6)
    c.extend(table[["x", "level"]], table.y)
    assert c.ask().x["x"] == pytest.approx(0.757, abs=0.08)


def test_an_earlier_campaign_is_a_level_that_is_never_run():
    earlier = be.Campaign({"x": (0.0, 1.0)}, n_init=15, rng=0)
    earlier.run(lambda point: rough(point["x"]), 15)
    c = be.Campaign(INPUTS | {"level": be.Fidelity({"old": None, "high": 1})}, surrogate=GP, rng=0)
    c.borrow(earlier, "old")
    c.run(simulate, 8)
    assert [run.x["level"] for run in c.runs[15:]] == ["high"] * 8
    assert c.best.y < -5.9


def test_suggest_chooses_the_level(tmp_path):
    runs(rough, forrester, 15, 6).to_csv(tmp_path / "runs.csv", index=False)
    options = ["-r", "y", "--fidelity", "level=low:0.1,high:1", "--surrogate", "gp", "--seed", 0]
    result = bayesego("suggest", tmp_path / "runs.csv", *options)
    assert result.rows.x[0] == pytest.approx(0.757, abs=0.03)
    assert "Best so far: -5.5" in result.err


def test_a_calibration_is_of_the_top_level():
    goal = be.Calibrate({"y": 1.0}, error=0.02)
    c = be.Campaign(INPUTS, goal=goal, surrogate="kriging", rng=0)
    c.run(lambda point: {"y": np.exp(point["x"]) - 0.5 * (point["level"] == "high")}, max_cost=7)
    found = be.calibrate(c)
    assert found.summary()["mean"].x == pytest.approx(np.log(1.5), abs=0.02)
    assert found.predict()["mean"].iloc[0] == pytest.approx(1.0, abs=0.02)


def test_a_draw_that_rounding_has_spoilt_costs_neither_the_fit_nor_the_other_draws():
    K = np.array([[[1, 0.5], [0.5, 1]], [[1, 1 + 1e-9], [1 + 1e-9, 1]]])
    factors = _factors(K)
    assert (factors[0] == np.linalg.cholesky(K[0])).all()
    assert np.allclose(factors @ factors.mT, K, rtol=1e-7, atol=0)


@pytest.mark.parametrize("transform", [None, "log"])
def test_a_level_with_its_own_fit_can_still_lean_on_the_rough_one(transform, monkeypatch):
    monkeypatch.setattr(
        "bayesego.surrogates.compose.fidelities.levels._is_better", lambda own, link: True
    )
    table = runs(lambda x: forrester(x) + x + 10, lambda x: forrester(x) + 10, 15, 8)
    fit = be.emulate(table, "y", bounds=INPUTS, surrogate=GP, transform=transform, rng=0).posterior
    both = np.array([[0.51, 0.0], [0.51, 1.0]])
    assert not fit.covariance_unit(both, both)[:, 0, 1].any()
    assert fit.linked().covariance_unit(both, both)[:, 0, 1].any()


def test_a_point_run_only_at_a_low_fidelity_is_not_unvisited():
    posterior = be.Kriging().fit([[0.0], [0.5], [1.0]], [1.0, 0.0, 1.0], rng=0)
    with np.errstate(all="raise", under="ignore"):
        scores = _unvisited(posterior, posterior.data.U, 2.0)(np.array([[0.0], [0.5], [0.25]]))
    assert_allclose(scores, [-np.inf, -np.inf, np.log(0.25)], atol=0.05)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_levels_on_a_grid_find_the_best_point_without_dividing_by_zero():
    inputs = {"a": be.Real(0, 1, step=0.25), "n": be.Integer(1, 3), "level": INPUTS["level"]}
    c = be.Campaign(inputs, surrogate="kriging", rng=0)
    c.run(lambda x: (x["a"] - 0.3) ** 2 + 0.1 * x["n"] + 0.1 * x["a"] * (x["level"] == "low"), 24)
    assert c.best.x == {"a": 0.25, "n": 1, "level": "high"}


def test_each_run_left_out_is_predicted_by_its_own_level():
    posterior = be.emulate(runs(rough, forrester, 11, 5), "y", "kriging", bounds=INPUTS).posterior
    means = [fit.leave_one_out().mean() for fit in posterior.fits.values()]
    assert_allclose(posterior.leave_one_out().mean(), np.concatenate(means))
