"""Samples of thin regions against exact enumeration, or against exact samplers."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesego as be
from bayesego.space import Space
from tests.cli.running import bayesego

N = 4000
RNG = np.random.default_rng(1)


def named(*inputs):
    return {f"k{j}": input_ for j, input_ in enumerate(inputs)}


def ordered(dim, sign="<="):
    return [f"k{j} {sign} k{j + 1}" for j in range(dim - 1)]


def total(dim, value):
    return [" + ".join(f"k{j}" for j in range(dim)) + f" == {value}"]


def sample(inputs, constraints, n=N):
    space = Space(inputs, constraints)
    points = space.decode(space.sample(n, 0))
    assert space.contains(points).all()
    return pd.DataFrame(points).to_numpy(float)


def assert_alike(X, exact, tolerance=0.06):
    """A thin region rests on 1,000 points, whose distribution functions err by up to 0.06."""
    for ours, theirs in zip([*X.T, X.std(axis=1)], [*exact.T, exact.std(axis=1)], strict=True):
        gap = stats.ks_2samp(ours.round(9), theirs.round(9), method="asymp").statistic
        assert gap < tolerance


@pytest.fixture(scope="module")
def ladders():
    """Every way to put twelve integers from 0 to 5 in order."""
    return np.array(list(itertools.combinations_with_replacement(range(6), 12)))


LADDER = named(*[be.Integer(0, 5)] * 12)


def test_ordered_integers(ladders):
    assert_alike(sample(LADDER, ordered(12)), ladders)


def test_first_designs_and_the_design_command_cover_ordered_integers(ladders):
    runs = be.Campaign(LADDER, constraints=ordered(12), rng=0).ask(34)
    options = [f"-b{k}=0:5:int" for k in LADDER] + [f"--constraint={c}" for c in ordered(12)]
    rows = bayesego("design", "-n", 34, "--seed", 0, *options).rows
    for X in (pd.DataFrame([run.x for run in runs]).to_numpy(), rows.to_numpy()):
        assert len(np.unique(X, axis=0)) == 34
        assert (np.diff(X) >= 0).all()
        np.testing.assert_allclose(X.mean(axis=0), ladders.mean(axis=0), atol=0.2)
        np.testing.assert_allclose(X.std(axis=0), ladders.std(axis=0), atol=0.2)


@pytest.mark.parametrize(
    ("high", "dim", "constraints", "holds"),
    [
        (5, 7, total(7, 4), lambda X: X.sum(axis=1) == 4),
        (30, 3, ["6*k0 + 10*k1 + 15*k2 == 301"], lambda X: X @ [6, 10, 15] == 301),
        (7, 6, ordered(6, "<"), lambda X: (np.diff(X) > 0).all(axis=1)),
        (
            9,
            4,
            [*total(4, 12), "k0 == 2*k1"],
            lambda X: (X.sum(1) == 12) & (X[:, 0] == 2 * X[:, 1]),
        ),
    ],
)
def test_every_allowed_combination_is_equally_likely(high, dim, constraints, holds):
    grid = np.indices([high + 1] * dim).reshape(dim, -1).T
    found, counts = np.unique(
        sample(named(*[be.Integer(0, high)] * dim), constraints), axis=0, return_counts=True
    )
    np.testing.assert_array_equal(found, grid[holds(grid)])
    # The walks start from a quarter as many points, which may raise the variance fivefold.
    assert stats.chi2.sf(stats.chisquare(counts).statistic / 5, len(counts) - 1) > 1e-3


def test_ordered_reals():
    assert_alike(sample(named(*[(0, 1)] * 8), ordered(8)), np.sort(RNG.random((10_000, 8))))


@pytest.mark.parametrize(("dim", "cap"), [(3, 1), (30, 1), (4, 0.3), (6, 0.35)])
def test_mixtures_are_uniform_on_their_simplex(dim, cap):
    exact = np.random.default_rng(1).dirichlet([1] * dim, 10_000 if cap == 1 else 300_000)
    assert_alike(sample(named(*[(0, cap)] * dim), total(dim, 1)), exact[exact.max(axis=1) <= cap])


def test_a_mixture_of_an_integer_and_reals_weighs_each_count_by_its_room():
    X = sample(named(be.Integer(0, 3), (0, 4), (0, 4)), total(3, 4))
    np.testing.assert_allclose(
        np.bincount(X[:, 0].astype(int)) / N, [0.4, 0.3, 0.2, 0.1], atol=0.03
    )


def test_a_log_scale_favours_no_share_of_a_mixture():
    X = sample(named(*[be.Real(0.01, 1, log=True)] * 3), total(3, 1))
    np.testing.assert_allclose(np.bincount(X.argmax(axis=1)) / N, 1 / 3, atol=0.04)


def test_separate_islands_get_their_shares():
    near = [f"max({', '.join(f'abs(k{j} - {c})' for j in range(4))})" for c in (0.2, 0.7)]
    X = sample(named(*[(0, 1)] * 4), [f"min({near[0]} / 0.02, {near[1]} / 0.03) <= 1"])
    assert (X[:, 0] > 0.5).mean() == pytest.approx(81 / 97, abs=0.05)


@pytest.mark.parametrize("constraints", [["k0 <= 0"], ["k0 + k1 <= 1", "k0 + k1 >= 1"]])
def test_a_region_without_volume_is_still_found(constraints):
    assert np.ptp(sample(named((0, 1), (0, 1)), constraints, 50)[:, 1]) > 0.5


@pytest.mark.parametrize("constraints", [total(2, 7), ["2*k0 + 2*k1 == 3"], ["k0 < k1 < k0"]])
def test_an_empty_region_is_refused(constraints):
    with pytest.raises(be.InputError, match="No point"):
        sample(named(be.Integer(0, 3), be.Integer(0, 3)), constraints)
