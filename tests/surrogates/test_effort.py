"""`effort`: who gets which, and that cores change no result."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import bayesego as be
from bayesego import parallel
from bayesego.surrogates.compose.transformed import with_transform
from bayesego.surrogates.data import prepare
from bayesego.surrogates.effort import effort_of, hurried, more_effort, replace_stuck_chains

U = be.designs.random_lhd(14, 2, rng=0)
Y = np.sin(4 * U).sum(axis=1)
SAMPLED = pytest.mark.parametrize("kind", [be.Auto, be.GP, be.TreedGP, be.BART])


@SAMPLED
def test_a_fit_is_standard_unless_it_is_one_of_many(kind):
    assert effort_of(kind(), warm=False) == effort_of(kind(n_burn=9, thin=7), False) == "standard"
    assert effort_of(kind(), warm=True) == "quick"
    assert hurried(with_transform(kind(), "log")).effort == "quick"
    assert effort_of(hurried(kind(effort="thorough")), warm=True) == "thorough"
    assert [more_effort(kind(effort=e)) for e in ("quick", None)] == ["standard", "thorough"]
    assert more_effort(kind(effort="thorough")) is more_effort(kind(thin=7)) is None
    with pytest.raises(be.InputError, match="thorough"):
        kind(effort="through")


@pytest.mark.parametrize("kind", [be.Auto, be.GP, be.TreedGP])
def test_more_effort_makes_longer_chains(kind):
    data = prepare(U, Y, None)
    plans = [kind(effort=e).chain_lengths(data) for e in ("quick", "standard", "thorough")]
    quick, standard, thorough = (plan["n_draws"] * plan["thin"] for plan in plans)
    assert quick < standard <= thorough / 4


def test_a_campaign_steps_quickly_and_gives_a_standard_emulator():
    campaign = be.Campaign([(0, 1)] * 2, surrogate="gp", n_init=0, rng=0)
    campaign.extend(U, Y)
    campaign.max_improvement()
    assert campaign._look().models.fits["y"].surrogate.effort == "quick"
    assert campaign.emulator().posterior.surrogate.effort is None


def test_stuck_starts_give_way_to_good_ones_and_fair_ones_stay():
    assert replace_stuck_chains(np.array([-3.0, 0.0, -200.0, -np.inf]), 20) == [1, 0, 1, 0]


@SAMPLED
def test_the_number_of_cores_changes_nothing(kind, monkeypatch):
    points, found = np.random.default_rng(0).random((3000, 2)), []
    for cores in (1, 3):
        monkeypatch.setattr(parallel.cores, "available_cores", lambda cores=cores: cores)
        posterior = kind(effort="standard", n_burn=12, n_draws=16, thin=1).fit(U, Y, rng=0)
        found.append([posterior.mean(points), *posterior.interval(points)])
    assert_array_equal(*found)
