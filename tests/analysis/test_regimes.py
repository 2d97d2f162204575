"""Claims of a jump, against responses whose jumps are known."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import approx_fprime

import bayesego as be
from bayesego.analysis.regimes import find_fronts
from bayesego.report.regime_figures import in_words, regimes_figure
from bayesego.surrogates.fronts import detect_fronts, model

U = be.designs.random_lhd(30, 2, rng=0)
A, B = U.T
SMOOTH = np.sin(3 * A) + B**2
GRID = np.stack(np.meshgrid(np.linspace(0, 1, 7), np.linspace(0, 1, 5)), axis=-1).reshape(-1, 2)


@pytest.mark.parametrize("profile", [model.sigmoid, model.hinge, model.ridge])
def test_the_likelihoods_gradient_matches_finite_differences(profile):
    start = model.Model(U - 0.5, SMOOTH, model.Parameters.initial(2))
    start = start.with_jump(np.array([0, 1, 0.3, 0.2, 0])).with_jump(np.array([0.1, 0.1, 1, 0, 0]))
    fit = start.smoothed(0, profile, 0.05)
    vector = np.concatenate(fit.parameters)
    vector += 0.1 * np.random.default_rng(0).standard_normal(len(vector))
    slopes = approx_fprime(vector, lambda v: fit._loss(fit.parameters.like(v))[0], 1e-6)
    assert_allclose(fit._loss(fit.parameters.like(vector))[1], slopes, atol=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("X", "y"),
    [
        (U, np.exp(-20 * ((A - 0.5) ** 2 + (B - 0.4) ** 2))),
        (U, np.tanh(15 * (A - 0.45)) + B),
        (U, np.exp(8 * SMOOTH)),
        (10 ** (4 * U) / 1e4, np.tanh(6 * A - 3) + B),
        (U, np.abs(A - 0.45) + 0.2 * B),
        (U, np.maximum(SMOOTH, 1.0)),
        (U, SMOOTH + 5 * (np.arange(30) == 3)),
        (U, SMOOTH + 0.2 * np.random.default_rng(0).standard_normal(30)),
    ],
    ids=["peak", "sigmoid", "decades", "log design", "kink", "floor", "outlier", "noise"],
)
def test_a_continuous_response_has_no_front(X, y):
    assert detect_fronts(X, y) == []


@pytest.mark.parametrize(
    "upper",
    [A > 0.6, A + 2 * B < 1.4, B > 0.25 + 2 * (A - 0.5) ** 2],
    ids=["axis", "slant", "curve"],
)
def test_a_jump_has_its_true_sides_and_height(upper):
    X = np.column_stack(
        [0.2 + 0.5 * A, np.full(30, 0.5), 0.9 * B]
    )  # the runs span part of the cube
    (front,) = detect_fronts(X, 1e6 * (SMOOTH + 0.4 * upper))
    assert_array_equal(front.side(X), upper)
    assert front.jump == pytest.approx(4e5, rel=0.02)
    assert_allclose(front.distance(front.points), 0, atol=1e-6)


def test_a_front_among_runs_that_crowd_at_one_end():
    X, upper = np.column_stack([10 ** (3 * A - 3), B]), A + B > 1
    (front,) = detect_fronts(X, SMOOTH + upper)
    assert_array_equal(front.side(X), upper)
    assert_allclose(np.log10(front.points[:, 0]) / 3 + front.points[:, 1], 0, atol=0.08)


def test_a_jump_to_a_floor_is_no_clipping():
    (front,) = detect_fronts(U, (1 + SMOOTH) * (A > 0.4))
    assert_array_equal(front.side(U), A > 0.4)


def test_a_band_has_two_fronts():
    fronts = detect_fronts(U, SMOOTH + (np.abs(A - 0.5) < 0.2))
    assert_allclose(sorted(front.points[0, 0] for front in fronts), [0.3, 0.7], atol=0.03)


@pytest.mark.parametrize("transform", [None, "log"])
def test_the_sentence_and_the_figure_are_true_of_the_runs(transform):
    runs = pd.DataFrame({"rate": 10 ** (3 * A), "b": B, "kind": ["p", "q"] * 15})
    upper = runs.rate < 50
    runs["y"] = np.exp(3 * SMOOTH + 0.5 * (runs.kind == "p")) * np.where(upper, 40, 1)
    bounds = {"rate": be.Real(0.1, 1000, log=True)}
    emulator = be.emulate(runs, "y", "kriging", bounds=bounds, transform=transform)
    (front,) = find_fronts(emulator, ["rate", "b", "kind"])
    text = in_words(emulator, front)
    place = float(re.search(r"= ([\d.]+)", text)[1])
    assert runs.rate[upper].max() < place < runs.rate[~upper].min()
    assert "jumps by a factor of about 40." in text
    assert re.search(rf"lower \W?rate\W?, {upper.sum()} runs .* other {(~upper).sum()} ", text)
    cut = regimes_figure(emulator, [front], ["rate", "b"]).axes[1]
    assert cut.lines[-1].get_xdata()[0] == pytest.approx(place, rel=0.01)
    assert (cut.get_xlabel(), cut.get_ylabel()) == ("rate", "y")


def test_the_default_surrogate_describes_no_jump_at_a_pole():
    y = (1 + GRID[:, 1]) / (GRID[:, 0] + 0.03)
    text = be.Auto(effort="quick").fit(GRID, y, rng=0).describe()
    assert not re.search("a jump|jumps|regime|transition", text)


@pytest.mark.parametrize("log", [False, True])
def test_each_panel_of_an_interaction_says_what_it_shows(log):
    emulator = be.emulate(pd.DataFrame({"a": A, "b": B, "drag": 5 + A * B}), "drag", "kriging")
    table = be.analysis.interaction(emulator, "a", "b", n_paths=4, n_points=100, log=log)
    _, _, cuts, response_bar, interaction_bar = be.report.interaction_figure(table).axes
    assert response_bar.get_ylabel() == f"{'Geometric mean' if log else 'Mean'} of drag"
    assert cuts.get_ylabel() == interaction_bar.get_ylabel()
    assert "beyond the main effects" in cuts.get_ylabel()
    if not log:
        a, effect = cuts.lines[0].get_data()
        assert_allclose(effect, (a - A.mean()) * (table["second"].min() - B.mean()), atol=0.01)


@pytest.mark.slow
def test_the_engines_idle_throttle_is_no_regime(shared):
    runs = pd.read_csv(shared("data/b777_engine.csv"))
    X = runs[["mach", "altitude", "throttle"]].to_numpy()
    assert detect_fronts(X / X.max(axis=0), runs.sfc.to_numpy()) == []
