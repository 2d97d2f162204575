import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, stats

from bayesego._numerics import elementary
from bayesego._numerics.cholesky import backward_solve, cholesky, forward_solve
from bayesego._numerics.simd import LANES, load, store
from bayesego.surrogates.gp.correlation import FAMILIES, correlation
from bayesego.surrogates.gp.paths import prior_path
from bayesego.surrogates.gp.priors import compile_priors, draw_prior, log_prior, parse_prior
from tests.surrogates.gp import reference


@pytest.mark.parametrize(
    ("function", "twin", "x", "atol"),
    [
        (elementary.exp, np.exp, np.linspace(-700, 700, 6400), 0),
        (elementary.log, np.log, np.r_[np.logspace(-300, 300, 640), np.linspace(0.5, 2, 640)], 0),
        (
            elementary.cosine_of_turns,
            lambda x: np.cos(2 * np.pi * x),
            np.linspace(-1, 1, 640),
            2e-15,
        ),
    ],
)
def test_elementary_functions_match_numpy(function, twin, x, atol):
    @numba.njit
    def apply(values):
        for start in range(0, len(values), LANES):
            store(values, start, function(load(values, start)))
        return values

    assert_allclose(apply(x.copy()), twin(x), rtol=1e-15, atol=atol)


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 8, 9, 31, 32, 33, 64, 99])
def test_factor_and_solves_match_lapack(n):
    rng = np.random.default_rng(n)
    A, B = rng.normal(size=(n, n + 3)), rng.normal(size=(37, n))
    root = np.linalg.cholesky(A @ A.T)
    factor, log_determinant = cholesky(A @ A.T)
    assert_allclose(log_determinant, np.log(np.diag(root)).sum(), atol=1e-10)
    solved = B.copy()
    forward_solve(factor, solved)
    assert_allclose(solved, linalg.solve_triangular(root, B.T, lower=True).T, atol=1e-10)
    backward_solve(factor, solved[0])
    assert_allclose(A @ A.T @ solved[0], B[0], atol=1e-9)


@pytest.mark.parametrize("diagonal", [[1, -1, -1, 1], [1, 1, 1, 1, 0], [-1]])
def test_a_matrix_that_is_not_positive_definite_gives_nan(diagonal):
    assert np.isnan(cholesky(np.diag(np.array(diagonal, float)))[1])


@pytest.mark.parametrize("name", FAMILIES)
def test_correlations_match_their_formulas(name):
    points, ranges = np.random.default_rng(0).random((45, 3)), np.array([0.01, 0.5, 30.0])
    power = 1.3 if name == "power_exponential" else 2.0
    expected = reference.correlation(points[:7], points, ranges, name, power)
    assert_allclose(correlation(name, points[:7], points, ranges, 1.3), expected, atol=1e-14)


@pytest.mark.parametrize("name", FAMILIES)
def test_prior_paths_have_the_correlation(name):
    rng, ranges = np.random.default_rng(0), np.array([0.1, 1.0])
    points = np.array([[0.5, 0.5], [0.6, 0.5], [0.5, 0.9], [0.1, 0.2]])
    # Rays from one point, repeated far apart, are many independent samples in each path.
    copies = (points + 1000 * rng.random((200, 1, 2))).reshape(-1, 2)
    values = np.array([prior_path(name, ranges, rng, 1.5)(copies) for _ in range(40)]).reshape(
        -1, 4
    )
    for column, expected in enumerate(correlation(name, points[:1], points, ranges, 1.5)[0]):
        reference.assert_mean((values[:, 0] - values[:, column]) ** 2 / 2, 1 - expected, 0.03)
    reference.assert_mean(values[:, 0] ** 2, 1.0, 0.03)


def test_a_mixture_prior_is_drawn_and_weighed_as_scipy_does():
    given = [("gamma", 2, 30, 2), ("lognormal", 0.5, 0.4), ("loguniform", 2, 9)]
    table = compile_priors([parse_prior("prior", given), 1.0])[0]
    parts = [stats.gamma(2, scale=1 / 30), stats.lognorm(0.4, scale=0.5), stats.loguniform(2, 9)]

    def mixture(method, u):
        return np.dot([0.5, 0.25, 0.25], [getattr(part, method)(u) for part in parts])

    for u in (0.01, 0.4, 3.0, 10.0):
        assert_allclose(log_prior(table, u), np.log(u * mixture("pdf", u)))
    mass = integrate.quad(
        lambda t: np.exp(log_prior(table, np.exp(t))), -20, 5, points=np.log([2, 9])
    )
    assert_allclose(mass[0], 1.0)
    rng = np.random.default_rng(0)
    draws = [draw_prior(table, rng) for _ in range(4000)]
    assert stats.kstest(draws, lambda u: mixture("cdf", u)).pvalue > 0.001
