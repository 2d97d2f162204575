import itertools
import json
from dataclasses import dataclass

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import bayesego as be
from bayesego.emulator.resampling import resampled
from bayesego.sampling.convergence import summarise
from bayesego.surrogates.advice import takes, with_settings
from bayesego.surrogates.data import prepare
from bayesego.surrogates.monte_carlo import groups_of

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


class Starts(Chains):
    """Each start keeps to a random wave of its own, within a posterior sd of about 1."""

    def groups(self):
        return self.samples["group"]

    def parameters(self):
        return {}

    def predict_unit(self, U, noise):
        waves = np.sin(U @ self.samples["level"][:, 0].T + self.samples["level"][:, 1, 0]).T
        return be.Predictive(self.samples["size"] * waves[self.groups()], np.ones((1, 1)))

    @property
    def n_draws(self):
        return len(self.groups())


def starts(sizes, size, seed):
    waves = 30 * np.random.default_rng(seed).standard_normal((len(sizes), 2, 2))
    samples = {"level": waves, "size": size, "group": np.repeat(np.arange(len(sizes)), sizes)}
    return Starts(Settings(), prepare(RUNS, [1, 2, 3], None), samples)


def between(one, other, new):
    (m1, s1), (m2, s2) = (fit.predictive(new).moments() for fit in (one, other))
    return np.sqrt(np.mean(2 * (m1 - m2) ** 2 / (s1**2 + s2**2)))


@pytest.mark.parametrize(
    ("sizes", "size", "verdict"),
    [([10] * 16, 0.3, "good"), ([10] * 4, 2.0, "poor"), ([40, 10, 5, 5], 1.0, "poor")],
)
def test_the_estimate_is_the_difference_between_real_seeds(sizes, size, verdict):
    fits, new = [starts(sizes, size, seed) for seed in range(6)], 1 + NOISE[:2].T / 4
    real = np.mean([between(*pair, new) for pair in itertools.combinations(fits, 2)])
    found = [be.diagnose(fit) for fit in fits]
    assert np.mean([each.seed_difference for each in found]) == pytest.approx(real, rel=0.15)
    assert {each.verdict for each in found} == {verdict}


def test_separate_modes_do_not_spoil_a_verdict_on_the_pooled_answers():
    found = be.diagnose(starts([10] * 16, 0.3, 0))
    assert (found.verdict, found.warnings) == ("good", ())
    assert found.r_hat > 1.1 and "chains stay in separate modes" in str(found)


def test_some_draws_of_a_fit_keep_their_groups():
    fit = starts([10] * 16, 0.3, 0)
    assert groups_of(fit.take([0, 1, 15, 25, 159])).tolist() == [0, 0, 1, 2, 3]
    assert be.diagnose(fit.take(np.arange(40))).seed_difference > 1.5 * (
        be.diagnose(fit).seed_difference
    )


@pytest.mark.parametrize("scale", [1.0, 1e-20])
@pytest.mark.parametrize("n_chains", [1, 4])
def test_independent_draws_pass(n_chains, scale):
    found = be.diagnose(chains(scale * NOISE[:n_chains], fixed=np.ones((n_chains, 500))))
    assert found.r_hat < 1.02
    assert found.ess == pytest.approx(500 * n_chains, rel=0.25)
    assert (found.verdict, found.warnings) == ("good", ())
    names = ["level", "predictions at new points", "the worst prediction"]
    assert [row["name"] for row in found.rows] == names


@pytest.mark.parametrize("memory", [0.0, 0.5, 0.95])
@pytest.mark.parametrize("digits", [0, 9])
def test_r_hat_and_sample_sizes_are_those_of_arviz(memory, digits):
    draws = signal.lfilter([1], [1, -memory], NOISE).round(digits)[:, :499]
    found = summarise(draws)
    assert found["r_hat"] == pytest.approx(float(az.rhat(draws)), abs=1e-3)
    assert found["ess_bulk"] == pytest.approx(float(az.ess(draws)), rel=0.05)
    tail = float(az.ess(draws, method="tail", prob=(0.05, 0.95)))
    assert found["ess_tail"] == pytest.approx(tail, rel=0.05)


def test_a_parameter_that_mixes_badly_is_named_in_the_details():
    ranges = np.stack([NOISE, NOISE + np.arange(4)[:, None]], axis=-1)
    found = be.diagnose(chains(NOISE, range=ranges))
    assert found.verdict == "good"  # the predictions do not depend on it
    assert "for range[load]" in found.details


def test_a_surface_pinned_at_the_runs_is_judged_between_them():
    class Pinned(Chains):
        def predict_unit(self, U, noise):
            offsets = np.repeat([0, 0, 0, 3], 500)[:, None] * np.sin(2 * np.pi * U[:, 0])
            return be.Predictive(super().predict_unit(U, noise).loc + offsets)

    found = be.diagnose(Pinned(Settings(), prepare(RUNS, [1, 2, 3], None), {"level": NOISE}))
    assert found.verdict == "poor"
    assert "different predictions" in found.summary


def test_a_lone_chain_that_drifts_is_caught():
    found = be.diagnose(chains(NOISE[:1] + np.linspace(0, 3, 500)))
    assert found.verdict == "poor" and "halves" in found.details


def test_stuck_chains_give_valid_json_and_no_meaningless_figure():
    found = be.diagnose(chains(np.repeat([[0.0], [1.0]], 50, axis=1)))
    assert found.r_hat == np.inf and "R-hat is over 2," in str(found)
    json.dumps(found.to_record(), allow_nan=False)


def test_divergences_are_counted():
    found = be.diagnose(chains(NOISE, diverging=np.arange(2000).reshape(4, 500) < 7))
    assert "7 of 2000 NUTS transitions diverged" in str(found) and found.verdict == "rough"


def test_fits_with_nothing_to_check_say_so():
    single = be.diagnose(be.Kriging().fit(RUNS, [1, 2, 4], rng=0))
    assert (single.r_hat, single.warnings, single.verdict) == (None, (), "unchecked")
    assert "too few" in str(be.diagnose(chains(NOISE[:1, :3])))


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
    assert summary.loc["range[load]", "ess_bulk"] == pytest.approx(row["ess_bulk"], rel=0.05)

    import matplotlib.pyplot as plt

    az.plot_trace(idata, var_names=["range"])
    assert any(axes.lines for axes in plt.gcf().axes)
    plt.close("all")


X = be.designs.random_lhd(20, 2, rng=0)
Y = np.exp(np.sin(4 * X[:, 0]) + X[:, 1])
SHORT = be.BART(n_trees=10, n_draws=8, n_burn=100, thin=10, effort="quick")


@pytest.mark.parametrize("transform", [None, "log"])
@pytest.mark.parametrize("several", [False, True])
def test_emulate_warns_of_a_poor_fit_and_its_advice_helps(transform, several):
    y = np.column_stack([Y, 1 + Y**2]) if several else Y
    with pytest.warns(be.ConvergenceWarning, match=r"the setting n_\w+=\d+"):
        emulator = be.emulate(X, y, SHORT, transform=transform)
    before = be.diagnose(emulator)
    after = be.diagnose(resampled(emulator, 0, **before.remedy))
    assert after.seed_difference < 0.8 * before.seed_difference


@pytest.mark.parametrize("kind", [be.GP, be.TreedGP, be.BART])
def test_each_start_is_a_group_in_a_saved_fit_too(kind, tmp_path):
    kind(n_burn=5, n_draws=24, thin=1).fit(X, Y, rng=0).save(tmp_path / "fit.npz")
    fit = be.load(tmp_path / "fit.npz")
    assert len(fit.groups()) == 24 and fit.groups().max() >= 3


def test_advice_names_a_setting_that_reaches_the_models_in_a_stack():
    stack = be.Stack(members=[be.Kriging(), SHORT])
    assert takes(stack, "n_chains") and not takes(stack, "target_accept")
    assert with_settings(stack, n_chains=4).members[1].n_chains == 4
