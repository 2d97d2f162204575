import itertools

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from bayesego import designs
from bayesego.errors import InputError

LATIN = [name for name in designs.__all__ if name.endswith("_lhd") and "array" not in name]


def is_latin(points):
    n = len(points)
    return (np.sort(np.floor(n * points), axis=0) == np.arange(n)[:, None]).all()


def maxpro_sum(points):
    return sum(1 / np.prod((a - b) ** 2) for a, b in itertools.combinations(points, 2))


def every_hypercube(n):
    levels = (np.arange(n) + 0.5) / n
    return [np.column_stack([levels, order]) for order in itertools.permutations(levels)]


@pytest.mark.parametrize("name", LATIN)
@pytest.mark.parametrize(("n", "dim"), [(1, 1), (1, 3), (2, 2), (4, 6), (7, 1), (12, 3)])
def test_each_kind_is_latin_and_repeatable(name, n, dim):
    points = getattr(designs, name)(n, dim, rng=3)
    assert points.shape == (n, dim)
    assert is_latin(points)
    np.testing.assert_array_equal(points, getattr(designs, name)(n, dim, rng=3))


@pytest.mark.parametrize("seed", range(3))
def test_annealing_finds_the_optimum_that_enumeration_finds(seed):
    cubes = every_hypercube(7)
    farthest = max(pdist(cube).min() for cube in cubes)
    assert pdist(designs.maximin_lhd(7, 2, rng=seed)).min() == pytest.approx(farthest)
    least = min(map(maxpro_sum, every_hypercube(6)))
    assert maxpro_sum(designs.maxpro_lhd(6, 2, rng=seed)) == pytest.approx(least)


@pytest.mark.parametrize(("n", "dim"), [(20, 2), (30, 5)])
def test_each_kind_is_best_by_its_own_measure(n, dim):
    found = {name: designs.quality(getattr(designs, name)(n, dim, rng=0)) for name in LATIN}
    del found["symmetric_lhd"]  # maximin too
    assert max(found, key=lambda name: found[name].min_distance) == "maximin_lhd"
    assert min(found, key=lambda name: found[name].maxpro) == "maxpro_lhd"
    assert min(found, key=lambda name: found[name].rms_correlation) == "low_correlation_lhd"
    assert found["uniform_lhd"].discrepancy < 0.7 * found["random_lhd"].discrepancy


def test_corners_come_last_and_are_kept_away_from():
    points = designs.maximin_lhd(9, 2, rng=0, corners=True)
    np.testing.assert_array_equal(points[-2:], [[0, 0], [1, 1]])
    assert is_latin(points[:-2])
    farthest = max(pdist(np.vstack([cube, points[-2:]])).min() for cube in every_hypercube(7))
    assert pdist(points).min() == pytest.approx(farthest)
    assert designs.maximin_lhd(2, 3, corners=True).tolist() == [[0, 0, 0], [1, 1, 1]]


def test_seeds_give_different_designs_in_one_dimension():
    a, b = (np.sort(designs.maximin_lhd(8, 1, rng=seed), axis=0) for seed in (0, 1))
    assert not np.allclose(a, b)
    np.testing.assert_allclose(np.diff(a, axis=0), 1 / 8)


@pytest.mark.parametrize("n", [20, 21])
def test_a_symmetric_design_holds_its_reflection_and_is_spread(n):
    points = designs.symmetric_lhd(n, 4, rng=0)
    ordered = points[points[:, 0].argsort()]
    np.testing.assert_allclose(ordered, 1 - ordered[::-1])
    assert pdist(points).min() > 0.9 * pdist(designs.maximin_lhd(n, 4, rng=0)).min()


def test_an_orthogonal_array_fills_every_pair_of_inputs():
    points = designs.orthogonal_array_lhd(25, 6, rng=0)
    assert is_latin(points)
    for pair in itertools.combinations(np.floor(5 * points).T, 2):
        assert len(set(zip(*pair, strict=True))) == 25
    with pytest.raises(InputError, match="Use 25 or 49"):
        designs.orthogonal_array_lhd(30, 6)


@pytest.mark.parametrize("sequence", [designs.sobol, designs.halton])
def test_a_sequence_can_be_continued(sequence):
    points = sequence(50, 3, rng=0)
    np.testing.assert_array_equal(points[:20], sequence(20, 3, rng=0))
    assert qmc.discrepancy(points) < 0.5 * ((5 / 4) ** 3 - (13 / 12) ** 3) / 50  # random points'


def test_quality_of_a_design_worked_by_hand():
    found = designs.quality([[0.1, 0.1], [0.4, 0.5], [0.9, 0.9]])
    assert found.min_distance == pytest.approx(0.5)
    assert found.maxpro == pytest.approx(np.mean([0.12**-2, 0.64**-2, 0.2**-2]) ** 0.5)
    assert found.max_correlation == pytest.approx(0.32 / (0.32 * 0.98 / 3) ** 0.5)
    assert found.is_latin
    assert not designs.quality([[0.1], [0.2]]).is_latin


@pytest.mark.parametrize(("n", "dim"), [(0, 2), (2.5, 2), (5, 0), (5001, 2)])
def test_wrong_sizes(n, dim):
    with pytest.raises(InputError, match=r"The number of|limit of 5,000"):
        designs.maximin_lhd(n, dim)
