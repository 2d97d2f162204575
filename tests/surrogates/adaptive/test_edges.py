"""Finding a step, and keeping it in place as the runs grow in number."""

import numpy as np
import pytest

import bayesego as be
from bayesego.surrogates.adaptive import planes, settings
from bayesego.surrogates.adaptive.chain import Chain
from bayesego.surrogates.adaptive.layout import slots, unpack
from bayesego.surrogates.adaptive.likelihood import make_runs
from bayesego.surrogates.adaptive.prior import build_prior
from bayesego.surrogates.adaptive.pursuit import Plane
from bayesego.surrogates.adaptive.search import insert
from bayesego.surrogates.adaptive.sides import placed_steps
from bayesego.surrogates.adaptive.unseen import TrainingSubset

U, NEW = be.designs.random_lhd(1500, 3, rng=0), np.random.default_rng(0).random((1000, 3))
NORMAL = np.array([0.6, 0.0, -0.8])


def above(U, normal=NORMAL, curve=0.0):
    return (U - 0.5) @ normal + curve * ((U - 0.5) ** 2 - 1 / 12).sum(axis=1) > 0.1


def response(U, *edge):
    return 0.2 * np.sin(U @ [2, 1, -1]) + 0.6 * above(U, *edge)


def stepped_chain(n, normal, curve, offset):
    """A smooth model of the first n runs, whose step parts them rightly at an offset of 0.1."""
    runs = make_runs(U[:n], response(U[:n], normal, curve))
    chain = Chain.start(build_prior(3, False, ("warp",)), runs, np.random.default_rng(0))
    insert(chain, 0, Plane(normal, offset, np.count_nonzero(normal) > 1, 1.0, 0.0, 0.0, curve))
    chain.theta[slots(3).nugget] = -1.0
    return chain


@pytest.mark.parametrize("edge", [(np.eye(3)[1], 0.0), (NORMAL, 0.0), (NORMAL, 1.5)])
def test_a_step_is_placed_among_many_more_runs(edge):
    def wrong():
        model = unpack(chain.model(), 3)
        sides = planes.heights(model.steps[:1], model.inputs.active, U - 0.5) > 0
        return min(np.sum(sides != above(U, *edge)), np.sum(sides == above(U, *edge)))

    heights = (U[:60] - 0.5) @ edge[0] + edge[1] * ((U[:60] - 0.5) ** 2 - 1 / 12).sum(axis=1)
    ends = heights[heights > 0.1].min() - 1e-6, heights[heights < 0.1].max() + 1e-6
    chain = stepped_chain(60, *edge, max(ends, key=lambda end: abs(end - 0.1)))
    assert wrong() > 5
    chain.theta = placed_steps(chain, make_runs(U, response(U, *edge)))
    assert wrong() == 0


def test_a_curved_step_is_found():
    model = be.AdaptiveGP(n_burn=30, n_draws=4)
    posterior = model.fit(U[:100], response(U[:100], NORMAL, 2.0), rng=0)
    errors = posterior.predictive(NEW).quantile(0.5) - response(NEW, NORMAL, 2.0)
    assert np.mean(np.abs(errors) > 0.01) < 0.08


def test_runs_that_the_chain_does_not_see_spoil_no_prediction(monkeypatch):
    """Some lie on the wrong side of a step that the others place."""
    plan = settings.cold_schedule
    monkeypatch.setattr(settings, "cold_schedule", lambda *a: plan(*a)._replace(most_sites=100))
    model = be.AdaptiveGP(n_burn=21, n_draws=4)
    posterior = model.fit(U[:700], response(U[:700]), rng=0)
    errors = np.abs(posterior.mean(NEW) - response(NEW))
    assert errors.max() < 0.7 and np.mean(errors > 0.01) < 0.03


def test_a_draw_that_misplaces_unseen_runs_gets_a_nugget_of_their_size():
    seen = TrainingSubset(
        make_runs(U, response(U)), np.flatnonzero(np.abs((U - 0.5) @ NORMAL - 0.1) > 0.05)[:200]
    )
    right, wrong = (stepped_chain(200, NORMAL, 0.0, offset).model() for offset in (0.1, 0.14))
    for model in (right, wrong):
        seen.inflate_nugget(model, None)
    assert unpack(right, 3).nugget == 0 < unpack(wrong, 3).nugget


@pytest.mark.parametrize("axes", [(1, 1, 1), (1.3, 0.7, 1)], ids=["sphere", "ellipsoid"])
def test_slants_follow_a_curved_front(axes):
    def front(U):
        return np.tanh(6 * (np.linalg.norm((U - [-0.1, 1.1, -0.2]) * axes, axis=1) - 1.1))

    errors = [
        np.abs(model.fit(U[:70], front(U[:70]), rng=0).mean(NEW) - front(NEW)).mean()
        for model in (be.AdaptiveGP(), be.AdaptiveGP(without=("slants", "ridges")))
    ]
    assert errors[0] < errors[1] / 2
