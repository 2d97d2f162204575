"""What ArviZ computes from a fit, against brute force."""

from dataclasses import dataclass

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesego as be
from bayesego.surrogates.registry import resolve

pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter")

X = np.linspace(0, 1, 40)
Y = 50 * np.exp(np.sin(5 * X) + 0.15 * np.random.default_rng(0).standard_normal(len(X)))


def elpd(fit):
    """Each run's log density given the others, as ArviZ estimates it."""
    loo = az.loo(fit.to_arviz(), pointwise=True)
    return np.asarray(loo.loo_i if az.__version__.startswith("0.") else loo.elpd_i)


def covariance(a, b):
    return 40.0**2 * np.exp(-(((a - b.T) / 0.3) ** 2))


class ProcessPosterior(be.Posterior):
    """A user's GP with known parameters, and no `leave_one_out`."""

    n_draws = 1

    def predict_unit(self, U, noise):
        runs, nugget = self.data.U, self.surrogate.sigma**2
        cross = covariance(runs, U)
        weights = np.linalg.solve(covariance(runs, runs) + nugget * np.eye(len(runs)), cross)
        variance = 40.0**2 - (weights * cross).sum(axis=0)
        scale = np.sqrt(variance + noise * self.surrogate.admitted * nugget)
        return be.Predictive((self.data.y @ weights)[None], scale[None])


@dataclass(frozen=True, kw_only=True)
class Process(be.Surrogate):
    sigma: float = 8.0
    admitted: bool = True
    posterior_class = ProcessPosterior

    def sample(self, data, rng, state):
        return {}


def refitted(surrogate, runs):
    densities = []
    for run in runs:
        fit = surrogate.fit(np.delete(X, run), np.delete(Y, run), bounds=[(0, 1)], rng=run)
        densities.append(fit.predictive(X[[run]], noise=True).logpdf(Y[run]).item())
    return np.array(densities)


def test_a_users_process_gets_its_leave_one_out_density():
    assert_allclose(elpd(Process().fit(X, Y, rng=0)), refitted(Process(), range(len(X))), atol=1e-7)


def test_a_process_that_cannot_forget_a_run_says_so():
    with pytest.warns(UserWarning, match="too optimistic"):
        Process(admitted=False).fit(X, Y, rng=0).to_arviz()


# A noise field is fitted once, before the draws, so no weighting of draws takes a run out of it.
PLAIN = {"effort": "quick", "heteroscedastic": False}


@pytest.mark.parametrize("transform", [None, "log"])
@pytest.mark.parametrize(
    "settings",
    [
        {"kind": "gp", **PLAIN, "n_draws": 200, "thin": 5},
        pytest.param(
            {"kind": "treed_gp", **PLAIN, "n_draws": 500, "thin": 10},
            marks=pytest.mark.slow,
        ),
        pytest.param({"kind": "auto", "n_draws": 500}, marks=pytest.mark.slow),
        pytest.param({"kind": "bart", "n_draws": 4000, "sigma_df": 30}, marks=pytest.mark.slow),
    ],
    ids=lambda settings: settings["kind"],
)
def test_loo_agrees_with_fitting_again(settings, transform):
    surrogate = resolve(settings | {"noise": True, "transform": transform})
    # Priors are scaled by the runs, so without an extreme one the model itself would change.
    runs = np.setdiff1d(np.arange(1, len(X) - 1), [Y.argmin(), Y.argmax()])[::4]
    errors = elpd(surrogate.fit(X, Y, rng=0))[runs] - refitted(surrogate, runs)
    assert np.abs(errors).mean() < 0.08


def test_the_likelihood_of_trees_is_the_normal_density_with_its_jacobian():
    settings = {
        "kind": "bart",
        "effort": "quick",
        "n_draws": 20,
        "n_burn": 20,
        "n_chains": 2,
        "transform": "log",
    }
    idata = resolve(settings).fit(X, Y, rng=0).to_arviz()
    surface, sd, noise = (idata.posterior[k].values for k in ("surface", "sigma", "noise_sd"))
    expected = stats.lognorm.logpdf(Y, sd[..., None], scale=surface)
    assert_allclose(idata.log_likelihood["y"], expected)
    assert_allclose(noise, sd * np.median(Y))
    shocks = np.log(idata.posterior_predictive["y"].values / surface) / sd[..., None]
    assert stats.kstest(shocks.ravel(), special.ndtr).pvalue > 1e-3


def test_transforms_compare_and_units_shift_the_density():
    models = {str(name): be.Kriging(noise=True, transform=name) for name in (None, "log")}
    fits = {name: model.fit(X, Y, rng=0) for name, model in models.items()}
    assert az.compare({name: fit.to_arviz() for name, fit in fits.items()}).index[0] == "log"
    assert_allclose(elpd(fits["log"]), fits["log"].leave_one_out().logpdf(Y))
    in_grams = models["log"].fit(X, 1000 * Y, rng=0)
    assert_allclose(elpd(in_grams), elpd(fits["log"]) - np.log(1000), atol=1e-3)


@pytest.mark.filterwarnings("ignore:Passing a dict or None as alias_mapping")
def test_the_predictive_check_draws():
    idata = be.Kriging(noise=True).fit(X, Y, rng=0).to_arviz()
    if az.__version__.startswith("0."):
        az.plot_ppc(idata, num_pp_samples=5)
    else:
        az.plot_ppc_dist(idata, num_samples=5)
    assert len(plt.gcf().axes[0].lines) > 5
    plt.close("all")


@pytest.mark.parametrize("transform", [None, "log"])
def test_barts_likelihood_has_each_runs_known_error(transform):
    x, error = np.linspace(0, 1, 30), np.resize([0.5, 0.02], 30)
    y = 4 + np.sin(5 * x) + error * np.random.default_rng(0).standard_normal(30)
    model = be.BART(effort="quick", n_trees=10, n_burn=20, n_draws=20)
    found = be.emulate(x[:, None], y, model, error=error, transform=transform).to_arviz()
    f, sigma = found.posterior["surface"].values, found.posterior["sigma"].values[..., None]
    if transform:
        right = stats.norm.logpdf(np.log(y), np.log(f), np.hypot(sigma, error / y)) - np.log(y)
    else:
        right = stats.norm.logpdf(y, f, np.hypot(sigma, error))
    assert_allclose(found.log_likelihood["y"].values, right, rtol=1e-5, atol=1e-5)
