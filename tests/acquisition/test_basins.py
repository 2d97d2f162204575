"""Leaving a basin that is refined."""

import numpy as np
from numpy.testing import assert_array_equal

from bayesego.acquisition.basins import basin_floors, find_restart
from bayesego.acquisition.candidates import Region
from bayesego.acquisition.search import Search
from bayesego.space import Fidelity, Space
from tests.campaign.fakes import FixedGP


def wells(U):
    return -np.exp(-(((U[:, 0] - 0.2) / 0.1) ** 2)) - 0.9 * np.exp(-(((U[:, 0] - 0.8) / 0.1) ** 2))


def bowl(U):
    return (U[:, 0] - 0.2) ** 2


def ranked(f, places):
    U = np.array(places)[:, None]
    U = U[np.argsort(f(U))]
    return U, f(U)


def next_run(f, places, gain):
    U, y = ranked(f, places)
    posterior = FixedGP(scale=0.2).fit(U, y, bounds=[(0, 1)])
    region, rng = Region(Space({"x": (0.0, 1.0)}), np.c_[places]), np.random.default_rng(0)
    restart = find_restart(posterior, U, y, U[0] + 1e-3, gain, region, rng)
    return restart and Search().maximise(restart.score, region, restart.anchors, rng)[0][0]


RUNS = [0.0, 0.1, 0.3, 0.45, 0.6, 0.73, 0.9, 1.0, 0.19, 0.2, 0.21]


def test_each_other_basin_has_one_floor():
    U, y = ranked(wells, RUNS)
    assert_array_equal(U[basin_floors(U, y, wells)], [[0.73]])
    assert not len(basin_floors(*ranked(bowl, RUNS), bowl))


def test_it_stays_while_there_is_much_to_gain():
    assert next_run(wells, RUNS, gain=0.1) is None


def test_it_descends_into_the_next_basin():
    assert 0.74 < next_run(wells, RUNS, gain=1e-5) < 0.85


def test_it_returns_to_the_best_basin_after_waits_that_grow():
    others = [0.0, 0.1, 0.3, 0.45, 0.6, 0.73, 0.9, 1.0]

    def stays(tries, waited):
        places = [*others[waited:], 0.2, *tries, *others[:waited]]
        return next_run(wells, places, gain=1e-5) is None

    assert not stays([], 2) and stays([], 3)
    assert not stays([0.19, 0.21], 4) and stays([0.19, 0.21], 5)


def test_with_no_other_basin_it_polishes_and_only_then_explores():
    assert next_run(bowl, RUNS, gain=1e-5) is None
    assert np.abs(next_run(bowl, RUNS, gain=0.0) - np.array(RUNS)).min() > 0.03


def test_cheap_runs_do_not_count_as_waiting():
    U, y = ranked(wells, RUNS)
    U, places = np.c_[U, np.ones(len(U))], np.c_[RUNS, np.ones(len(RUNS))]
    posterior = FixedGP(scale=0.2).fit(U, y, bounds=[(0, 1)] * 2)
    space = Space({"x": (0.0, 1.0), "level": Fidelity({"low": 0.1, "high": 1})}).at_top()

    def leaves(level):
        since = np.c_[np.linspace(0.4, 0.55, 9), np.full(9, level)]
        region, rng = Region(space, np.vstack([places, since])), np.random.default_rng(0)
        return find_restart(posterior, U, y, U[0] + 1e-3, 1e-5, region, rng) is not None

    assert leaves(level=0.0) and not leaves(level=1.0)
