"""Priors that a user reads and changes."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import bayesego as be
from bayesego.surrogates.adaptive.layout import size, slots, unpack
from bayesego.surrogates.adaptive.prior import build_prior
from bayesego.surrogates.auto import Auto
from tests.surrogates.adaptive import dense
from tests.surrogates.adaptive.test_exactness import batch_error

CHANGED = {"steps": {"chance": 0.5}, "smooth": {"length": ["lognormal", 0.2, 0.5]}}
SHORT = Auto(effort="quick", n_burn=20, n_draws=4, thin=1, priors=CHANGED)
U = np.random.default_rng(0).random((20, 2))
Y = np.sin(3 * U[:, 1]) + (U[:, 0] > 0.5)
SLOT = slots(2)
LEVELS = (np.arange(400) + 0.5) / 400


def decoded(priors, slot):
    """What the chain's standard normal numbers stand for, at evenly spread probabilities."""
    prior, values = build_prior(2, False, (), Auto(priors=priors).priors), []
    everything_on = np.full(size(2), 3.9)
    for score in special.ndtri(LEVELS):
        everything_on[slot] = score
        values.append(dense.model_of(prior, everything_on, U)[slot])
    return np.array(values)


@pytest.mark.parametrize(
    ("given", "law"),
    [
        (["lognormal", 0.2, 0.5], stats.lognorm(0.5, scale=0.2)),
        (("loguniform", 0.01, 3), stats.loguniform(0.01, 3)),
        (["uniform", 0, 2], stats.uniform(0, 2)),
        (["gamma", 2, 5], stats.gamma(2, scale=0.2)),
        (["quantiles", [0.5, 2], [special.ndtr(1), 6]], stats.lognorm(np.log(3), scale=2)),
        (stats.invgamma(3), stats.invgamma(3)),
    ],
)
def test_each_form_has_its_law(given, law):
    lengths = decoded({"rough": {"length": given}}, SLOT.rough_length)
    assert_allclose(law.cdf(lengths), LEVELS, atol=0.003)


@pytest.mark.parametrize("chance", [0.1, 0.8, 1.0])
@pytest.mark.parametrize(
    ("part", "key", "slot", "given", "law"),
    [
        ("trend", "weight", SLOT.trend_weight, ["gamma", 2, 5], stats.gamma(2, scale=0.2)),
        ("warp", "strength", SLOT.warp, ["normal", 1, 2], stats.norm(1, 2)),
        ("stretch", "strength", SLOT.inputs.stretch[1], ["uniform", -3, -1], stats.uniform(-3, 2)),
    ],
)
def test_a_part_has_its_chance_and_then_its_law(part, key, slot, given, law, chance):
    values = decoded({part: {"chance": chance, key: given}}, slot)
    present = values[values != 0]
    assert len(present) / len(values) == pytest.approx(chance, abs=0.01)
    assert stats.kstest(present, law.cdf).statistic < 0.02 + 0.003 / chance


@pytest.mark.parametrize(("part", "slot"), [("smooth", SLOT.smooth_weight), ("warp", SLOT.warp)])
def test_a_new_chance_keeps_the_default_law(part, slot):
    before, after = decoded({}, slot), decoded({part: {"chance": 0.95}}, slot)
    assert np.mean(after != 0) == pytest.approx(0.95, abs=0.015)
    assert stats.ks_2samp(before[before != 0], after[after != 0]).statistic < 0.02


def test_every_parameter_reaches_its_own_place_in_the_model():
    table, values = Auto().prior_table(2), iter(np.linspace(0.2, 0.9, 40))
    priors = {
        part: {key: next(values) for key, prior in own.items() if hasattr(prior, "ppf")}
        for part, own in table.items()
    }
    prior = build_prior(2, False, (), Auto(priors=priors).priors)
    m = unpack(dense.model_of(prior, np.full(size(2), 3.0), U), 2)
    special_cases = {
        "warp_strength": m.warp,
        "nugget_weight": m.nugget,
        "stretch_strength": m.inputs.stretch,
        "steps_rate": 1 / m.steps.length,
        "anisotropy_spread": np.log(m.inputs.inverse_scale) / 3,
        "additive_spread": np.log(m.inputs.additive_inverse_scale * priors["additive"]["length"])
        / 3,
        "additive_length": np.exp(3 * priors["additive"]["spread"])
        / m.inputs.additive_inverse_scale,
    }
    for part, own in priors.items():
        for key, value in own.items():
            found = special_cases.get(name := f"{part}_{key}")
            if found is None:
                found = m[name] if name in m.dtype.names else m[part][key]
            assert_allclose(found, value, err_msg=name)


def test_a_fit_to_runs_that_say_nothing_draws_from_the_changed_priors():
    # The mean and the variance take up two runs.
    priors = {
        "smooth": {"chance": 0.3, "length": ["loguniform", 0.5, 8]},
        "rough": {"matern52": 0.2},
        "nugget": {"chance": 0.9, "weight": ["gamma", 2, 10]},
        "patches": {"chance": 0.75, "width": ["uniform", 1, 2]},
        "selection": {"chance": 0.8},
    }
    fit = Auto(effort="quick", priors=priors, n_draws=3000, thin=2).fit(
        U[:2], Y[:2], bounds=[(0, 1)] * 2, rng=0
    )
    m = unpack(np.concatenate(fit.samples["model"]), 2)
    statistics = [
        (m.smooth_weight > 0, 0.3),
        (m.smooth_length > 1, 0.3 * 0.75),
        (m.rough_matern52 > 0, 0.2),
        (m.nugget, 0.9 * 0.2),
        (m.patches.width.mean(axis=1), 0.75 * 1.5),
        (m.inputs.active.min(axis=1), 0.2),
    ]
    for draws, expected in statistics:
        error = batch_error(draws * 1.0)
        assert error < 0.06 * expected
        assert abs(draws.mean() - expected) < 4 * error


def test_features_that_are_nearly_always_on_still_let_a_chain_start():
    priors = {"steps": {"chance": 0.99, "slanted": 0}, "ridges": {"chance": 0.9}}
    fit = Auto(effort="quick", priors=priors, n_burn=40, n_draws=8).fit(U, Y, rng=0)
    steps = unpack(np.concatenate(fit.samples["model"]), 2).steps
    assert steps.on.any(axis=1).all()
    assert not steps.slanted.any()


def test_the_table_shows_the_priors_in_force_and_can_be_given_back():
    table = Auto(priors=CHANGED, without="trend", noise=True).prior_table(4)
    assert [table[part]["chance"] for part in ("steps", "trend", "nugget")] == [0.5, 0, 1]
    assert table["smooth"]["length"].ppf(0.5) == pytest.approx(0.2)
    assert table["rough"]["length"].ppf(0.5) == pytest.approx(0.6)
    lines = str(table).splitlines()
    assert max(map(len, lines)) <= 80
    assert "length lognormal(0.2, 0.5) 0.0879 0.2 0.455" in [" ".join(s.split()) for s in lines]
    again, levels = Auto(priors=table).prior_table(4), [0.1, 0.4, 0.6, 0.9]
    for part, own in table.items():
        for key, prior in own.items():
            if hasattr(prior, "ppf"):
                assert_allclose(again[part][key].ppf(levels), prior.ppf(levels), 0.1, 0.02)


def test_the_table_gives_the_quantiles_that_the_chain_has():
    table = Auto().prior_table(2)
    lengths = decoded({}, SLOT.steps.length[0])
    rates = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    assert_allclose(rates, table["steps"]["rate"].ppf(LEVELS))
    weights = decoded({}, SLOT.additive_weight)[200:]
    assert_allclose(weights, table["additive"]["weight"].ppf(2 * LEVELS[200:] - 1), rtol=0.02)


def test_unchanged_priors_are_not_in_the_record():
    counts = {"effort": None, "n_draws": None, "n_burn": None, "thin": None, "n_chains": 1}
    assert Auto(priors={"steps": {}}).settings() == {"noise": False, **counts, "without": ()}


def test_priors_survive_files_and_campaigns(tmp_path):
    (tmp_path / "model.toml").write_text(
        'kind = "auto"\neffort = "quick"\nn_burn = 20\nn_draws = 4\nthin = 1\n'
        '[priors]\nsteps.chance = 0.5\nsmooth.length = ["lognormal", 0.2, 0.5]\n'
    )
    assert be.load_model(tmp_path / "model.toml") == SHORT == pickle.loads(pickle.dumps(SHORT))
    model = SHORT.replace(priors={"rough": {"length": np.float32(0.25), "weight": stats.gamma(2)}})
    assert Auto.from_settings(json.loads(json.dumps(model.settings()))) == model
    assert len({model, SHORT, SHORT.replace()}) == 2

    fit = model.fit(U, Y, rng=0)
    fit.save(tmp_path / "fit.npz")
    assert be.load(tmp_path / "fit.npz").surrogate == model
    assert_array_equal(be.load(tmp_path / "fit.npz").mean(U / 2), fit.mean(U / 2))

    path = tmp_path / "runs.db"
    be.minimize(lambda x: x[0] ** 2, [(-1, 2)], budget=6, n_init=5, surrogate=model, path=path)
    models = np.concatenate(be.Campaign.open(path).emulator().posterior.samples["model"])
    assert_allclose(unpack(models, 1).rough_length, 0.25)


def test_priors_that_nothing_can_be_fitted_under_are_refused():
    model = Auto(effort="quick", n_burn=4, n_draws=2, priors={"anisotropy": {"spread": 1e20}})
    with pytest.raises(be.InputError, match="Widen the priors of anisotropy"):
        model.fit(np.random.default_rng(0).random((20, 30)), Y, rng=0)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        (["steps"], "table of parts"),
        ({"step": {"chance": 0.5}}, "Did you mean 'steps'"),
        ({"steps": 0.5}, "priors.steps must be a table with keys among chance, weight"),
        ({"smooth": {"lenght": 1}}, "Did you mean 'length'"),
        ({"rough": {"chance": 0.5}}, "Unknown parameter of rough 'chance'"),
        ({"trend": {"chance": 0.5}}, "both priors and without"),
        ({"steps": {"chance": 1}}, "priors.steps.chance: .*from 0.001 to 0.99"),
        ({"smooth": {"chance": True}}, "a probability"),
        ({"steps": {"slanted": ["uniform", 0, 1]}}, "a probability"),
        ({"smooth": {"length": "short"}}, "'short' is not a prior. Give a number"),
        ({"smooth": {"length": float("nan")}}, "not a prior"),
        ({"smooth": {"length": ["lognorm", 1, 1]}}, "Did you mean 'lognormal'"),
        ({"smooth": {"length": ["lognormal", 1]}}, "median > 0, sigma > 0"),
        ({"smooth": {"length": ["uniform", 2, 1]}}, "high > low"),
        ({"smooth": {"length": ["normal", 1, 1]}}, "must be positive, and this prior reaches -3"),
        ({"smooth": {"length": ["lognormal", 1, 500]}}, "narrower"),
        ({"smooth": {"length": ["quantiles", [0.9, 1], [0.1, 2]]}}, "increasing probabilities"),
        ({"smooth": {"length": stats.gamma}}, "a number for each parameter"),
        ({"smooth": {"weight": 0}}, "chance to 0"),
        ({"steps": {"share": -1}}, "cannot be negative"),
        ({"warp": {"strength": 100}}, "narrower"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_bad_priors_are_refused_by_name(priors, message):
    with pytest.raises(be.InputError, match=message):
        Auto(priors=priors, without="trend")
