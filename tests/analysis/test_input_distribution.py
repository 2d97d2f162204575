"""Every analysis under each thing that shapes the inputs, on the response y = 2 a + b."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesego as be
from bayesego.analysis.sensitivity import sobol_with_pairs
from tests.analysis.fakes import exactly

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesego.analysis.DependenceWarning", "ignore:Extrapolating", "ignore:Outside the bo"
)

UNIT = {"a": (0.0, 1.0), "b": (0.0, 1.0)}
CHEAP = {"n_paths": 2, "n_points": 1024}
KRIGING = be.Kriging(correlation="gaussian", n_starts=1)
CANDIDATES = [{"a": a, "b": b} for a, b in itertools.product((0.2, 0.8), (0.0, 0.4))]
NORMALS = {"a": stats.norm(0.5, 0.08), "b": stats.norm(0.3, 0.06)}


class Truth(NamedTuple):
    """`risk` is the probability above 1.5. The shares are those of a and b."""

    mean: float
    variance: float
    risk: float
    highest: float
    first: tuple
    total: tuple

    @property
    def shapley(self):
        """No effect involves more than two inputs."""
        return (np.array(self.first) + self.total) / 2


TRUTHS = {
    "constraint": Truth(1, 1 / 6, 1 / 8, 2, (3 / 4, 0), (1, 1 / 4)),
    "bound": Truth(1, 1 / 6, 1 / 8, 2, (1 / 2, 1 / 2), (1 / 2, 1 / 2)),
    "fixed": Truth(1.25, 1 / 3, 3 / 8, 2.25, (1, 0), (1, 0)),
    "when": Truth(1.25, 21 / 48, 3 / 8, 3, (16 / 21, 1 / 21), (16 / 21, 2 / 21)),
    "fidelity": Truth(1.5, 5 / 12, 1 / 2, 3, (0.8, 0.2), (0.8, 0.2)),
    "candidates": Truth(1.2, 0.4, 1 / 2, 2, (0.9, 0.1), (0.9, 0.1)),
    "goal": Truth(1.3, 0.0292, stats.norm(1.3, 0.0292**0.5).sf(1.5), 3, *[(0.877, 0.123)] * 2),
}
OPTIONS = {
    "constraint": {"constraints": ["a + b <= 1"]},
    "bound": {"constraints": ["a <= 0.5"]},
    "candidates": {"candidates": CANDIDATES},
    "goal": {"goal": be.Contour(1.5, distributions=NORMALS)},
    "when": {
        "inputs": UNIT | {"b": be.Real(0, 1, when="k == 'on'"), "k": be.Choice(["off", "on"])}
    },
    "fidelity": {"inputs": UNIT | {"mesh": be.Fidelity({"coarse": 0.1, "fine": 1})}},
    "limit": {"limits": {"cost": (None, 1.0)}, "maximize": True},
}


def simulate(x):
    y = 2 * x["a"] + x["b"] * (x.get("k") != "off")
    return {"y": y if x.get("mesh") != "coarse" else 2 * y + 3, "cost": x["a"] + x["b"]}


@functools.cache
def campaign_of(case):
    campaign = be.Campaign(**{"inputs": UNIT} | OPTIONS.get(case, {}), surrogate=KRIGING, rng=0)
    free = type(campaign.space)(campaign.space.inputs)
    points = free.decode(free.sample(12 * len(free.names), 0))
    campaign.extend(points, [simulate(x) for x in points])
    if case == "fixed":
        campaign.fix("b", 0.25)
    return campaign


@pytest.fixture(scope="module")
def emulator_of(tmp_path_factory):
    @functools.cache
    def of(case, saved, output=None):
        if not saved:
            return campaign_of(case).emulator(list(output) if output else None)
        of(case, False, output).save(path := tmp_path_factory.mktemp("fits") / "fit.npz")
        return be.Emulator.load(path)

    return of


@pytest.fixture(params=TRUTHS)
def known(request, emulator_of):
    return emulator_of(request.param, True), TRUTHS[request.param]


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize("case", TRUTHS)
def test_propagate(emulator_of, case, saved):
    emulator, truth = emulator_of(case, saved), TRUTHS[case]
    found = be.analysis.propagate(emulator, above=1.5, **CHEAP).estimate
    expected = truth.mean, truth.variance**0.5, truth.risk
    assert found[["mean", "sd", "probability"]].tolist() == pytest.approx(expected, abs=0.01)


def test_optimum_and_exceedance(known):
    emulator, truth = known
    best = be.analysis.optimum(emulator, maximize=True, n_paths=2)
    assert best.y.tolist() == pytest.approx([truth.highest] * 2, abs=0.03)
    table = be.analysis.exceedance(emulator, above=1.5)
    assert table["mean"].max() == pytest.approx(truth.highest, abs=0.03)


def test_sobol_and_shapley(known):
    emulator, truth = known
    table = be.analysis.sobol(emulator, n_paths=2, n_points=4096).loc[["a", "b"]]
    assert table["first"].tolist() == pytest.approx(truth.first, abs=0.08)
    assert table.total.tolist() == pytest.approx(truth.total, abs=0.08)
    effect = be.analysis.shapley(emulator, n_paths=2, n_points=4096).effect
    assert effect[["a", "b"]].tolist() == pytest.approx(truth.shapley, abs=0.05)


def test_effects_and_interaction(known):
    emulator, truth = known
    effects = be.analysis.main_effects(emulator, inputs="a", **CHEAP)
    assert np.ptp(effects.effect - 2 * effects.value) < 0.02
    assert (effects.value.max() > 0.51) == (truth is not TRUTHS["bound"])
    table = be.analysis.interaction(emulator, "a", "b", **CHEAP).dropna()
    assert table.effect.abs().max() < 0.02
    slope = 0.5 if truth is TRUTHS["when"] else 1.0
    expected = 2 * table["first"] + slope * table["second"]
    assert table["mean"].tolist() == pytest.approx(expected.tolist(), abs=0.03)


@pytest.mark.parametrize("case", ["constraint", "fixed", "when", "candidates", "goal"])
def test_several_outputs_keep_it_all_when_saved(emulator_of, case):
    vector, truth = emulator_of(case, True, ("y", "cost")), TRUTHS[case]
    each = be.analysis.sobol(vector, along=True, n_paths=2, n_points=4096)
    assert each.total[each.output == "y"].tolist()[:2] == pytest.approx(truth.total, abs=0.08)
    mean = be.analysis.propagate(vector["y"], **CHEAP).estimate["mean"]
    assert mean == pytest.approx(truth.mean, abs=0.01)


@pytest.mark.parametrize("output", [None, ("y", "cost")])
def test_a_saved_emulator_keeps_the_limit_on_another_output(emulator_of, output, tmp_path):
    emulator_of("limit", True, output).save(tmp_path / "again.npz")
    live, saved = emulator_of("limit", False, output), be.Emulator.load(tmp_path / "again.npz")
    first, second = (be.analysis.optimum(e["y"] if output else e, n_paths=4) for e in (live, saved))
    assert second.median().to_dict() == pytest.approx({"a": 1, "b": 0, "y": 2}, abs=0.02)
    assert second.y.tolist() == pytest.approx(first.y.tolist(), abs=0.005)


@pytest.mark.parametrize(
    ("case", "given", "mean"),
    [
        ("fixed", {"b": (0.5, 1.0)}, 1.75),
        ("goal", {"b": 0.0}, 1.0),
        ("constraint", {"a": (0.0, 1.0), "b": (0.0, 1.0)}, 1.0),
        ("constraint", {"a": 0.5}, 1.25),
        ("fidelity", {"mesh": "coarse"}, 6.0),
        ("candidates", {"a": 0.5}, 1.2),
    ],
)
def test_a_given_distribution_replaces_only_its_own_input(emulator_of, case, given, mean):
    found = be.analysis.propagate(emulator_of(case, True), given, **CHEAP)
    assert found.estimate["mean"] == pytest.approx(mean, abs=0.01)


def formula_under(constraints, formula, dim=2, bounds=(0.0, 1.0)):
    posterior = exactly(formula, [bounds] * dim)
    space = be.Campaign([bounds] * dim, constraints=constraints).space
    return be.Emulator(posterior, space)


@pytest.mark.filterwarnings("ignore:No run is")
def test_a_rare_event_is_conditioned_on_the_constraints():
    emulator = formula_under("x1 <= 4.2", lambda X, _: X[:, 0], bounds=(-6.0, 6.0))
    normals = {"x1": stats.norm(), "x2": stats.norm()}
    found = be.analysis.propagate(emulator, normals, above=4, **CHEAP).estimate["probability"]
    assert found == pytest.approx(stats.norm.sf(4) - stats.norm.sf(4.2), rel=0.1)


def test_nothing_is_learnt_from_designs_that_the_constraints_forbid():
    """Among the allowed designs the response is x1 + x3, and x2 does nothing."""

    def formula(X, _):
        return X[:, 0] + X[:, 2] + 100 * (X[:, 0] + X[:, 1] > 1 + 1e-9)

    emulator = formula_under("x1 + x2 <= 1", formula, 3)
    assert be.analysis.sobol(emulator, **CHEAP).total["x2"] == pytest.approx(0, abs=1e-9)
    effects = be.analysis.main_effects(emulator, **CHEAP)
    assert effects.effect[effects.input == "x2"].abs().max() < 1e-4
    table = be.analysis.interaction(emulator, "x1", "x2", **CHEAP)
    assert table.effect.isna().equals(table["first"] + table["second"] > 1)
    assert table.effect.abs().max() < 1e-4
    # The variances are 1/18 and 1/12. x2 explains a quarter of x1's, and gets half of that.
    shares = be.analysis.shapley(emulator, n_paths=2).effect
    assert shares.tolist() == pytest.approx([0.35, 0.05, 0.6], abs=0.02)


def test_coupled_inputs_interact_only_if_the_response_makes_them():
    emulator = formula_under("x1 + x2 <= 1", lambda X, _: X[:, 0] + X[:, 1] * (8 * X[:, 2] - 4), 3)
    pairs = sobol_with_pairs(emulator, emulator.input_distribution(), 2, 1024, 0)[1]
    assert pairs["x2", "x3"] > 0.1 and pairs["x1", "x3"] < 1e-12


@pytest.mark.parametrize("saved", [False, True])
def test_a_crash_counts_as_a_failure_and_both_figures_are_given(saved, tmp_path):
    """Runs crash where a < 0.25, and b > 0.8 is a failure."""
    campaign = be.Campaign(UNIT, surrogate=KRIGING, rng=0)
    X = np.array(list(itertools.product([0, 0.1, 0.2, 0.3, 0.5, 0.75, 1], np.linspace(0, 1, 6))))
    campaign.extend(X, np.where(X[:, 0] < 0.25, np.nan, X[:, 1]))
    emulator = campaign.emulator()
    if saved:
        emulator.save(tmp_path / "fit.npz")
        emulator = be.Emulator.load(tmp_path / "fit.npz")
    found = be.analysis.propagate(emulator, above=0.8, **CHEAP).estimate.iloc[-2:].to_dict()
    assert found == pytest.approx(
        {"probability": 0.4, "probability without crashes": 0.2}, abs=0.03
    )
    found = be.analysis.propagate(emulator, above=0.8, crash_fails=False, **CHEAP).estimate
    expected = {"probability": 0.2, "probability with crashes": 0.4}
    assert found.iloc[-2:].to_dict() == pytest.approx(expected, abs=0.03)
    table = be.analysis.exceedance(emulator, {"a": [0.05, 0.7], "b": 0.3}, above=0.8)
    assert table.probability.tolist() == pytest.approx([1, 0], abs=0.02)
    assert table["probability without crashes"].max() < 0.02


def test_the_failed_rows_of_a_table_count_too():
    runs = pd.DataFrame(be.designs.random_lhd(100, 2, rng=0), columns=["a", "b"])
    runs["y"] = np.where(runs.a < 0.25, np.nan, runs.b)
    emulator = be.emulate(runs, "y", KRIGING, bounds=UNIT)
    found = be.analysis.propagate(emulator, above=0.8, **CHEAP).estimate["probability"]
    assert found == pytest.approx(0.4, abs=0.03)


@pytest.mark.filterwarnings("ignore:No run is above")
@pytest.mark.parametrize("is_blend", [False, True])
def test_the_runs_that_survive_do_not_stand_for_the_design(is_blend):
    runs = pd.DataFrame(be.designs.random_lhd(80, 2, rng=0), columns=["a", "b"])
    runs = runs.assign(b=1 - runs.a) if is_blend else runs
    runs["y"] = np.where(runs.a > (0.6 if is_blend else 1.1 - runs.b), np.nan, runs.b)
    emulator = be.emulate(runs, "y", KRIGING, bounds=UNIT)
    assert bool(emulator.dependent) == is_blend
    found = be.analysis.propagate(emulator, above=5, **CHEAP).estimate["probability"]
    assert found == pytest.approx(0.4, abs=0.05)


def test_a_constant_output_has_no_indices_and_leaves_the_others_alone():
    runs = pd.DataFrame(be.designs.random_lhd(16, 2, rng=0), columns=["a", "b"])
    noise = 1e-12 * np.random.default_rng(0).standard_normal(16)
    runs = runs.assign(y=runs.a**2, mass=7.0, residual=3 + noise)
    curve = {f"T[{t}]": 20 + max(t - 3, 0) * runs.a for t in range(8)}
    outputs = ["y", "mass", "residual", "T[*"]
    emulator = be.emulate(runs.assign(**curve), outputs, KRIGING, inputs=["a", "b"])
    each = be.analysis.sobol(emulator, along=True, n_paths=2, n_points=512)
    constant = ["mass", "residual", "T[0]", "T[1]", "T[2]", "T[3]"]
    assert sorted(each.attrs["constant"]) == sorted(constant)
    assert not each[each.output.isin(constant)].filter(regex="first|total").any(axis=None)
    overall = be.analysis.sobol(emulator, n_paths=2, n_points=512)
    assert overall.total.tolist() == pytest.approx([1, 0], abs=0.03)
    with pytest.warns(be.analysis.FlatResponseWarning):
        assert not be.analysis.shapley(emulator["T[1]"], n_paths=2, n_points=512).effect.any()


@pytest.mark.parametrize("analysis", [be.analysis.sobol, be.analysis.shapley])
def test_a_response_that_is_constant_once_an_input_is_fixed_is_told_from_a_tight_tolerance(
    analysis,
):
    posterior = exactly(lambda X, c: X[:, 0] + c * X[:, 1], [(0, 1)] * 2, (-1e-5, 2e-5))
    with pytest.warns(be.analysis.FlatResponseWarning, match="over this distribution"):
        analysis(posterior, {"x1": 0.5}, **CHEAP)
    tight = analysis(posterior, {"x1": (0.5, 0.501), "x2": (0.5, 0.501)}, **CHEAP)
    assert "flatness" not in tight.attrs and tight.iloc[0, 0] == pytest.approx(1, abs=0.01)


def test_a_constraint_gives_no_share_to_a_conditional_input_without_effect():
    campaign = be.Campaign(OPTIONS["when"]["inputs"], constraints=["b <= 0.25"], surrogate=KRIGING)
    points = campaign.space.decode(campaign.space.sample(24, 0))
    campaign.extend(points, [x["a"] + (x["k"] == "on") for x in points])
    share = 0.16 / (0.16 + 1 / 12)  # a fifth of the allowed designs are on
    truth = pytest.approx([1 - share, 0, share], abs=0.02)
    assert be.analysis.sobol(campaign, n_paths=2, n_points=4096)["first"].tolist() == truth
    assert be.analysis.shapley(campaign, n_paths=2, n_points=4096).effect.tolist() == truth


@pytest.mark.filterwarnings("ignore:No run is above")
def test_a_tail_is_right_under_constraints_that_few_draws_obey():
    emulator = be.Emulator(exactly(lambda X, _: X[:, 0] + X[:, 1], [(-7, 7)] * 2))
    a, b = emulator.space.names
    emulator.space = type(emulator.space)(emulator.space.inputs, [f"{a} + {b} >= 6"])
    table = be.analysis.propagate(emulator, {a: stats.norm(), b: stats.norm()}, above=8, **CHEAP)
    total = stats.norm(0, np.sqrt(2))
    assert table.estimate["probability"] == pytest.approx(total.sf(8) / total.sf(6), rel=0.08)
