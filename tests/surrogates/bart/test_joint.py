"""The whole sweep, with several trees and unknown sigma, against simulation from the prior."""

import numpy as np
import pytest
from scipy import stats

from bayesego.surrogates.bart.chain import Chain, Draws
from bayesego.surrogates.bart.model import Prior
from tests.surrogates.bart import twins

pytestmark = pytest.mark.proof

N_CUTS, NEW_POINT = np.array([12, 2]), [5, 1]


def design(n_rows, rng):
    """The rows' bins, and the same with one more point at the end."""
    bins = rng.integers(N_CUTS + 1, size=(n_rows, 2))
    return bins, np.vstack([bins, NEW_POINT])


def summary(sigma, surface, uses, z):
    """Not sigma^2 itself, whose prior variance is infinite."""
    at_new, uses = surface[:, -1], np.asarray(uses)
    terms = [np.log(sigma), uses.sum(axis=1), *uses.T, at_new, at_new**2, surface[:, 0] * z]
    return np.column_stack(terms)


@pytest.mark.parametrize("n_draws", [15_000, pytest.param(200_000, marks=pytest.mark.slow)])
def test_alternating_sweeps_and_new_data_keeps_the_prior(n_draws):
    """Geweke (2004), J. Amer. Statist. Assoc. 99, 799-804."""
    rng = np.random.default_rng(4)
    prior = Prior(n_trees=3, tau=0.3, nu=3.0, lam=0.3)
    bins, points = design(10, rng)

    independent = [twins.prior_draw(prior, N_CUTS, bins, points, rng) for _ in range(n_draws)]
    sigma, surface, uses = map(np.array, zip(*independent, strict=True))
    first_z = surface[:, 0] + sigma * rng.standard_normal(n_draws)
    expected, error = twins.mean_and_error(summary(sigma, surface, uses, first_z))

    z = np.zeros(len(bins))
    chain = Chain(bins, N_CUTS, z, prior, 0.5, rng)
    residual, steps, first_z = chain.model.residual[: len(z)], [], []
    for _ in range(200 + n_draws):
        steps.append(chain.sample(1, 2, 1))
        noise = chain.sigma * rng.standard_normal(len(z))
        z += noise - residual
        residual[:] = noise
        first_z.append(z[0])
    draws = Draws(*map(np.concatenate, zip(*steps[200:], strict=True)))
    on_axis = (draws.nodes["axis"][:, None] == [0, 1]) & (draws.nodes["cut"] > 0)[:, None]
    uses = np.add.reduceat(on_axis.astype(int), np.cumsum(draws.n_nodes) - draws.n_nodes)
    found = summary(draws.sigma, twins.surfaces(draws, points), uses, first_z[200:])

    twins.assert_mean(found, expected, expected_error=error, precision=0.05)


@pytest.mark.parametrize(
    ("n_rows", "n_trees", "thin", "n_fits"),
    [
        (70, 4, 20, 400),  # more rows than one word holds
        pytest.param(10, 3, 20, 3000, marks=pytest.mark.slow),
        pytest.param(70, 20, 30, 2000, marks=pytest.mark.slow),
    ],
)
def test_the_truth_has_a_uniform_rank_among_the_draws(n_rows, n_trees, thin, n_fits):
    """Simulation-based calibration: Talts et al. (2018), arXiv:1804.06788."""
    rng = np.random.default_rng(5)
    prior = Prior(n_trees=n_trees, tau=0.5 / np.sqrt(n_trees), nu=3.0, lam=0.2)
    bins, points = design(n_rows, rng)
    ranks = []
    for _ in range(n_fits):
        true_sigma, true_surface, _ = twins.prior_draw(prior, N_CUTS, bins, points, rng)
        z = rng.normal(true_surface[:-1], true_sigma)
        draws = Chain(bins, N_CUTS, z, prior, 0.5, rng).sample(99, 500, thin)
        sigma = np.append(true_sigma, draws.sigma)
        surface = np.vstack([true_surface, twins.surfaces(draws, points)])
        fit = -n_rows * np.log(sigma) - ((z - surface[:, :-1]) ** 2).sum(axis=1) / (2 * sigma**2)
        # All three are continuous, so there are no ties to break.
        ranks.append([(values[1:] < values[0]).sum() for values in (sigma, surface[:, -1], fit)])
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column // 10, minlength=10)).pvalue > 0.001
