"""The model of the best valley, and its share of a campaign."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bayesego as be
from bayesego.acquisition.valley import Shape, Valley, negative_log_posterior
from bayesego.campaign.run import Run
from bayesego.campaign.strategies.local_refinement import _can_wait, were_refinements

TURN = stats.special_ortho_group.rvs(3, random_state=1)


def gorge(u):
    """Turned, a thousand times narrower than it is long, and not a quadratic."""
    z = TURN @ (np.asarray(u) - [0.3, 0.6, 0.45])
    return float([1e6, 1e3, 1.0] @ (z * (1 + 0.2 * np.tanh(5 * z))) ** 2)


def test_the_slope_is_that_of_the_density():
    rng = np.random.default_rng(0)
    Z, heights = rng.standard_normal((15, 3)), rng.random(15)
    rest = Z, heights, heights**2, 0.1 * np.eye(3)
    at = 0.2 * rng.standard_normal(6 + 9)
    numeric = optimize.approx_fprime(at, lambda p: negative_log_posterior(p, *rest)[0], 1e-7)
    assert_allclose(negative_log_posterior(at, *rest)[1], numeric, atol=1e-4)


def test_it_learns_the_valley_and_reaches_its_floor():
    rng, shape = np.random.default_rng(0), Shape.round(3)
    U = be.designs.maximin_lhd(12, 3, rng=0)
    for _ in range(55):
        y = np.array([gorge(u) for u in U])
        valley = Valley(U[np.argsort(y)], np.sort(y), shape)
        U, shape = np.vstack([U, valley.propose(rng)[0]]), valley.shape
    assert y.min() < 1e-3
    assert abs(np.linalg.eigh(shape.metric)[1][:, -1] @ TURN[0]) > 0.99


def polished(campaign):
    evidence = campaign._look()
    return were_refinements(evidence, evidence.observations.taken)


def test_it_shares_a_default_campaign_and_resumes_alike(tmp_path):
    options = {"rng": 0, "budget": 36}
    whole = be.minimize(gorge, [(0, 1)] * 3, **options)
    assert 2 <= polished(whole.campaign).sum() <= 20
    be.minimize(gorge, [(0, 1)] * 3, rng=0, budget=29, path=tmp_path / "a.db")
    resumed = be.minimize(gorge, [(0, 1)] * 3, **options, path=tmp_path / "a.db")
    assert_allclose(resumed.X, whole.X)


@pytest.mark.parametrize("options", [{"criterion": "ei1"}, {"noise": True}, {"surrogate": "gp"}])
def test_other_criteria_and_surrogates_choose_every_run_themselves(options):
    result = be.minimize(gorge, [(0, 1)] * 3, budget=16, rng=0, **options)
    assert not polished(result.campaign).any()


def test_it_keeps_to_whole_numbers_and_constraints():
    inputs = {"a": (0, 1), "b": (0, 1), "c": (0, 1), "n": be.Integer(1, 2)}
    result = be.minimize(
        lambda x: gorge([x["a"], x["b"], x["c"]]) + 1e5 * x["n"],
        inputs,
        constraints=["a + b <= 0.95"],
        budget=45,
        rng=0,
    )
    assert polished(result.campaign).any()
    assert (result.X[:, :2].sum(axis=1) <= 0.95).all() and result.x["n"] == 1


def test_more_digits_wait_while_the_surrogate_expects_far_more_elsewhere():
    U = np.linspace(0, 1, 12)[:, None]
    done = [Run(k + 1, {}, origin="model", improvement=0.1) for k in range(12)]

    def after(polish):
        return SimpleNamespace(done=done, U=U, recall=lambda _: {"chosen": U[[polish]]})

    assert _can_wait(after(11), 1e-4)
    assert not _can_wait(after(11), 0.05)
    assert not _can_wait(after(0), 1e-4)
