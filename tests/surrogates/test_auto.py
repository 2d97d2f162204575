"""What the default surrogate chooses, and the default search from end to end."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesego as be
from bayesego.surrogates.adaptive.layout import unpack
from bayesego.surrogates.effort import simplified
from tests.surrogates.boxes.test_boxes import terraces
from tests.surrogates.compose.test_hurdle import switched

SHORT = be.Auto(effort="quick", n_burn=20, n_draws=8, thin=1)
U, NEW = be.designs.random_lhd(120, 2, rng=0), np.random.default_rng(0).random((300, 2))
SQUARE = [(0, 1)] * 2


def test_a_smooth_response_gets_the_adaptive_gp_alone():
    y, alone = np.sin(4 * U[:80, 0]) * U[:80, 1], SHORT.recast(be.AdaptiveGP)
    fits = [model.fit(U[:80], y, rng=0) for model in (SHORT, alone)]
    assert fits[0].choice == alone
    assert_array_equal(*(fit.draws(NEW[:9]) for fit in fits))


def test_a_floor_is_found_whatever_the_budget_and_under_a_transform(tmp_path, monkeypatch):
    X = be.designs.random_lhd(40, 3, rng=0)
    y = 1 + switched(X)
    cold = be.emulate(X, y, SHORT, transform="log")
    cold.save(tmp_path / "fit.npz")
    monkeypatch.setattr("bayesego.surrogates.description.fronts_of", lambda _: [])  # it is slow
    assert be.load(tmp_path / "fit.npz").describe().endswith("a hurdle model over an adaptive GP.")
    first = be.Auto(n_burn=6, n_draws=4).fit(X, y, rng=0)
    for fit in (first, be.Auto().fit(X, y, rng=0, warm_start=first)):
        assert isinstance(fit.choice, be.Hurdle)
        assert_allclose(fit.predictive([0.5, 0.5, 0.95]).quantile(0.5), 1, atol=1e-5)
    assert isinstance(simplified(SHORT).fit(X, y, rng=0).choice, be.AdaptiveGP)


def test_heteroscedastic_noise_is_found_whatever_the_budget():
    x = np.linspace(0, 1, 70)
    y = np.sin(4 * x) + 0.01 * 30**x * np.random.default_rng(0).standard_normal(70)
    model = SHORT.replace(noise=True, without=("warp", "steps", "ridges", "patches", "stretch"))
    first = simplified(model).fit(x, y, rng=0)
    fits = first, model.fit(x, y, rng=0), model.fit(x, y, rng=0, warm_start=first)
    ratios = [np.divide(*fit.sd([0.9, 0.1], noise=True)) for fit in fits]
    assert ratios[0] < 1.5
    assert_allclose(np.log(ratios[1:]), 0.8 * np.log(30), atol=0.7)


def test_a_piecewise_constant_response_keeps_its_rough_surface():
    X = U[:40]
    y = 1.0 * (X[:, 0] > 0.5) * (1 + (X[:, 1] > 0.5))
    fits = [SHORT.replace(n_burn=40, without=w).fit(X, y, rng=0) for w in ((), "floor")]
    kept, vanished = (unpack(fit.inner.models, 2).rough_weight for fit in fits)
    assert kept.min() > 0.049
    assert np.median(vanished) < 1e-4


@pytest.fixture(scope="module")
def boxed():
    return SHORT.fit(U, terraces(U), bounds=SQUARE, rng=0)


def test_many_edges_get_boxes_and_the_choice_is_saved(boxed, tmp_path):
    plain = SHORT.replace(without="boxes").fit(U, terraces(U), rng=0)
    errors = [np.abs(fit.mean(NEW) - terraces(NEW)).mean() for fit in (boxed, plain)]
    assert errors[0] < errors[1] / 2
    assert boxed.inner.weights[1] >= 0.5
    assert boxed.parameters()["n_boxes"].max() >= 2
    boxed.save(tmp_path / "fit.npz")
    again = be.load(tmp_path / "fit.npz")
    assert again.choice == be.Stack(members=list(map(SHORT.recast, (be.AdaptiveGP, be.SumOfBoxes))))
    assert_array_equal(again.mean(NEW), boxed.mean(NEW))


def test_a_warm_start_keeps_its_boxes_without_a_new_search(boxed, monkeypatch):
    monkeypatch.delattr("bayesego.surrogates.boxes.surrogate.find_boxes")
    X = np.vstack([U, NEW[:4]])
    warm = SHORT.fit(X, terraces(X), bounds=SQUARE, rng=1, warm_start=boxed)
    assert_array_equal(warm.inner.weights, boxed.inner.weights)
    assert np.median(np.abs(warm.predictive(NEW).quantile(0.5) - terraces(NEW))) < 0.01


def test_boxes_get_no_share_of_a_step_that_they_could_only_fence_in():
    X = U[:80]
    y = np.sin(4 * X[:, 0]) + (X @ [1, 2] > 1.4) * (1 + X[:, 1])
    members = [SHORT.replace(n_burn=60).recast(kind) for kind in (be.AdaptiveGP, be.SumOfBoxes)]
    fit = be.Stack(members=members).fit(X, y, rng=0)
    assert_array_equal(fit.weights, [1, 0])
    assert_allclose(fit.mean(X), y, atol=1e-3)  # the held-out runs are on their right sides


def ripples(x):
    return 1 - np.cos(18 * (x[0] - 0.62)) + 2 * (x[0] - 0.62) ** 2


def bowl_beside_a_cliff(x):
    return (x[0] - 0.35) ** 2 + (x[1] - 0.6) ** 2 + (x[0] > 0.45)


def steep_walls(x):
    return np.expm1(8 * ((x[0] - 0.3) ** 2 + (x[1] - 0.7) ** 2 + (x[2] - 0.55) ** 2))


@pytest.mark.parametrize(
    ("f", "dim", "budget"), [(ripples, 1, 20), (bowl_beside_a_cliff, 2, 25), (steep_walls, 3, 25)]
)
def test_the_default_finds_a_minimum_that_random_search_misses(f, dim, budget):
    bound = 1e-6  # each minimum is 0
    hits = f(np.random.default_rng(0).random((dim, 200_000))) < bound
    assert budget * hits.mean() < 0.01
    assert be.minimize(f, [(0, 1)] * dim, budget=budget, n_init=10, rng=0).fun < bound
