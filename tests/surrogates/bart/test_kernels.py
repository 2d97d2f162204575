"""The small parts of the sampler, against known values and plain NumPy."""

import math

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from bayesego import BART
from bayesego.surrogates.bart import bitsets, variates
from bayesego.surrogates.bart.chain import Chain
from bayesego.surrogates.bart.forests import Forests, as_nodes
from bayesego.surrogates.bart.model import Prior, build_model, log_marginal, tabulate_laws
from bayesego.surrogates.bart.moves import log_birth_ratio
from bayesego.surrogates.bart.scaling import Grid
from bayesego.surrogates.bart.sweeps import draw_sigma
from bayesego.surrogates.bart.trees import NODE
from tests.surrogates.bart import twins

R = np.array([0.1, 0.2, -0.05, -0.15, -0.1])


def unit_model(factor=1.0):
    """Called from Python, the inlined functions run as they are written."""
    prior = Prior(n_trees=1, tau=0.05, nu=3.0, lam=0.001, small_node_factor=factor)
    model = build_model(np.arange(5)[:, None], np.array([1000]), R, prior)
    model = model._replace(laws=model.laws.view(np.recarray))
    tabulate_laws(model.laws, 0.1, 0.05)
    return model


def test_marginal_likelihood_and_leaf_law():
    laws = unit_model().laws
    found = [log_marginal(laws, *leaf) for leaf in [(5, 0.0), (2, 0.3), (3, -0.3)]]
    assert_allclose(found, [-0.4054651, 0.5472674, 0.3630492], atol=1e-7)
    assert_allclose([laws[2].shrink * 0.3, laws[2].sd], [0.05, 0.0408248], atol=1e-7)


@pytest.mark.parametrize(("factor", "ratio"), [(1.0, 20.589229), (0.001, 35.395990)])
def test_ratio_of_a_birth_at_the_root(factor, ratio):
    nodes = np.zeros(3, NODE).view(np.recarray)
    nodes["count"], nodes["total"], nodes["depth"] = [5, 2, 3], [0, 0.3, -0.3], [0, 1, 1]
    nodes["n_axes"] = 1
    assert math.exp(log_birth_ratio(unit_model(factor), *nodes, 1, 1)) == pytest.approx(ratio)


def test_noise_variance_is_the_sum_of_squares_over_chi_squared():
    assert draw_sigma(unit_model().residual, 3 * 0.001, 8.0) ** -2 == pytest.approx(90.90909)


@numba.njit
def many_variates(stream, n):
    out = np.empty((3, n))
    for i in range(n):
        out[0, i] = variates.normal(stream)
        out[1, i] = variates.exponential(stream)
        out[2, i] = variates.integer(stream, 7)
    return out


def test_variates_follow_their_laws_into_the_tails():
    stream = variates.new_stream(np.random.default_rng(0))
    normal, exponential, integer = samples = many_variates(stream, 4_000_000)
    tail = np.array([0, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3])
    edges = np.concatenate([tail, np.linspace(0.01, 0.99, 99), 1 - tail[::-1]])
    for values, law in [(normal, stats.norm), (exponential, stats.expon)]:
        counts = np.histogram(values, law.ppf(edges))[0]
        assert stats.chisquare(counts, len(values) * np.diff(edges)).pvalue > 0.001
    assert stats.chisquare(np.bincount(integer.astype(int), minlength=7)).pvalue > 0.001
    assert np.abs(np.corrcoef(samples) - np.eye(3)).max() < 4.5 / np.sqrt(len(normal))


def split_and_add(rows, bins, cut, values):
    left, right = np.empty_like(rows), np.empty_like(rows)
    count = bitsets.split_rows(rows, bins, cut, left, right)
    return count, bitsets.add_to_rows(values, left, 2.0), bitsets.sum_rows(values, right)


def count_and_add(members):
    values = bitsets.local_values()
    for i in range(64):
        values[i] = i
    bitsets.add_to_word(values, members, 0.5)
    return [values[i] for i in range(64)]


@pytest.mark.parametrize("mask_registers", [False, True])
def test_bitsets_act_as_boolean_masks_on_either_kind_of_processor(mask_registers, monkeypatch):
    monkeypatch.setattr(bitsets, "_has_mask_registers", lambda context: mask_registers)
    compiled = numba.njit(split_and_add)
    for n in [1, 32, 33, 63, 64, 65, 96, 97, 128, 1000]:
        rng = np.random.default_rng(n)
        bins, values = rng.integers(32_001, size=n), rng.standard_normal(n)
        left, held = bins < 20_000, bitsets.padded(values, np.float64)
        found = compiled(bitsets.all_rows(n), bitsets.padded(bins, np.int16), 20_000, held[:n])
        assert_allclose(found, [left.sum(), (values[left] + 2).sum(), values[~left].sum()])
        assert_array_equal(held[:n], values + 2 * left)
        assert not held[n:].any()
    members = np.packbits(left[:64], bitorder="little").view(np.uint64)[0]
    assert_array_equal(numba.njit(count_and_add)(members), np.arange(64) + 0.5 * left[:64])


def test_ordering_neighbours_together_leaves_a_corner_in_few_words():
    bins = np.random.default_rng(0).integers(1001, size=(5000, 2))
    order = bitsets.neighbours_together(bins)
    assert_array_equal(np.sort(order), np.arange(len(bins)))
    in_corner = np.flatnonzero((bins[order] < 300).all(axis=1))
    assert len(np.unique(in_corner // bitsets.WORD)) < 0.25 * bitsets.n_words(len(bins))


def test_bins_count_the_cuts_below():
    rng = np.random.default_rng(0)
    grid = Grid.spanning(np.array([[-0.5, 0.0, 0.3], [1.25, 1.0, 0.3]]), 1000)
    points = np.vstack([rng.uniform(-1, 2, (500, 3)), [[-1e308] * 3, [1e308] * 3]])
    for axis, n_cuts in enumerate([1000, 1000, 0]):
        cuts = grid.position(axis, np.arange(1, n_cuts + 1))
        assert_array_equal(grid.bins(points)[:, axis], np.searchsorted(cuts, points[:, axis]))
    assert_allclose(grid.position(1, np.array([1, 1000])), [1 / 1001, 1000 / 1001])


@pytest.fixture(scope="module")
def deep():
    """Two trees for a rough surface: they outgrow their first memory several times."""
    rng = np.random.default_rng(0)
    bins = rng.integers(101, size=(700, 3))
    z = 0.5 * np.sin(bins[:, 0] / 8) * np.cos(bins[:, 1] / 15)
    prior = Prior(n_trees=2, tau=0.3, nu=3.0, lam=1e-4)
    chain = Chain(bins, np.full(3, 100), z, prior, 0.1, rng)
    return bins, z, chain, chain.sample(5, 10_000, 500)


def test_trees_have_no_cap_and_the_running_residual_stays_true(deep):
    bins, z, chain, draws = deep
    assert twins.leaf_counts(draws).max() > 20  # the first memory holds 8
    fit = twins.sum_by_formula(draws.nodes[-draws.n_nodes[-1] :], bins)
    assert_allclose(chain.model.residual[: len(z)], z - fit, atol=1e-11)


@pytest.mark.parametrize("n_points", [1, 64, 333])
def test_prediction_matches_the_formula(deep, n_points):
    draws = deep[-1]
    points = np.random.default_rng(1).integers(101, size=(n_points, 3))
    forests = np.split(draws.nodes, np.cumsum(draws.n_nodes)[:-1])
    expected = [3 + 2 * twins.sum_by_formula(nodes, points) for nodes in forests]
    assert_allclose(Forests(draws.nodes, draws.n_nodes)(points, 3.0, 2.0), expected, atol=1e-12)


@pytest.mark.parametrize(("dim", "n_staircases"), [(1, 1), (3, 3), (30, 1)])
def test_staircases_of_roots_match_the_formula(dim, n_staircases):
    rng = np.random.default_rng(dim)
    X = rng.random((40, dim))
    samples = (
        BART(effort="quick", n_burn=50, n_draws=4, n_cuts=100)
        .fit(X, np.sin(6 * X[:, 0]), rng=0)
        .samples
    )
    nodes = as_nodes(samples["axis"], samples["cut"], samples["value"])
    sizes = samples["n_nodes"].ravel()
    points = rng.integers(110, size=(333, dim))  # some lie beyond the last cut
    expected = [twins.sum_by_formula(own, points) for own in np.split(nodes, np.cumsum(sizes)[:-1])]
    forests = Forests(nodes, sizes)
    assert len(forests.axes) == n_staircases
    assert_allclose(forests(points, 0.0, 1.0), expected, atol=1e-12)
    assert (forests(points[:1], 0.0, 1.0) == forests(points, 0.0, 1.0)[:, :1]).all()
