import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesego as be
from bayesego.analysis.sensitivity import sobol_with_pairs
from bayesego.emulator import Emulator
from bayesego.emulator.extrapolation import Support
from bayesego.space.distributions import InputDistribution
from tests.analysis.fakes import Formula, exactly, ishigami, mixed_fit, smooth_runs
from tests.campaign.fakes import FixedGP

BOX = [(-np.pi, np.pi)] * 3
FIRST, TOTAL = [0.313905, 0.442411, 0], [0.557589, 0.442411, 0.243684]


def test_ishigami_indices_are_exact_for_an_exact_surrogate():
    emulator = Emulator(exactly(ishigami, BOX))
    table, pairs = sobol_with_pairs(emulator, InputDistribution(emulator.space), 2, None, 0)
    assert table["first"].tolist() == pytest.approx(FIRST, abs=0.01)
    assert table.total.tolist() == pytest.approx(TOTAL, abs=0.01)
    assert pairs.index[0] == ("x1", "x3")
    assert pairs.tolist() == pytest.approx([TOTAL[2], 0, 0], abs=0.01)


def test_ishigami_indices_are_learnt_from_runs():
    X = np.pi * (2 * be.designs.random_lhd(200, 3, rng=0) - 1)
    posterior = be.Kriging().fit(X, ishigami(X), bounds=BOX, rng=0)
    table = be.analysis.sobol(posterior, n_paths=20, n_points=2**13)
    assert table["first"].tolist() == pytest.approx(FIRST, abs=0.03)
    assert table.total.tolist() == pytest.approx(TOTAL, abs=0.03)


def test_intervals_allow_for_the_error_of_few_points():
    posterior = exactly(ishigami, BOX)
    tables = pd.concat(be.analysis.sobol(posterior, n_points=2000, rng=seed) for seed in range(15))
    exact = np.tile(TOTAL, 15)
    assert ((tables.total_low <= exact) & (exact <= tables.total_high)).mean() > 0.75


def test_indices_are_those_of_each_draw_and_not_of_the_mean():
    slopes = np.linspace(-1, 1, 100)  # on average x2 does nothing, but in each draw it does
    posterior = exactly(lambda X, c: X[:, 0] + c * X[:, 1], [(0, 1)] * 2, slopes)
    found = be.analysis.sobol(posterior).loc["x2", ["first", "first_low", "first_high"]]
    each = slopes**2 / (1 + slopes**2)
    assert found.tolist() == pytest.approx(
        [each.mean(), *np.quantile(each, [0.05, 0.95])], abs=5e-3
    )


def test_log_integer_and_choice_inputs_each_count_as_one_input():
    fit = mixed_fit()
    shares = be.analysis.sobol(fit, n_paths=2)["first"].to_dict()
    assert shares == pytest.approx({"r": 0.75 / 4, "n": 1.25 / 4, "kind": 2 / 4}, abs=0.005)
    effects = be.analysis.main_effects(fit, n_paths=2).set_index(["input", "value"]).effect
    assert effects["kind"].to_dict() == pytest.approx({"p": -1, "q": -1, "s": 2})
    assert effects["n"].to_dict() == pytest.approx({1: -1.5, 2: -0.5, 3: 0.5, 4: 1.5})
    r = effects["r"]
    assert r.to_numpy() == pytest.approx(np.log10(r.index.to_numpy(float)) - 1.5, abs=0.02)


def test_distributions_change_the_shares():
    posterior = exactly(lambda X, _: X.sum(axis=1), [(-5, 5)] * 3)
    given = {"x1": stats.norm(0, 1), "x2": stats.Normal(mu=1, sigma=0.5), "x3": 2.0}
    total = be.analysis.sobol(posterior, given, n_paths=2).total
    assert total.tolist() == pytest.approx([0.8, 0.2, 0], abs=0.005)


def test_one_input_has_all_the_variance_and_a_flat_surface_has_none():
    assert be.analysis.sobol(exactly(lambda X, _: X[:, 0] ** 2, [(0, 1)])).eq(1).all(axis=None)
    flat = exactly(lambda X, _: np.full(len(X), 0.1), [(0, 1)] * 2)
    with pytest.warns(be.analysis.FlatResponseWarning):
        assert be.analysis.sobol(flat).eq(0).all(axis=None)


def test_ishigami_effects_match_their_formulas():
    posterior = exactly(ishigami, BOX)
    table = be.analysis.main_effects(posterior, n_paths=2)
    formulas = {
        "x1": lambda x: (1 + 0.1 * np.pi**4 / 5) * np.sin(x),
        "x2": lambda x: 7 * np.sin(x) ** 2 - 3.5,
        "x3": np.zeros_like,
    }
    for name, curve in table.groupby("input"):
        assert curve.effect.to_numpy() == pytest.approx(formulas[name](curve.value.array), abs=0.03)
    both = be.analysis.interaction(posterior, "x1", "x3", n_paths=2, n_points=2**16)
    exact = 0.1 * np.sin(both["first"]) * (both["second"] ** 4 - np.pi**4 / 5)
    assert both.effect.to_numpy() == pytest.approx(exact.to_numpy(), abs=0.1)
    assert be.analysis.interaction(posterior, "x1", "x2", n_paths=2).effect.abs().max() < 1e-9


def test_bands_are_the_quantiles_of_the_draws_effects():
    posterior = exactly(lambda X, c: c * X[:, 0] + X[:, 1], [(0, 2)] * 2, np.linspace(1, 2, 100))
    end = be.analysis.main_effects(posterior, inputs=["x1"]).iloc[-1]
    inset = 4.05 / 99  # a further draw has a chance of 5% to lie below rank 5.05 of 100
    assert [end.value, end.effect, end.low, end.high] == pytest.approx(
        [2, 1.5, 1 + inset, 2 - inset]
    )


def test_dependent_inputs_are_warned_of_and_independent_ones_are_not():
    runs, flat = smooth_runs(), Formula(formula=lambda U, _: U[:, 0])
    for tied in (6 - runs.a - runs.b, (runs.a - 1.5) ** 2):
        fit = be.emulate(runs.assign(c=tied), "y", flat)
        with pytest.warns(be.analysis.DependenceWarning, match="c can be largely predicted"):
            be.analysis.sobol(fit, n_paths=2)
    with warnings.catch_warnings(action="error"):
        for n in (8, 15, 200):
            be.analysis.sobol(be.emulate(smooth_runs(n), "y", flat), n_paths=2)


def test_a_campaigns_inputs_are_dependent_only_through_its_constraints():
    def along_a_line(**options):
        campaign = be.Campaign([(0, 1)] * 2, surrogate=FixedGP(), **options)
        x = np.linspace(0, 0.4, 12)
        campaign.extend(np.column_stack([x, x]), x)
        return be.analysis.sobol(campaign, n_paths=2, n_points=512)

    with warnings.catch_warnings(action="error", category=be.analysis.DependenceWarning):
        along_a_line()
    with pytest.warns(be.analysis.DependenceWarning, match="linked by x1"):
        along_a_line(constraints=["x1 + x2 <= 1"])


def test_splits_gather_at_a_jump_in_the_users_units():
    runs = smooth_runs(60).assign(a=lambda t: 10 ** (3 * (t.a - 1)), y=lambda t: 1.0 * (t.a > 100))
    bounds, bart = (
        {"a": be.Real(1, 1000, log=True)},
        be.BART(effort="quick", n_trees=5, n_draws=50, n_burn=100),
    )
    table = be.analysis.splits(be.emulate(runs, "y", bart, bounds=bounds))
    peak = table.loc[table.splits.idxmax()]
    assert peak.input == "a" and 80 < peak.value < 125
    assert be.analysis.splits(exactly(ishigami, BOX)).empty


def test_unknown_names_get_a_hint():
    with pytest.raises(be.InputError, match="Did you mean 'kind'"):
        be.analysis.interaction(mixed_fit(), "r", "kin")
    with pytest.raises(be.InputError, match="two different inputs"):
        be.analysis.interaction(mixed_fit(), "r", "r")


@pytest.mark.parametrize(("dim", "tolerance"), [(20, 0.01), (100, 0.03)])
def test_many_inputs_that_add_up_show_no_interactions(dim, tolerance, monkeypatch):
    monkeypatch.setattr(Support, "_gaps", [])  # their search takes longer than the indices
    slopes = np.arange(1.0, dim + 1)
    posterior = exactly(lambda X, _: X @ slopes, [(0, 1)] * dim)
    table = be.analysis.sobol(posterior, n_paths=2, n_points=8192)
    assert table["first"].tolist() == pytest.approx(slopes**2 / (slopes @ slopes), abs=tolerance)
    assert dim > 20 or (table.total - table["first"]).sum() < 0.03
