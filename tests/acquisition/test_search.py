"""The search for the highest score."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesego as be
from bayesego.acquisition.candidates import Region, is_among
from bayesego.acquisition.search import Search
from bayesego.errors import Exhausted
from bayesego.space import Space


def cube(dim, taken):
    return Region(Space({f"x{j}": (0.0, 1.0) for j in range(dim)}), np.array(taken, dtype=float))


def maximise(score, region, search=None, seed=0, **options):
    rng = np.random.default_rng(seed)
    return (search or Search()).maximise(score, region, region.taken, rng, **options)


@pytest.mark.parametrize("value", [0.0, -np.inf, np.nan])
def test_without_a_preference_the_farthest_point_wins(value):
    u, top = maximise(lambda U: np.full(len(U), value), cube(1, [[0.0], [0.2], [1.0]]))
    assert_allclose(u, 0.6, atol=0.01)
    assert top == (0.0 if value == 0 else -np.inf)


def test_a_weight_counts_where_the_score_is_silent():
    def weight(U):
        return np.where(U[:, 0] < 0.2, 0.0, -np.inf)

    region = cube(1, [[0.0], [0.2], [1.0]])
    u, _ = maximise(lambda U: np.full(len(U), -np.inf), region, log_weights=[weight])
    assert_allclose(u, 0.1, atol=0.01)


def test_a_run_is_never_repeated():
    region = cube(2, [[1.0, 1.0], [0.3, 0.4]])
    u, _ = maximise(lambda U: U.sum(axis=1), region)
    assert not is_among(u[None], region.taken)[0]
    assert_allclose(u, 1.0, atol=1e-3)


def test_a_finite_space_is_used_up_and_then_refused():
    space, taken = Space({"n": be.Integer(1, 3)}), np.empty((0, 1))
    for _ in range(3):
        taken = np.vstack([taken, maximise(lambda U: U[:, 0], Region(space, taken))[0]])
    assert [x["n"] for x in space.decode(taken)] == [3, 2, 1]
    with pytest.raises(Exhausted):
        maximise(lambda U: U[:, 0], Region(space, taken))


@pytest.mark.parametrize("seed", range(3))
def test_a_peak_beside_the_best_run_is_pinned_in_four_dimensions(seed):
    peak = np.array([0.31, 0.52, 0.73, 0.44])
    region = cube(4, [peak + 1e-3, [0.9] * 4])
    u, _ = maximise(lambda U: -np.linalg.norm(U - peak, axis=1), region, seed=seed)
    assert np.linalg.norm(u - peak) < 1e-4


def test_a_thin_slanted_valley_is_followed():
    along = np.array([0.6, 0.48, 0.64])

    def score(U):
        t = (U - 0.5) @ along
        return -((t - 0.2) ** 2) - 1e4 * ((U - 0.5 - np.outer(t, along)) ** 2).sum(axis=1)

    u, _ = maximise(score, cube(3, 0.5 + np.outer([0.1, 0.05, -0.02, -0.1], along)))
    assert_allclose(u, 0.5 + 0.2 * along, atol=0.005)


def test_lhd_scores_one_latin_hypercube_and_nothing_else():
    seen = []

    def score(U):
        seen.append(U)
        return -U.sum(axis=1)

    u, _ = maximise(score, cube(2, [[0.5, 0.5]]), Search("lhd", 50))
    (U,) = seen
    assert_array_equal(np.sort(np.floor(50 * U), axis=0).T, [np.arange(50)] * 2)
    assert_array_equal(u, U[U.sum(axis=1).argmin()])


def test_bad_settings_are_refused():
    with pytest.raises(be.InputError, match="Did you mean 'local'"):
        Search("locale")
    with pytest.raises(be.InputError, match="n_candidates"):
        Search(n_candidates=0)


def test_landmarks_are_tried():
    spot = np.array([[0.83, 0.17, 0.66]])
    search = Search(landmarks=lambda U, rng: spot)
    u, _ = maximise(lambda U: 1.0 * is_among(U, spot), cube(3, [[0.1] * 3]), search)
    assert_array_equal(u, spot[0])
