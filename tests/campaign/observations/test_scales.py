"""A campaign's transform applies to each output in the user's sign and units."""

import numpy as np
import pytest

import bayesego as be
from bayesego.surrogates.compose.transformed import with_transform
from tests.campaign.fakes import FixedGP

LINE = {"a": (0.0, 1.0)}
RUNS, NEW = np.linspace(0, 1, 7)[:, None], np.array([[0.27], [0.58]])


def hill(a):
    """Its logarithm is a parabola, which a quadratic trend fits exactly."""
    return np.exp(2 - 9 * (a - 0.3) ** 2)


def exact(transform):
    return be.Kriging(trend="quadratic", transform=transform)


def wrapped(transform):
    return with_transform(be.Kriging(trend="quadratic"), transform)


def stacked(transform):
    return be.Stack(members=[exact(transform), wrapped(transform)])


def hurdle(transform):
    return be.Hurdle(surrogate=exact(transform), classifier=be.Kriging())


@pytest.mark.parametrize("build", [exact, wrapped, stacked, hurdle])
@pytest.mark.parametrize(
    ("transform", "f"),
    [
        ("log", hill),
        ("neglog", hill),  # named for the negated output, as stored campaigns may have it
        ("neglog", lambda a: -1 / hill(a)),
        ("log", lambda a: -1 / hill(a)),
        ("reciprocal", lambda a: 1 / (1 + 9 * (a - 0.3) ** 2)),
    ],
)
def test_a_maximised_response_is_transformed_as_it_was_told(build, transform, f):
    c = be.Campaign(LINE, maximize=True, surrogate=build(transform), n_init=0, rng=0)
    c.extend(RUNS, f(RUNS[:, 0]))
    assert c.ask().x["a"] == pytest.approx(0.3, abs=2e-3)
    np.testing.assert_allclose(c.emulator().posterior.mean(NEW), f(NEW[:, 0]), rtol=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_hurdles_transform_is_spared_the_zeros(sign):
    model = hurdle("log" if sign > 0 else "neglog")
    c = be.Campaign(LINE, maximize=sign > 0, surrogate=model, n_init=0, rng=0)
    c.extend(RUNS, sign * hill(RUNS[:, 0]) * (RUNS[:, 0] < 0.8))
    assert c.ask().x["a"] == pytest.approx(0.3, abs=2e-3)
    np.testing.assert_allclose(c.emulator().mean(NEW[:1]), sign * hill(NEW[0]), rtol=1e-4)


def test_a_stack_with_transforms_gets_no_second_one_for_a_response_of_many_decades():
    c = be.Campaign(LINE, surrogate=stacked("log"), n_init=7, rng=0)
    c.extend(RUNS, np.exp(90 * (RUNS[:, 0] - 0.3) ** 2 - 9))
    assert c.ask().x["a"] == pytest.approx(0.3, abs=2e-3)


def test_an_exact_search_maximises_under_a_logarithm():
    options = {"surrogate": be.Kriging(transform="log"), "search": "exact", "maximize": True}
    result = be.minimize(lambda x: hill(x[0]), [(0, 1)], budget=8, rng=0, **options)
    assert result.fun == pytest.approx(hill(0.3), rel=1e-4)


def test_each_output_is_transformed_where_it_can_be():
    goal, limits = be.Pareto({"y": "maximize", "z": "minimize"}), {"g": (None, 0), "h": (1, None)}
    c = be.Campaign(LINE, goal=goal, limits=limits, surrogate=wrapped("log"), n_init=0, rng=0)
    truth = {"y": hill, "z": np.exp, "g": lambda a: a - 0.5, "h": lambda a: hill(a - 0.3)}
    c.extend(RUNS, [{name: f(a) for name, f in truth.items()} for a in RUNS[:, 0]])
    assert 0.128 < c.ask().x["a"] < 0.3
    for name, f in truth.items():
        sign = c.signs.get(name, 1)
        np.testing.assert_allclose(
            sign * c._look().models.posterior(name).mean(NEW), f(NEW[:, 0]), 1e-5
        )
        np.testing.assert_allclose(c.emulator(name).posterior.mean(NEW), f(NEW[:, 0]), 1e-5)


def test_a_robust_maximum_is_that_of_the_mean_in_the_users_units():
    goal = be.Robust({"e": ([0.0, 1.0], [0.5, 0.5])})
    c = be.Campaign(LINE | {"e": (0, 1)}, goal=goal, maximize=True, surrogate=exact("log"), rng=0)
    c.run(lambda x: hill(x["a"]) * np.exp(x["e"]), 10)
    assert (c.best.x["a"], c.best.y) == pytest.approx((0.3, hill(0.3) * (1 + np.e) / 2), rel=5e-3)


def test_a_transform_that_suits_no_response_is_refused_in_the_users_sign():
    surrogate = with_transform(FixedGP(), "log")
    c = be.Campaign(LINE, maximize=True, response="lift", surrogate=surrogate, n_init=0)
    c.extend([[0.1], [0.5]], [-1.0, 3.0])
    with pytest.raises(be.InputError, match="every lift above 0, but lift runs from -1 to 3"):
        c.ask()


@pytest.mark.parametrize("maximize", [False, True])
def test_krigings_own_transform_applies_to_a_curve_and_not_to_its_weights(maximize):
    t, goal = np.linspace(0, 1, 8), be.Functional("v", of="max")
    c = be.Campaign(LINE, goal=goal, maximize=maximize, surrogate=exact("log"), n_init=0, rng=0)
    c.extend(RUNS, [{"v": (t, hill(a) * (1 + t))} for a in RUNS[:, 0]])
    expected = (1 - 2 * maximize) * 2 * hill(NEW[:, 0])
    np.testing.assert_allclose(c._look().models.posterior("max(v)").mean(NEW), expected, rtol=1e-3)
