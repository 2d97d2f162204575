import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist, pdist

from bayesego import designs
from bayesego.designs.variance import log_power_mean
from bayesego.errors import InputError

GRID = np.stack(np.meshgrid(*2 * [np.linspace(0, 1, 41)]), axis=-1).reshape(-1, 2)


def kriging_variance(points, at, lengthscale):
    """The textbook form, without the bordered matrix."""

    def matern(U, V):
        r = cdist(U / lengthscale, V / lengthscale)
        return (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)

    inverse, k = np.linalg.inv(matern(points, points)), matern(points, at)
    return 1 - (k * (inverse @ k)).sum(0) + (1 - inverse.sum(0) @ k) ** 2 / inverse.sum()


@pytest.mark.parametrize("power", [1, 16])
def test_the_criterion_and_its_gradient(power):
    points, at = 3 * designs.maximin_lhd(6, 2, rng=0), 3 * GRID[::7]

    def exact(flat):
        return np.log(np.mean(kriging_variance(flat.reshape(-1, 2), at, 1.0) ** power)) / power

    value, gradient = log_power_mean(points, at, power)
    assert value == pytest.approx(exact(points.ravel()), abs=1e-6)
    np.testing.assert_allclose(gradient.ravel(), approx_fprime(points.ravel(), exact), atol=1e-5)


def test_each_design_wins_on_its_own_criterion():
    found = [make(10, 2, lengthscale=0.5, rng=0) for make in (designs.imspe, designs.mmspe)]
    found.append(designs.maximin_lhd(10, 2, rng=0))
    variances = np.array([kriging_variance(points, GRID, 0.5) for points in found])
    assert variances.mean(axis=1).argmin() == 0
    assert variances.max(axis=1).argmin() == 1


def test_an_input_with_a_short_length_scale_gets_evenly_spaced_values():
    points = designs.imspe(8, 2, lengthscale=[0.1, 5], rng=0)
    np.testing.assert_allclose(np.diff(np.sort(points[:, 0])), 1 / 8, atol=0.02)


@pytest.mark.parametrize("kind", designs.augmenting.KINDS)
def test_new_points_go_where_there_are_none(kind):
    crowded = designs.maximin_lhd(12, 2, rng=0) * [0.5, 1]
    added = designs.augment(crowded, 4, kind=kind, rng=0)
    assert added.shape == (4, 2)
    assert (added[:, 0] > 0.5).all()
    assert added.max() <= 1
    assert pdist(added).min() > 0.2


def test_one_maximin_point_goes_to_the_largest_hole():
    design = designs.random_lhd(15, 2, rng=1)
    room = cdist(designs.augment(design, 1, rng=0), design).min()
    assert room > 0.9 * cdist(GRID, design).min(axis=1).max()


def test_doubling_a_hypercube_keeps_it_latin():
    design = designs.random_lhd(10, 3, rng=0)
    whole = np.vstack([design, designs.augment(design, 10, kind="latin", rng=0)])
    assert designs.quality(whole).is_latin


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        ([[0.5, np.nan]], {}, "finite numbers"),
        ([[0.5, 0.5]], {"kind": "sobol"}, "Choose from"),
        ([[0.5, 0.5]], {"kind": "imspe", "lengthscale": [1, 2, 3]}, "1 or 2 positive"),
        ([[0.5, 0.5]], {"lengthscale": 1}, "no lengthscale"),
    ],
)
def test_wrong_arguments(design, options, message):
    with pytest.raises(InputError, match=message):
        designs.augment(design, 2, **options)
