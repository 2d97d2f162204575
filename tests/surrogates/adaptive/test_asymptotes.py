"""Narrow hills and wells, around which the response decays to a level."""

import numpy as np
import pytest

import bayesego as be
from bayesego.surrogates.adaptive.asymptotes import asymptotes
from bayesego.surrogates.adaptive.layout import unpack

QUICK = be.AdaptiveGP(effort="quick")
SQUARE = [(0, 1)] * 2


def hill(U):
    return np.exp(-(((U - [0.45, 0.55]) @ [[10.0, 2.4], [-7.5, 3.2]]) ** 2).sum(axis=1))


def levels(U, y):
    return asymptotes(U, (y - y.min()) / np.ptp(y))


@pytest.mark.parametrize(("offset", "height"), [(0.0, 1.0), (40.0, -7.0)])
def test_a_narrow_hill_or_well_is_predicted_far_better_than_by_a_constant(offset, height):
    new = np.random.default_rng(0).random((400, 2))
    for seed in range(6):
        U = be.designs.random_lhd(25, 2, rng=seed)
        posterior = QUICK.fit(U, offset + height * hill(U), bounds=SQUARE, rng=0)
        errors = (posterior.mean(new) - offset) / height - hill(new)
        assert np.sqrt(np.mean(errors**2)) < 0.6 * hill(new).std()


def test_levels_are_found_on_either_side():
    U = be.designs.random_lhd(40, 2, rng=0)
    assert levels(U, hill(U)) == ["least"]
    assert levels(U, 3 - hill(U)) == ["greatest"]
    assert levels(U, np.tanh(30 * (U[:, 0] - 0.5))) == ["least", "greatest"]


def test_a_plateau_or_a_skewed_response_has_no_asymptote():
    U = be.designs.random_lhd(40, 2, rng=0)
    assert levels(U, np.maximum(U[:, 0], 0.5)) == []
    assert levels(U, np.exp(6 * U[:, 0])) == []


def test_runs_piled_on_a_minimum_neither_make_a_level_nor_hide_one():
    pile = [0.45, 0.55] + 1e-4 * np.random.default_rng(0).standard_normal((200, 2))
    U = np.vstack([be.designs.random_lhd(25, 2, rng=0), pile])
    assert levels(U, ((U - [0.45, 0.55]) ** 2).sum(axis=1)) == []
    assert levels(U, -hill(U)) == ["greatest"]


def test_parts_that_the_user_names_keep_their_priors():
    U = be.designs.random_lhd(25, 2, rng=0)
    priors = {"patches": {"chance": 0.99}, "warp": {"chance": 1, "strength": 1.0}}
    models = unpack(QUICK.replace(priors=priors).fit(U, -hill(U), rng=0).models, 2)
    assert models.patches.on.any()
    assert not models.ridges.on.any()
    assert models.warp == pytest.approx(1.0)
