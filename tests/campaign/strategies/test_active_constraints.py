"""Optima where several constraints are active. Each one is known from the problem's algebra."""

import numpy as np
import pytest

import bayesego as be
from bayesego.campaign.models.power_laws import on_simpler_scale
from bayesego.emulator.dataset import Dataset, Outputs
from bayesego.space import Space
from bayesego.surrogates.compose.log_inputs import LogInputs, on_log_scale

NAMES = list("abcd")
CORNER = np.array([0.3, 0.6, 0.45, 0.7])
NORMALS = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
SCALES = np.array([1e-4, 1, 1e3, 1e6])


def wedge(x):
    """The cost is least, at 0, where all four curved margins are 0."""
    z = NORMALS @ (np.array([x[name] for name in NAMES]) - CORNER)
    return {"cost": z.sum()} | dict(zip("pqrs", SCALES * (z - 0.2 * z @ z), strict=True))


@pytest.mark.parametrize("maximize", [False, True])
def test_a_vertex_of_four_constraints_on_very_different_scales_is_found(maximize):
    sign = -1 if maximize else 1
    campaign = be.Campaign(
        dict.fromkeys(NAMES, (0, 1)),
        response="cost",
        maximize=maximize,
        limits={"p": (0, None), "q": (0, 50), "r": (0, None), "s": (0, None)},
        rng=0,
    )
    campaign.run(lambda x: wedge(x) | {"cost": sign * wedge(x)["cost"]}, 20)
    assert 0 <= sign * campaign.best.y < 1e-3


def test_input_constraints_and_a_mixture_are_followed_to_their_vertex():
    campaign = be.Campaign(
        dict.fromkeys(NAMES, (0, 1)),
        constraints=["a + b + c + d == 1", "a <= 2 * b", "b <= c^2 + 0.09"],
        response="cost",
        limits={"wear": (0.4, None)},
        surrogate="kriging",
        rng=0,
    )
    campaign.run(lambda x: {"cost": 2 * x["d"] + 9 * x["c"] - x["a"] - x["b"], "wear": x["c"]}, 14)
    # Wear holds c at 0.4, so b is at most 0.25, and a and b share the rest.
    assert campaign.best.y == pytest.approx(3.0, abs=1e-4)


def test_an_integer_and_a_category_take_their_best_values_on_the_boundary():
    def girder(x):
        strength = {"steel": 1.0, "alloy": 0.7}[x["metal"]] * x["ribs"] * x["depth"] ** 2
        return {"mass": x["ribs"] + 4 * x["depth"], "strength": strength}

    inputs = {"ribs": be.Integer(1, 20), "depth": (1, 6), "metal": be.Choice(["alloy", "steel"])}
    campaign = be.Campaign(inputs, response="mass", limits={"strength": (54, None)}, rng=0)
    campaign.run(girder, 26)
    assert campaign.best.x == {"ribs": 6, "depth": pytest.approx(3, rel=1e-3), "metal": "steel"}


def test_a_batch_under_constraints_has_distinct_runs():
    limits = dict.fromkeys("pqrs", (0, None))
    campaign = be.Campaign(dict.fromkeys(NAMES, (0, 1)), response="cost", limits=limits, rng=1)
    for _ in range(6):
        batch = campaign.ask(4)
        assert len({tuple(run.x.values()) for run in batch}) == 4
        campaign.tell_many((run, wedge(run.x)) for run in batch)
    assert 0 <= campaign.best.y < 0.01


def scale_for(f, limits=()):
    U = be.designs.random_lhd(20, 3, rng=0)
    dataset = Dataset(Space([(1, 30)] * 3), U, Outputs.of_one("y", f(1 + 29 * U)))
    return on_simpler_scale(be.Auto(effort="quick"), dataset, limits)


def power_law(X):
    return X[:, 0] ** 2 / X[:, 1] * X[:, 2] ** 0.5


@pytest.mark.parametrize(
    "f", [lambda X: X @ [1, -2, 3], lambda X: ((X - 12) ** 2).sum(axis=1), lambda X: X[:, 0] * 0]
)
def test_polynomials_keep_their_inputs(f):
    assert scale_for(f) == be.Auto(effort="quick")


def test_a_power_law_is_fitted_in_logarithms_unless_its_limit_has_none():
    assert scale_for(power_law, [3.0]).transform == "log"
    assert scale_for(lambda X: -power_law(X)).transform == "neglog"
    for model in (scale_for(power_law, [0.0]), scale_for(lambda X: 1 - power_law(X))):
        assert isinstance(model, LogInputs)


def test_twenty_runs_determine_a_power_law():
    U, new = (be.designs.random_lhd(n, 3, rng=seed) for n, seed in ((20, 0), (50, 1)))
    fit = scale_for(power_law).fit(U, power_law(1 + 29 * U), bounds=[(0, 1)] * 3, rng=0)
    np.testing.assert_allclose(fit.mean(new), power_law(1 + 29 * new), rtol=1e-3)


def test_the_log_scale_is_that_of_the_inputs_and_is_defined_below_their_bounds():
    U = np.array([[0.25, 0.25], [-3.0, -3.0]])
    V = on_log_scale(U, (9.0, 1.0))
    assert V[0] == pytest.approx([0.5, 0.25])  # 3 is halfway from 1 to 9
    assert V[1, 1] == -3 and -np.inf < V[1, 0] < 0
