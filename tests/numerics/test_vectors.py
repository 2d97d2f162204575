"""The vector code against NumPy, at this processor's width and at the other."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from bayesego._numerics import cholesky, elementary
from bayesego._numerics.correlation import FAMILIES, correlation_and_slope
from bayesego._numerics.simd import LANES, load, store
from bayesego.surrogates.gaussian.conditional import Conditional
from bayesego.surrogates.gaussian.spectra import prior_paths
from bayesego.surrogates.gaussian.stationary import Stationary
from bayesego.surrogates.gaussian.trend import Trend
from tests.surrogates.gp import reference

# LLVM splits or joins vectors to suit the processor, so either width runs anywhere.
AT_WIDTH = """
import sys, numba, pytest
from unittest import mock
with mock.patch.object(numba.config, "CPU_FEATURES", sys.argv[2]):
    from bayesego._numerics import simd
assert simd.LANES == int(sys.argv[1])
sys.exit(pytest.main([sys.argv[3], "-qx", "--noconftest", "-p", "no:cacheprovider", "-k", "numpy"]))
"""


def test_the_other_width(pytestconfig, tmp_path):
    other = ["32", "+avx512f"] if LANES == 8 else ["8", ""]
    # Code of the other width must stay out of the cache that real use reads. Like that one, its
    # own cache serves until the source changes. Numba cannot cache this code unoptimised.
    cache = getattr(pytestconfig, "cache", None)
    folder = cache.mkdir(f"width-{other[0]}") if cache else tmp_path
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder), "NUMBA_OPT": "1"}
    env["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    command = [sys.executable, "-c", AT_WIDTH, *other, __file__]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_elementary_functions_match_numpy():
    @numba.njit
    def apply(x, y, z):
        for i in range(0, len(x), LANES):
            store(x, i, elementary.exp(load(x, i)))
            store(y, i, elementary.log(load(y, i)))
            store(z, i, elementary.cosine_of_turns(load(z, i)))
        return x, y, z

    x, z = np.linspace(-700, 700, 1280), np.linspace(-1, 1, 1280)
    y = np.r_[np.logspace(-300, 300, 640), np.linspace(0.5, 2, 640)]
    exp, log, cos = apply(x.copy(), y.copy(), z.copy())
    assert_allclose(exp, np.exp(x), rtol=1e-15)
    assert_allclose(log, np.log(y), rtol=1e-15)
    assert_allclose(cos, np.cos(2 * np.pi * z), rtol=0, atol=2e-10)


@pytest.mark.parametrize(
    ("n", "name"), [*zip([5, 32, 33, 70], FAMILIES, strict=True), (1230, "matern32")]
)
def test_conditioning_matches_numpy(n, name):
    """From 1,200 runs, several panels are solved together."""
    rng, ranges = np.random.default_rng(n), np.array([0.1, 0.5, 30.0])
    U, V, z = rng.random((n, 3)), rng.random((75, 3)), rng.normal(size=n)
    powers = np.array([1.3, 2.0, 1.7]) if name == "power_exponential" else np.full(3, 2.0)
    kernel = Stationary(FAMILIES.index(name), powers, ranges ** (-1 / powers), 0.01)
    fit = Conditional(kernel, U, z, Trend(np.array([[0, 0], [0, 1], [1, 2]])))
    mean, sd = np.empty((2, len(V)))
    fit.predict(V, np.arange(len(V))[::-1].copy(), True, mean, sd)

    F, f = (np.array([np.ones(len(A)), A[:, 0], A[:, 0] * A[:, 1]]) for A in (U, V))
    K, k = (reference.correlation(U, A, ranges, name, powers) for A in (U, V))
    system, right = np.block([[K + 0.01 * np.eye(n), F.T], [F, np.zeros((3, 3))]]), np.r_[k, f]
    weights = np.linalg.solve(system, right)
    assert_allclose(mean, z @ weights[:n], atol=1e-9)
    assert_allclose(fit.mean()(V)[0], mean, atol=1e-9)
    assert_allclose(sd**2, 1.01 - (right * weights).sum(axis=0))


def test_waves_match_numpy():
    rng = np.random.default_rng(0)
    paths, U = prior_paths(0, np.ones(3), 1.0, 2, 0.01, rng), rng.random((37, 3))
    turns, phases, amplitudes = paths.args
    waves = np.cos(2 * np.pi * (turns @ U.T + phases[..., None]))
    assert_allclose(paths(U), np.einsum("pk,pki->pi", amplitudes, waves), atol=1e-8)


@pytest.mark.parametrize("name", FAMILIES)
def test_correlations_and_slopes_match_their_formulas(name):
    def formula(s):
        return reference.correlation(np.sqrt(s).reshape(-1, 1), np.zeros((1, 1)), 1.0, name)

    s = np.geomspace(1e-3, 1e3, 45)
    values, slopes = correlation_and_slope(FAMILIES.index(name), s.reshape(5, 9))
    assert_allclose(values.ravel(), formula(s).ravel(), atol=1e-14)
    assert_allclose(slopes.ravel(), (formula(s + 1e-7) - formula(s)).ravel() / 1e-7, atol=1e-5)


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 8, 9, 31, 32, 33, 64, 99])
def test_factor_and_solves_match_lapack(n):
    rng = np.random.default_rng(n)
    A, B = rng.normal(size=(n, n + 3)), rng.normal(size=(37, n))
    root = np.linalg.cholesky(A @ A.T)
    factor, log_determinant = cholesky.cholesky(A @ A.T)
    assert_allclose(log_determinant, np.log(np.diag(root)).sum(), atol=1e-10)
    assert_allclose(cholesky.to_dense(factor, n), root.T, atol=1e-10)
    assert_allclose(cholesky.pivots_of(factor, n), np.diag(root))
    solved = B.copy()
    cholesky.solve_rows(factor, solved, n)
    assert_allclose(solved, linalg.solve_triangular(root, B.T, lower=True).T, atol=1e-10)
    cholesky.solve_rows_backward(factor, solved)
    assert_allclose(solved @ A @ A.T, B, atol=1e-9)


@pytest.mark.parametrize("diagonal", [[1, -1, -1, 1], [1, 1, 1, 1, 0], [-1]])
def test_a_matrix_that_is_not_positive_definite_gives_nan(diagonal):
    assert np.isnan(cholesky.cholesky(np.diag(np.array(diagonal, float)))[1])
