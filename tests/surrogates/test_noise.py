"""Replicates, known errors and noise that varies."""

import dataclasses
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesego as be
from bayesego.surrogates.effort import simplified
from bayesego.surrogates.noise_field import fit_field
from bayesego.surrogates.replicates import Sites

GAUSSIAN = [
    be.AdaptiveGP(effort="quick", n_burn=20, n_draws=20, thin=1),
    be.GP(effort="quick", n_draws=20),
    be.TreedGP(effort="quick", n_draws=20),
    be.Kriging(),
]
NEW = np.linspace(0.02, 0.98, 60)[:, None]


def each(models):
    return pytest.mark.parametrize("model", models, ids=lambda model: type(model).__name__)


def wave(U):
    return np.sin(7 * U[:, 0])


def noise_sd(posterior, X):
    return np.sqrt(posterior.sd(X, noise=True) ** 2 - posterior.sd(X) ** 2)


def test_sites_and_their_scatter_give_the_likelihood_of_the_runs():
    """The value is that of all six runs under one multivariate normal."""
    x, v = np.array([0.0, 0.5, 1.0]), np.array([0.1, 0.2, 0.4])
    index, y = np.array([0, 0, 1, 2, 2, 2]), np.array([0.1, 0.3, 1, -0.2, 0.4, 0.1])
    sites = Sites.of(index, 1 / v[index])
    means, (share, df, squares) = sites.pool(y)
    K = np.exp(-2 * (x[:, None] - x) ** 2) + np.diag(share)
    within = (
        df.sum() * np.log(2 * np.pi) + squares.sum() + np.log(v[index]).sum() - np.log(share).sum()
    )
    total = stats.multivariate_normal(cov=K).logpdf(means) - within / 2
    assert total == pytest.approx(-5.113472, abs=1e-6)


@each(GAUSSIAN)
def test_pooled_runs_predict_as_separate_ones_do(model):
    rng = np.random.default_rng(0)
    U = np.repeat(rng.random((25, 1)), rng.integers(1, 6, 25), axis=0)
    y = wave(U) + 0.2 * rng.standard_normal(len(U))
    pooled = model.replace(noise=True).fit(U, y, rng=0)
    assert len(pooled.noise.sites.first) == 25
    samples = {k: v for k, v in pooled.samples.items() if not k.startswith("noise.")}
    apart = type(pooled)(pooled.surrogate, pooled.data, samples, pooled.seed)
    assert_allclose(pooled.mean(NEW), apart.mean(NEW), atol=1e-6)
    assert_allclose(pooled.sd(NEW, noise=True), apart.sd(NEW, noise=True), rtol=1e-5)
    assert_allclose(pooled.leave_one_out().mean(), apart.leave_one_out().mean(), atol=1e-5)
    assert np.median(noise_sd(pooled, NEW)) == pytest.approx(0.2, rel=0.25)


@each([*GAUSSIAN, be.BART(effort="quick")])
def test_known_errors_weigh_the_runs(model, tmp_path):
    rng = np.random.default_rng(1)
    U, error = rng.random((120, 1)), np.resize([0.02, 1.0], 120)
    y = wave(U) + error * rng.standard_normal(120)
    told = model.fit(U, y, error=error, rng=0)
    untold = simplified(model).replace(noise=True).fit(U, y, rng=0)
    misses = [np.abs(fit.mean(NEW) - wave(NEW)).mean() for fit in (told, untold)]
    assert misses[0] < 0.5 * misses[1]
    low, high = told.interval(NEW, 0.95)
    assert np.mean((low < wave(NEW)) & (wave(NEW) < high)) > 0.8
    told.save(tmp_path / "fit.npz")
    again = be.load(tmp_path / "fit.npz")
    assert_allclose(again.data.error, error)
    assert_allclose(again.sd(NEW, noise=True), told.sd(NEW, noise=True))


@each(GAUSSIAN)
def test_known_errors_set_the_noise_that_few_runs_could_not_show(model):
    U = np.linspace(0, 1, 8)[:, None]
    posterior = model.fit(U, 100 + U[:, 0], error=0.05, rng=0)
    assert np.median(noise_sd(posterior, NEW)) == pytest.approx(0.05, rel=0.2)
    assert posterior.sd(NEW).min() > 0.05 / 4


@each(GAUSSIAN[:2])
def test_understated_errors_are_widened_with_a_warning(model):
    rng = np.random.default_rng(2)
    U = np.repeat(rng.random((30, 1)), 2, axis=0)
    y = wave(U) + 0.2 * rng.standard_normal(60)
    with pytest.warns(UserWarning, match="scatter more than their stated errors"):
        posterior = model.fit(U, y, error=0.02, rng=0)
    assert np.median(noise_sd(posterior, NEW)) == pytest.approx(0.2, rel=0.3)
    with warnings.catch_warnings(action="error", category=UserWarning):
        model.fit(U, y, error=0.2, rng=0)


def test_errors_follow_a_transform():
    rng = np.random.default_rng(3)
    U = rng.random((40, 1))
    y = np.exp(5 * U[:, 0] + 0.05 * rng.standard_normal(40))
    posterior = be.emulate(U, y, be.Kriging(), error=0.05 * y, transform="log").posterior
    assert_allclose(noise_sd(posterior, NEW) / posterior.mean(NEW), 0.05, rtol=0.2)


@each([model.replace(noise=True) for model in GAUSSIAN[:2]])
def test_noise_that_varies_is_found_and_constant_noise_is_left(model):
    rng = np.random.default_rng(4)
    U, shocks = np.repeat(rng.random((40, 1)), 6, axis=0), rng.standard_normal(240)
    varying = model.fit(U, wave(U) + 0.02 * 20 ** U[:, 0] * shocks, rng=0)
    assert np.abs(np.log(noise_sd(varying, NEW) / (0.02 * 20 ** NEW[:, 0]))).mean() < 0.25
    assert model.fit(U, wave(U) + 0.1 * shocks, rng=0).noise.field is None


def test_a_field_keeps_to_the_inputs_that_matter():
    rng = np.random.default_rng(5)
    U = rng.random((2000, 4))
    variance = np.exp(2 * np.sin(5 * U[:, 1]))
    field, evidence = fit_field(U, variance * rng.chisquare(1, 2000), 1.0)
    assert np.log(field(U) / variance).std() < 0.15
    assert evidence > 100
    assert fit_field(U, rng.chisquare(1, 2000), 1.0)[1] < 3


@pytest.mark.parametrize(
    ("error", "words"), [(-1.0, "0 or more"), ([1, 2], "each of the 3"), ([1, np.nan, 1], "error")]
)
def test_wrong_errors_are_refused(error, words):
    with pytest.raises(be.InputError, match=words):
        be.Kriging().fit([0, 1, 2], [1, 2, 4], error=error)


def test_a_surrogate_that_cannot_use_errors_says_so():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Own(be.Surrogate):
        def sample(self, data, rng, state):
            raise AssertionError

    with pytest.raises(be.InputError, match="Own cannot use known errors"):
        be.emulate([0, 1, 2], [1, 2, 4], Own(), error=0.1)


def test_barts_known_errors_give_the_conjugate_posterior_of_one_leaf():
    """With no split and sigma pinned, each run is normal with variance sigma^2 + error^2."""
    y, error = np.array([-0.5, 0.1, 0.2, 0.5]), np.array([0.6, 0.05, 0.1, 0.3])
    model = be.BART(n_trees=1, k=1, alpha=1e-12, sigma_df=1e7, sigma_fraction=0.3, noise=True)
    fit = model.replace(effort="quick", n_draws=4000, n_burn=50, thin=10).fit(
        np.arange(4), y, error=error, rng=0
    )
    weights = 1 / (np.median(fit.parameters()["sigma"]) ** 2 + error**2)
    precision = weights.sum() + 1 / 0.5**2
    exact = stats.norm(weights @ y / precision, precision**-0.5)
    assert stats.kstest(fit.draws([[1.5]])[:, 0], exact.cdf).pvalue > 0.002
