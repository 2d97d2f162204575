import json
import re
from dataclasses import dataclass

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import bayesego as be
from bayesego.surrogates.data import prepare

RUNS = pd.DataFrame({"angle": [0.0, 0.5, 1.0], "load": [1.0, 3.0, 2.0]})
STATS = ("diverging", "lp")
NOISE = np.random.default_rng(0).standard_normal((4, 500))


@dataclass(frozen=True, kw_only=True)
class Settings(be.Surrogate):
    n_draws: int = 500
    n_burn: int = 100
    thin: int = 2

    def sample(self, data, rng, state):
        raise NotImplementedError


class Chains(be.Posterior):
    """A level surface with given chains of its level."""

    @property
    def n_draws(self):
        return self.samples["level"].size

    def predict_unit(self, U, noise):
        return be.Predictive(np.repeat(self.samples["level"].reshape(-1, 1), len(U), axis=1))

    def parameters(self):
        return {name: values for name, values in self.samples.items() if name not in STATS}

    def sample_stats(self):
        return {name: values for name, values in self.samples.items() if name in STATS}


def chains(level, **others):
    return Chains(Settings(), prepare(RUNS, [1, 2, 3], None), {"level": level, **others})


@pytest.mark.parametrize("scale", [1.0, 1e-20])
@pytest.mark.parametrize("n_chains", [1, 4])
def test_independent_draws_pass(n_chains, scale):
    found = be.diagnose(chains(scale * NOISE[:n_chains], fixed=np.ones((n_chains, 500))))
    assert found.r_hat < 1.02
    assert found.ess == pytest.approx(500 * n_chains, rel=0.25)
    assert not found.warnings
    assert found.verdict == "good"
    names = ["level", "predictions at new points", "the worst prediction"]
    assert [row["name"] for row in found.rows] == names


def test_slow_chains_have_the_theoretical_sample_size_and_a_remedy():
    found = be.diagnose(chains(1e-20 * signal.lfilter([1], [1, -0.95], NOISE)))
    assert found.ess == pytest.approx(2000 * 0.05 / 1.95, rel=0.5)
    assert str(found).count("thin from 2 to") == 1


def test_chains_that_disagree_are_named():
    ranges = np.stack([NOISE, NOISE + np.arange(4)[:, None]], axis=-1)
    found = be.diagnose(chains(NOISE, range=ranges))
    assert found.verdict == "rough"  # the predictions do not depend on it
    warning = found.warnings[0]
    assert "chains disagree about range[load]" in warning
    assert "n_burn from 100 to 400" in warning


def test_a_surface_pinned_at_the_runs_is_judged_between_them():
    class Pinned(Chains):
        def predict_unit(self, U, noise):
            offsets = np.repeat([0, 0, 0, 3], 500)[:, None] * np.sin(2 * np.pi * U[:, 0])
            return be.Predictive(super().predict_unit(U, noise).loc + offsets)

    found = be.diagnose(Pinned(Settings(), prepare(RUNS, [1, 2, 3], None), {"level": NOISE}))
    assert found.verdict == "poor"
    assert "have not converged" in found.summary
    assert "disagree about predictions at new points" in found.warnings[0]


def test_a_chain_in_a_lesser_mode_shows_in_the_log_density():
    found = be.diagnose(chains(NOISE, lp=NOISE - np.array([[0], [0], [0], [9]])))
    assert found.verdict == "poor"
    assert "disagree about the log density" in found.warnings[0]


def test_a_lone_chain_that_drifts_is_caught():
    assert "halves" in be.diagnose(chains(NOISE[:1] + np.linspace(0, 3, 500))).warnings[0]


def test_stuck_chains_give_valid_json():
    found = be.diagnose(chains(np.repeat([[0.0], [1.0]], 50, axis=1)))
    assert found.r_hat > 2
    json.dumps(found.to_record(), allow_nan=False)


def test_divergences_are_counted():
    found = be.diagnose(chains(NOISE, diverging=np.arange(2000).reshape(4, 500) < 7))
    assert "7 of 2000 NUTS steps diverged" in str(found)


def test_fits_with_nothing_to_check_say_so():
    single = be.diagnose(be.Kriging().fit(RUNS, [1, 2, 4], rng=0))
    assert (single.r_hat, single.warnings, single.verdict) == (None, (), "unchecked")
    assert "too few" in str(be.diagnose(chains(NOISE[:, :3])))


def test_arviz_summarises_and_plots():
    ranges = np.stack([NOISE, 2 * NOISE], axis=-1)
    fit = chains(NOISE, range=ranges, diverging=NOISE > 3)
    idata = fit.to_arviz()
    assert idata.posterior["range"].dims == ("chain", "draw", "input")
    assert_allclose(idata.posterior["surface"][..., 1], NOISE)
    assert_allclose(idata.observed_data["y"], [1, 2, 3])
    assert idata.sample_stats["diverging"].sum() == (NOISE > 3).sum()
    summary = az.summary(idata, round_to="none")
    row = be.diagnose(fit).rows[2]
    assert summary.loc["range[load]", "r_hat"] == pytest.approx(row["r_hat"], abs=1e-3)
    assert summary.loc["range[load]", "ess_bulk"] == pytest.approx(row["ess_bulk"])

    import matplotlib.pyplot as plt

    az.plot_trace(idata, var_names=["range"])
    assert any(axes.lines for axes in plt.gcf().axes)
    plt.close("all")


@pytest.mark.parametrize(
    ("surrogate", "advice"),
    [
        (be.Auto(effort="quick", n_burn=0), r"thin from 3 to \d+"),
        (be.GP(effort="quick", n_burn=0, thin=1), r"thin from 1 to \d+"),
    ],
)
def test_advice_gives_the_lengths_that_were_used(surrogate, advice):
    X = be.designs.random_lhd(25, 3, rng=0)
    fit = surrogate.replace(n_chains=2, n_draws=10).fit(X, np.sin(4 * X[:, 0]) + X[:, 1], rng=0)
    assert re.search(advice, str(be.diagnose(fit)))
    defaults = type(surrogate)().chain_lengths(fit.data)
    assert defaults.keys() == {"n_burn", "n_draws", "thin"} and all(defaults.values())
