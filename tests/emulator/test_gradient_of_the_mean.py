"""`Emulator.gradient`, against true derivatives, finite differences and sample paths."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesego as be
from bayesego.cli import main
from bayesego.surrogates.differences import differentiate

pytestmark = pytest.mark.filterwarnings("ignore::bayesego.ConvergenceWarning")

X = be.designs.maximin_lhd(30, 2, rng=0)
NEW = 0.1 + 0.8 * np.random.default_rng(0).random((12, 2))
RUNS = pd.DataFrame(
    {"T": 300 + 200 * X[:, 0], "gas": ["air", "Ar"] * 15, "p": 1e3 * 100 ** X[:, 1]}
)
POINTS = pd.DataFrame({"T": 300 + 200 * NEW[:, 0], "gas": "Ar", "p": 1e3 * 100 ** NEW[:, 1]})
BOUNDS = {"T": (300, 500), "p": be.Real(1e3, 1e5, log=True)}
QUICK = {"effort": "quick", "n_draws": 8, "n_chains": 1}


def flow(runs):
    return np.sqrt(runs["p"]) * (2 + np.sin(runs["T"] / 80)) * np.where(runs["gas"] == "Ar", 1.2, 1)


def differences(function, points, name):
    step = 1e-3 * points[name].to_numpy()
    up, down = (function(points.assign(**{name: points[name] + k * step})) for k in (1, -1))
    return (up - down) / (2 * step)


@pytest.mark.parametrize(
    "surrogate", [be.Kriging(), be.GP(**QUICK), be.TreedGP(**QUICK), be.Auto(**QUICK)], ids=type
)
def test_it_is_the_slope_of_the_mean_in_the_users_units(surrogate):
    runs = RUNS.assign(y=flow(RUNS))
    emulator = be.emulate(runs, "y", surrogate, bounds=BOUNDS, transform="log", rng=0)
    found, sd = emulator.gradient(POINTS, sd=True)
    assert found.shape == sd.shape == (12, 3)
    assert np.isnan([found[:, 1], sd[:, 1]]).all()
    for j, name in [(0, "T"), (2, "p")]:
        true = np.asarray(differences(flow, POINTS, name))
        size = np.abs(true).max()
        assert_allclose(found[:, j], differences(emulator.mean, POINTS, name), atol=3e-4 * size)
        assert_allclose(found[:, j], true, atol=0.1 * size)
        # A fit can be more certain than the finite differences are accurate.
        assert np.mean(np.abs(found[:, j] - true) < 3 * sd[:, j] + 1e-5 * size) > 0.8


@pytest.mark.parametrize("transform", [None, "log"])
def test_the_sd_is_that_of_the_slopes_of_sample_paths(transform):
    surrogate, y = be.GP(**QUICK), 2 + np.sin(7 * X[:, 0]) * X[:, 1]
    emulator = be.emulate(X, y, surrogate, transform=transform, rng=0)
    step = np.array([1e-3, 0])
    up, down = np.split(emulator.draws(np.vstack([NEW + step, NEW - step]), 4000, rng=0), 2, axis=1)
    sd = emulator.gradient(NEW, sd=True)[1][:, 0]
    assert_allclose(sd, ((up - down) / 2e-3).std(axis=0), rtol=0.06)  # about 4 standard errors


def test_an_ill_conditioned_fit_keeps_its_digits():
    runs = be.designs.maximin_lhd(80, 2, rng=0)
    emulator = be.emulate(runs, 1e6 + np.sin(2 * runs[:, 0]) + runs[:, 1] ** 2, "kriging")
    found, sd = emulator.gradient(NEW, sd=True)
    assert_allclose(found, np.column_stack([2 * np.cos(2 * NEW[:, 0]), 2 * NEW[:, 1]]), atol=1e-4)
    assert ((sd > 0) & (sd < 1e-3)).all()


def test_a_staircase_has_the_slope_of_its_treads():
    edges = np.random.default_rng(0).uniform(0.45, 0.55, 200)

    def staircase(U):
        return np.sin(U) + (edges < U).mean(axis=1, keepdims=True)

    U = np.concatenate([np.linspace(0.46, 0.54, 300), edges])[:, None]
    assert_allclose(differentiate(staircase, U, [0]).local[:, 0], np.cos(U), rtol=1e-5)


def test_a_discontinuity_is_reported_and_left_out():
    y = X[:, 0] + np.sin(X[:, 1]) + 3 * (X[:, 0] > 0.5)
    emulator = be.emulate(X, y, be.TreedGP(**QUICK), rng=0)
    axes, cuts = emulator.posterior.splits()
    on_cut = emulator.space.decode(np.array([cuts[axes == 0][0], 0.5]))[0]
    with pytest.warns(UserWarning, match="jumps .* along x1, at or very near row 1"):
        found, sd = emulator.gradient([{"x1": 0.2, "x2": 0.5}, on_cut], sd=True)
    assert_allclose(found[:, 0], 1, atol=0.2)
    assert sd.max() < 1


def test_a_floor_is_level():
    y = np.maximum(X[:, 0] + np.sin(X[:, 1]) - 0.7, 0)
    emulator = be.emulate(X, y, be.Hurdle(surrogate=be.Kriging()), rng=0)
    found = emulator.gradient([[0.15, 0.15], [0.8, 0.8]])
    assert_allclose(found, [[0, 0], [1, np.cos(0.8)]], atol=0.01)


@pytest.mark.parametrize(
    "shape", [{"monotone": {"x1": "increasing"}}, {"response_range": (0, None)}], ids=str
)
def test_a_known_shape_has_the_slope_of_its_own_mean(shape):
    emulator = be.emulate(X, X[:, 0] ** 2 * (1 + X[:, 1]), be.GP(**QUICK), rng=0, **shape)
    points = pd.DataFrame(NEW, columns=["x1", "x2"])
    found, sd = emulator.gradient(points, sd=True)
    assert_allclose(found[:, 0], differences(emulator.mean, points, "x1"), atol=1e-3)
    assert_allclose(found[:, 0], 2 * NEW[:, 0] * (1 + NEW[:, 1]), atol=0.2)
    assert ((sd > 0) & (sd < 0.3)).all()
    with pytest.raises(be.InputError, match="BART"):
        be.emulate(X, X[:, 0], be.BART(**QUICK), **shape).gradient(NEW)


def test_curves_and_their_features():
    t = np.linspace(0.1, 1, 10)
    Y = np.sin(5 * X[:12, :1] * t) + X[:12, 1:] * t
    emulator = be.emulate(X[:12], Y, "kriging", positions=t, bounds=[(0, 1)] * 2, rng=0)
    with pytest.warns(be.ExtrapolationWarning):
        emulator.gradient([[3, 3]])
    new = X[:12] + 0.02
    found, sd = emulator.gradient(new, sd=True)
    errors = found[:, 0] - 5 * t * np.cos(5 * new[:, :1] * t)
    assert found.shape == (12, 2, 10) and np.sqrt(np.mean(errors**2)) < 0.3
    assert 0.2 < np.median(np.abs(errors / sd[:, 0])) < 2
    last = emulator[emulator.outputs[-1]].gradient(new, sd=True)
    assert_allclose(last, [found[..., -1], sd[..., -1]], atol=1e-5)


def test_an_inactive_input_has_no_slope():
    inputs = {"a": (0, 1), "k": be.Choice(["off", "on"]), "r": be.Real(0, 1, when="k == 'on'")}
    campaign = be.Campaign(inputs, surrogate="kriging", rng=0)
    points = campaign.space.decode(campaign.space.sample(20, 0))
    campaign.extend(points, [x["a"] + 4 * x["r"] * (x["k"] == "on") for x in points])
    found, sd = campaign.emulator().gradient({"a": 0.5, "k": ["off", "on"], "r": 0.4}, sd=True)
    assert_allclose(found[:, [0, 2]], [[1, 0], [1, 4]], atol=0.02)
    assert found[0, 2] == sd[0, 2] == 0 < sd[1, 2]


def test_what_has_no_derivative_says_so():
    with pytest.raises(be.InputError, match="BART predicts with step functions"):
        be.emulate(X, X[:, 0], be.BART(**QUICK)).gradient(NEW)
    with pytest.raises(be.InputError, match="GP predicts by drawing random values"):
        be.emulate(
            X, np.sin(9 * X[:, 0]), be.GP(improvement="sampled", variance="tgp", **QUICK)
        ).gradient(NEW)
    rough = be.emulate(X, X[:, 0] ** 2, be.Kriging(correlation="power_exponential", power=1.5))
    with pytest.warns(UserWarning, match="too rough"):
        assert np.isinf(rough.gradient(NEW, sd=True)[1][:, 0]).all()


def test_the_command_adds_a_column_for_each_numeric_input(tmp_path, capsys):
    runs = RUNS.assign(y=flow(RUNS), z=2 * RUNS["T"])
    emulator = be.emulate(runs, ["y", "z"], "kriging", bounds=BOUNDS)
    fit, points, out = (str(tmp_path / name) for name in ("fit.npz", "new.csv", "out.csv"))
    emulator.save(fit)
    POINTS.to_csv(points, index=False)
    assert not main(["predict", fit, points, "--gradient", "-o", out])
    assert "no gradient for gas" in capsys.readouterr().err
    rows = pd.read_csv(out)
    assert_allclose(rows["d(mean)/d(T)"][rows["output"] == "z"], 2, rtol=1e-3)
    sd = emulator.gradient(POINTS, sd=True)[1][:, 2, 0]
    assert_allclose(rows["sd of d(mean)/d(p)"][rows["output"] == "y"], sd, rtol=0.05)
