"""What the inner surrogate learns still shows through each wrapper, and wrappers combine."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesego as be
from bayesego.space import Space
from bayesego.surrogates.abilities import Encloses, Splits
from bayesego.surrogates.base import name_of
from bayesego.surrogates.compose.fidelities import Fidelities
from bayesego.surrogates.compose.gradients import Gradients
from bayesego.surrogates.compose.transformed import Transformed, split_transform, with_transform
from bayesego.surrogates.data import prepare
from bayesego.surrogates.fitting import fit_composed
from bayesego.surrogates.gaussian import surrogate as gaussian
from bayesego.surrogates.registry import from_record

GP = be.GP(effort="quick", n_draws=8)
LEVELS = Space({"level": be.Fidelity({"low": 1, "high": 10}), "x": (0, 1)})
SQUARE = [(0, 1), (0, 1)]
GRID = np.linspace(0.03, 0.97, 30)
WRAPPERS = {
    "log": lambda inner: Transformed(surrogate=inner, transform="log"),
    "fidelities": lambda inner: Fidelities(surrogate=inner, levels=("low", "high"), start=0),
    "gradients": lambda inner: Gradients(surrogate=inner),
}


def at_top(x):
    return np.column_stack([np.ones(len(x)), x])


def wave(x):
    return 5 + np.sin(9 * x)


@pytest.mark.parametrize("name", ["log", "fidelities"])
def test_heteroscedastic_noise_is_learned(name):
    rng = np.random.default_rng(0)
    x = rng.random(200)
    y = wave(x) + (0.02 + 0.3 * x) * rng.standard_normal(200)
    fit = WRAPPERS[name](GP.replace(noise=True, n_burn=100)).fit(at_top(x), y, bounds=SQUARE, rng=0)
    for each in (fit, fit.thinned(3)):
        new = at_top([0.1, 0.9])
        noise = np.sqrt(each.sd(new, noise=True) ** 2 - each.sd(new) ** 2)
        assert_allclose(noise, [0.05, 0.29], rtol=0.45)


@pytest.mark.parametrize("name", WRAPPERS)
def test_many_runs_are_tiled(name, monkeypatch):
    monkeypatch.setattr(gaussian, "DENSE_SITES", 39)
    x = np.linspace(0, 1, 40)
    slopes = np.column_stack([np.nan * x, 9 * np.cos(9 * x)]) if name == "gradients" else None
    fit = WRAPPERS[name](GP).fit_data(prepare(at_top(x), wave(x), SQUARE, slopes=slopes), 0)
    assert fit.inner.is_tiled
    assert_allclose(fit.thinned(3).mean(at_top(GRID)), wave(GRID), atol=0.01)


def test_gradients_help_at_several_fidelities_and_under_a_transform():
    x, level = np.append(np.linspace(0, 1, 6), [0.1, 0.5, 0.9]), np.repeat([0, 1], [6, 3])
    size = np.where(level, 1.0, 1.5)
    slopes = np.column_stack([np.nan * x, size * 9 * np.cos(9 * x)])
    model, errors = be.Kriging(transform="log"), []
    for known in (None, slopes):
        data = prepare(np.column_stack([level, x]), size * wave(x), SQUARE, slopes=known)
        fit = fit_composed(model, data, LEVELS, 0)
        errors.append(np.abs(fit.mean(at_top(GRID)) - wave(GRID)).max())
    assert errors[1] < min(0.05, errors[0] / 4)
    assert list(map(type, fit.surrogate.layers())) == [
        Gradients,
        Transformed,
        Fidelities,
        be.Kriging,
    ]
    assert fit_composed(fit.surrogate, data, LEVELS, 0).surrogate == fit.surrogate
    assert fit.parameters()["rho"].mean() == pytest.approx(1, abs=0.15)  # on the log scale


def test_splits_and_parameters_over_fidelities_belong_to_the_right_input():
    x = np.linspace(0, 1, 40)
    X = np.column_stack([np.repeat([0, 1], [40, 4]), np.append(x, [0.1, 0.3, 0.7, 0.9])])
    y = 3 * (X[:, 1] > 0.6) + 0.1 * np.sin(9 * X[:, 1]) + X[:, 0]
    fit = fit_composed(be.TreedGP(effort="quick", n_draws=16), prepare(X, y, SQUARE), LEVELS, 0)
    axes, cuts = fit.ability(Splits).splits()
    assert set(axes) == {1}
    assert np.median(cuts) == pytest.approx(0.6, abs=0.03)
    assert_array_equal(np.isnan(fit.parameters()["lengthscale"]).all(axis=(0, 1)), [True, False])


def test_an_absent_ability_is_seen():
    fit = WRAPPERS["log"](be.Kriging(correlation="matern32")).fit(GRID, wave(GRID), rng=0)
    assert fit.ability(Splits) is fit.ability(Encloses) is fit.inner.ability(Encloses) is None
    with pytest.raises(AttributeError, match="lacks the ability Splits"):
        fit.splits()


def test_settings_reach_through_every_layer():
    nested = WRAPPERS["gradients"](WRAPPERS["log"](WRAPPERS["fidelities"](GP)))
    changed = from_record(nested.to_record() | {"n_chains": 3, "transform": None})
    assert changed == nested.replace(n_chains=3)
    assert changed.layers()[-1] == GP.replace(n_chains=3)
    assert (name_of(nested), nested.has_setting("thin"), nested.has_setting("k")) == (
        "GP",
        True,
        False,
    )
    assert split_transform(nested) == (WRAPPERS["gradients"](WRAPPERS["fidelities"](GP)), "log")


def test_every_way_to_transform_kriging_gives_one_lognormal_fit():
    x = np.linspace(0, 1, 6)
    runs, new = pd.DataFrame({"x": x, "y": np.exp(4 * np.sin(9 * x))}), GRID[:, None]
    own = be.Kriging(transform="log").fit(x, runs.y, rng=0)
    assert with_transform(be.Kriging(), "log") == own.surrogate
    logs = be.Kriging().fit(x, np.log(runs.y), rng=0)
    assert_allclose(own.mean(new), np.exp(logs.mean(new) + logs.sd(new) ** 2 / 2), rtol=1e-6)
    assert (own.transform, own.jitter) == ("log", logs.jitter)
    assert own.log_likelihood == pytest.approx(logs.log_likelihood)
    assert_allclose(
        be.emulate(runs, "y", "kriging", transform="log", rng=0).mean(new), own.mean(new)
    )


def test_a_record_imports_only_the_models_that_it_names():
    code = (
        "import sys; from bayesego.surrogates.registry import resolve;"
        "resolve({'kind': 'kriging', 'transform': 'log'}); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    others = {f"bayesego.surrogates.{name}" for name in ("auto", "bart", "gp", "pymc_bridge")}
    assert (others | {"pandas"}).isdisjoint(loaded)
