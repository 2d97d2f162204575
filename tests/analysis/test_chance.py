"""The cheapest design within a risk, against closed forms. The posteriors are exact formulas."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayesego as be
from bayesego.space import Space
from tests.analysis.fakes import Formula, lighten_reports

pytestmark = pytest.mark.filterwarnings("ignore:Extrapolating", "ignore:Outside the bo")

KRIGING = be.Kriging(correlation="gaussian", trend="linear", n_starts=1)
BETA = stats.norm.isf(1e-3)
SQUARE = {"a": (0.0, 10.0), "b": (0.0, 10.0)}
SAFE = {"g": (0, None)}


def exact(inputs, cost, constraints=(), doubt=(0.0,), **outputs):
    """An emulator that knows these functions of the inputs, but for an offset in each output."""
    space = Space(inputs, constraints)
    U = Space(inputs).sample(40, 0)

    def fit(function, offsets):
        def formula(X, offset):
            values = space.values_at(X)
            for name, input_ in space.inputs.items():
                if isinstance(input_, be.Real):  # as built, it may lie between its listed values
                    values[name] = input_.number_at(X[:, space.columns[name].start])
            return function(**values) + offset

        surrogate = Formula(formula=formula, parameters=tuple(offsets))
        return surrogate.fit(U, formula(U, 0.0), bounds=[(0, 1)] * space.dim, rng=0)

    emulator = be.Emulator(fit(cost, (0.0,)), space, response="cost")
    emulator.sequential = True
    emulator.limit_fits = {name: fit(function, doubt) for name, function in outputs.items()}
    return emulator


def best(fit, **options):
    return be.analysis.optimum(fit, **{"limits": SAFE, "n_paths": 2} | options).attrs


def plane(**options):
    return exact(SQUARE, lambda a, b: a**2 + 2 * b**2, g=lambda a, b: a + b - 6, **options)


@pytest.mark.parametrize("risk", [0.1, 1e-3, 1e-6])
def test_a_linear_limit_with_normal_tolerances(risk):
    table = be.analysis.optimum(
        plane(), tolerances={"a": 0.3, "b": 0.4}, limits=SAFE, risk=risk, n_paths=3
    )
    total = 6 + 0.5 * stats.norm.isf(risk)
    x, (limit,) = table.attrs["recommended"], table.attrs["limits"]
    truth = stats.norm.sf((x["a"] + x["b"] - 6) / 0.5)
    assert 0.85 * risk < truth <= 1.03 * risk
    assert limit["probability"] == pytest.approx(truth, rel=0.05)
    assert limit["active"]
    least = 2 / 3 * total**2 + 0.3**2 + 2 * 0.4**2
    assert table.attrs["objective"]["mean"] == pytest.approx(least, rel=0.005)
    assert table.cost.to_numpy() == pytest.approx(least, rel=0.005)
    assert "default" not in table.attrs["summary"]


def test_a_lognormal_load_and_strength_at_the_default_risk():
    inputs = {"area": (1.0, 20.0), "load": (0.1, 20.0), "strength": (0.3, 3.0)}
    fit = exact(
        inputs, lambda area, **_: area, g=lambda area, load, strength: area * strength - load
    )
    laws = {"load": stats.lognorm(0.4, scale=2), "strength": stats.lognorm(0.3)}
    found = best(fit, distributions=laws)
    assert found["recommended"] == pytest.approx({"area": 2 * np.exp(0.5 * BETA)}, rel=0.015)
    assert "the default of 0.001" in found["summary"]


def test_twelve_dependent_inputs():
    names = [f"w{j}" for j in range(12)]
    inputs = {"d": (0.0, 60.0)} | dict.fromkeys(names, (-5.0, 5.0))
    fit = exact(inputs, lambda d, **_: d, g=lambda d, **w: d - sum(w.values()))
    ranks = np.where(np.eye(12), 1.0, 6 / np.pi * np.arcsin(0.25))  # a correlation of a half
    joint = be.Joint(dict.fromkeys(names, stats.norm()), ranks)
    found = best(fit, distributions=joint, risk=1e-5)
    assert found["recommended"]["d"] == pytest.approx(stats.norm.isf(1e-5) * 78**0.5, rel=0.01)


def test_the_recommendation_holds_on_nine_draws_in_ten():
    offsets = 0.5 * stats.norm.ppf((np.arange(100) + 0.5) / 100)
    fit = plane(doubt=np.random.default_rng(0).permutation(offsets))
    table = be.analysis.optimum(fit, tolerances={"a": 0.5}, limits=SAFE, n_paths=25)
    x, (limit,) = table.attrs["recommended"], table.attrs["limits"]
    assert x["a"] + x["b"] == pytest.approx(6 + 0.5 * BETA + 0.5 * 1.28, abs=0.04)
    assert 0.9 <= limit["confidence"] <= 0.92
    indices = stats.norm.isf([limit[k] for k in ("low", "probability", "high")])
    assert indices == pytest.approx(BETA + 1.28 + np.array([1.645, 0, -1.645]), abs=0.15)
    assert (table.a + table.b).std() == pytest.approx(0.5, rel=0.35)


def test_a_cliff_that_no_slope_leads_to():
    fit = exact(SQUARE, lambda a, b: a**2 + 2 * b**2, g=lambda a, b: 30 - a - 50.0 * (a + b < 6))
    x = best(fit, tolerances={"a": 0.3, "b": 0.4}, risk=1e-5)["recommended"]
    assert 0.6e-5 < stats.norm.sf((x["a"] + x["b"] - 6) / 0.5) < 1.15e-5
    assert x["a"] / x["b"] == pytest.approx(2, rel=0.15)


def test_both_sides_of_a_limit_share_its_risk():
    fit = exact({"a": (1.0, 10.0)}, lambda a: a, g=lambda a: a)
    found = best(fit, tolerances={"a": "5%"}, limits={"g": (4.19, 5.81)}, risk=0.002)

    def excess(a):
        return stats.norm(a, 0.05 * a).cdf(4.19) + stats.norm(a, 0.05 * a).sf(5.81) - 0.002

    assert found["recommended"]["a"] == pytest.approx(optimize.brentq(excess, 4.5, 5), abs=0.008)


def test_each_limit_has_its_own_risk_and_only_some_are_active():
    outputs = {"g": lambda a, b: a - 2, "h": lambda a, b: 3 - b, "far": lambda a, b: a + b}
    fit = exact(SQUARE, lambda a, b: a - b, **outputs)
    found = best(
        fit,
        tolerances={"a": 0.1, "b": stats.expon(scale=0.1)},
        limits=dict.fromkeys(outputs, (0, None)),
        risk={"h": 1e-5},
    )
    truth = {"a": 2 + 0.1 * BETA, "b": 3 + 0.1 * np.log(1e-5)}
    assert found["recommended"] == pytest.approx(truth, abs=0.015)
    assert [row["active"] for row in found["limits"]] == [True, True, False]
    assert found["objective"]["mean"] == pytest.approx(truth["a"] - truth["b"] - 0.1, abs=0.02)


@pytest.mark.slow
def test_integers_choices_log_scales_and_conditions():
    inputs = {
        "n": be.Integer(1, 12),
        "d": be.Real(0.1, 10, log=True),
        "alloy": be.Choice(["soft", "hard", "dear"]),
        "coat": be.Real(0, 1, when="alloy == 'soft'"),
    }

    def cost(n, d, alloy, coat):
        return n * (d**2 * (1 + 0.3 * (alloy == "hard") + 9 * (alloy == "dear")) + 3) + coat

    def strength(n, d, alloy, coat):
        return n * d * np.where(alloy == "soft", 1, 2) - 20

    x = best(exact(inputs, cost, g=strength), tolerances={"d": "4%"})["recommended"]
    sizes = {n: 10 / n / (1 - 0.04 * BETA) for n in range(1, 13)}
    n = min(sizes, key=lambda n: n * (1.3 * sizes[n] ** 2 * 1.0016 + 3))
    assert (x["n"], x["alloy"]) == (n, "hard")
    assert x["d"] == pytest.approx(sizes[n], rel=0.003)


def test_standard_values_scatter_off_their_list():
    values = [1.0, 1.2, 1.5, 1.8, 2.2, 2.7, 3.3, 3.9, 4.7, 5.6, 6.8, 8.2]
    inputs = dict.fromkeys("ab", be.Ordinal(values, log=True))
    fit = exact(inputs, lambda a, b: a**2 + 2 * b**2, g=lambda a, b: a + b - 6)
    found = best(fit, tolerances={"a": "5%", "b": "5%"})
    x = found["recommended"]
    assert found["limits"][0]["active"]
    safe = [(a, b) for a in values for b in values if a + b - 6 > 0.05 * BETA * np.hypot(a, b)]
    assert (x["a"], x["b"]) == min(safe, key=lambda x: x[0] ** 2 + 2 * x[1] ** 2)


@pytest.mark.parametrize("constraint", ["a <= b", "a - b == 0"])
def test_constraints_apply_to_the_nominal_design(constraint):
    x = best(plane(constraints=[constraint]), tolerances={"a": 0.3, "b": 0.4})["recommended"]
    assert x == pytest.approx(dict.fromkeys("ab", 3 + 0.25 * BETA), abs=0.01)


def test_a_fixed_input_and_listed_candidates():
    fit, total = plane(), 6 + 0.5 * BETA
    fit.fixed = {"b": 1.0}
    x = best(fit, tolerances={"a": 0.3, "b": 0.4})["recommended"]
    assert x == pytest.approx({"a": total - 1, "b": 1.0}, abs=0.02)
    fit.fixed, fit.candidates = {}, [{"a": a / 10, "b": 2.5} for a in range(100)]
    assert best(fit, tolerances={"a": 0.3, "b": 0.4})["recommended"] == {"a": 5.1, "b": 2.5}


def test_a_constraint_cuts_off_the_environment():
    fit = exact(SQUARE, lambda a, b: a, ["b <= 7"], g=lambda a, b: a - b)
    found = best(fit, distributions={"b": stats.norm(5, 1)}, risk=0.01)
    truth = stats.truncnorm(-np.inf, 2, 5).isf(0.01)
    assert found["recommended"]["a"] == pytest.approx(truth, abs=0.02)


def test_a_limit_holds_throughout_a_long_list_unless_it_has_a_risk():
    names = [f"w{j}" for j in range(8)]
    inputs = {"d": (0.0, 20.0)} | dict.fromkeys(names, (0.0, 2.0))
    fit = exact(inputs, lambda d, **_: d, g=lambda d, **w: d - sum(w.values()))
    lists = {name: [0.0, 1.0, 2.0] for name in names}
    assert best(fit, distributions=lists)["recommended"]["d"] == pytest.approx(16, abs=0.01)
    # Of the 6,561 combinations, 45 sum to over 13 and 157 to over 12.
    found = best(fit, distributions=lists, risk=0.01)
    assert found["recommended"]["d"] == pytest.approx(13, abs=0.01)
    assert found["limits"][0]["probability"] == pytest.approx(45 / 6561)


def test_an_output_may_sit_on_its_limit():
    fit = exact(SQUARE, lambda a, b: a**2 + 2 * b**2, g=lambda a, b: np.maximum(6 - a - b, 0))
    x = best(fit, tolerances={"a": 0.3, "b": 0.4}, limits={"g": (None, 0)})["recommended"]
    assert x["a"] + x["b"] == pytest.approx(6 + 0.5 * BETA, abs=0.04)


def test_an_input_that_is_a_count():
    fit = exact(SQUARE, lambda a, b: a, g=lambda a, b: a - b)
    found = best(fit, distributions={"b": stats.poisson(2)})
    assert 0 <= found["recommended"]["a"] - stats.poisson(2).isf(1e-3) < 0.1
    assert found["limits"][0]["active"]


@pytest.mark.slow
def test_twenty_separate_regions_of_failure():
    names = [f"w{j}" for j in range(10)]
    inputs = {"d": (0.0, 20.0)} | dict.fromkeys(names, (-6.0, 6.0))
    fit = exact(inputs, lambda d, **_: d, g=lambda d, **w: d - np.abs([*w.values()]).max(axis=0))
    found = best(fit, distributions=dict.fromkeys(names, stats.norm()), risk=1e-4)
    assert 20 * stats.norm.sf(found["recommended"]["d"]) == pytest.approx(0.95e-4, rel=0.12)


def test_no_design_is_recommended_if_none_is_safe():
    with pytest.warns(UserWarning, match="No design is known to be safe"):
        table = be.analysis.optimum(plane(), tolerances={"a": 6}, limits=SAFE, n_paths=2)
    assert table.empty
    assert table.attrs["recommended"] is None
    assert table.attrs["limits"][0]["probability"] == pytest.approx(stats.norm.sf(14 / 6), rel=0.1)


def test_tolerances_alone_move_the_optimum_off_a_narrow_peak():
    def height(a):
        return np.exp(-(((a - 2) / 0.2) ** 2)) + 0.8 * np.exp(-(((a - 7) / 2) ** 2))

    found = best(
        exact({"a": (0.0, 10.0)}, height), tolerances={"a": 0.4}, limits=None, maximize=True
    )
    assert found["recommended"]["a"] == pytest.approx(7, abs=0.05)
    assert found["objective"]["mean"] == pytest.approx(0.8 / 1.08**0.5, rel=0.003)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"risk": 1.5}, "from 1e-06 to 0.1, not 1.5"),
        ({"risk": {"g": 0}}, "risk of 'g' must be"),
        ({"risk": {"G": 0.01}}, "Unknown limit 'G'"),
        ({"risk": 0.01, "limits": None}, "no limits"),
        ({"risk": 0.01, "tolerances": None}, "Nothing is random"),
        ({"limits": {"h": (0, None)}}, "no fit to it"),
        ({"limits": {"g": 0}}, "must map"),
        ({"tolerances": {"c": 0.1}}, "Unknown input 'c'"),
        ({"tolerances": {"a": -0.1}}, "above 0"),
        ({"tolerances": {"a": "wide"}}, "Cannot read the tolerance"),
        ({"tolerances": {"a": "norm(0, 2%)"}}, "Cannot read the tolerance"),
        ({"tolerances": {"n": 0.1}}, "cannot have a tolerance"),
        ({"tolerances": {"r": 0.3}}, "could make it negative"),
        ({"tolerances": {"r": "20%"}}, "could make it negative"),
        ({"distributions": {"a": stats.norm(5, 1)}}, "has a tolerance too"),
    ],
)
def test_mistakes_are_named(options, message):
    inputs = {"a": (0.0, 10.0), "n": be.Integer(1, 4), "r": be.Real(1, 100, log=True)}
    fit = exact(inputs, lambda a, n, r: a + n + r, g=lambda a, n, r: a - 1)
    with pytest.raises(be.InputError, match=message):
        best(fit, **{"tolerances": {"a": 0.1}} | options)


def runs_of_plane(n=24):
    runs = pd.DataFrame(10 * be.designs.maximin_lhd(n, 2, rng=0), columns=["a", "b"])
    return runs.assign(cost=runs.a**2 + 2 * runs.b**2, g=runs.a + runs.b + 4)


def test_an_emulator_of_several_outputs_and_its_file(tmp_path):
    emulator = be.emulate(runs_of_plane(), ["cost", "g"], KRIGING)
    emulator.save(tmp_path / "fit.npz")
    for fit in (tmp_path / "fit.npz", pickle.loads(pickle.dumps(emulator["cost"]))):
        x = best(fit, tolerances={"a": 0.3, "b": 0.4}, limits={"g": (10, None)})["recommended"]
        assert x["a"] + x["b"] == pytest.approx(6 + 0.5 * BETA, abs=0.02)
    assert not emulator.limits
    with pytest.raises(be.InputError, match="Unknown output 'h'"):
        best(emulator, limits={"h": (0, None)})


@pytest.mark.slow
@pytest.mark.parametrize("transform", [None, "log"])
@pytest.mark.parametrize("surrogate", ["auto", "gp", "treed_gp", "kriging", "bart"])
def test_every_surrogate_recommends_a_safe_design(surrogate, transform):
    emulator = be.emulate(runs_of_plane(80), ["cost", "g"], surrogate, transform=transform)
    x = best(emulator, tolerances={"a": 0.3, "b": 0.4}, limits={"g": (10, None)})["recommended"]
    margin = (x["a"] + x["b"] - 6) / 0.5 - BETA
    assert margin > -0.05
    if surrogate == "bart" and margin >= 0.15:
        pytest.xfail("BART is unsure of a smooth limit, so its design is safe but far from cheap")
    assert margin < 0.15


def test_a_design_keeps_its_distance_from_crashes():
    runs = runs_of_plane(80)
    runs.loc[runs.a < 6, ["cost", "g"]] = np.nan
    emulator = be.emulate(runs, ["cost", "g"], KRIGING, bounds=SQUARE)
    found = best(emulator, tolerances={"a": 0.3, "b": 0.4}, limits={"g": (10, None)})
    assert 6 + 0.3 * BETA - 0.1 < found["recommended"]["a"] < 8
    assert [row["limit"] for row in found["limits"]] == ["g", "crashes"]


def test_the_command_reports_what_safety_costs(tmp_path, monkeypatch, capsys):
    from bayesego.cli import main

    lighten_reports(monkeypatch, 1024)
    be.emulate(runs_of_plane(), ["cost", "g"], KRIGING).save(tmp_path / "fit.npz")
    options = ["--tolerance=a=0.3", "--tolerance=b=0.4", "--limit=G>=10", "--risk=0.01%"]
    options += ["--json", "-o"]
    assert not main(["analyze", str(tmp_path / "fit.npz"), *options, str(tmp_path / "page.html")])
    found = json.loads(capsys.readouterr().out)["reliable"]

    def least(risk, a=0.3, b=0.4):
        return 2 / 3 * (6 + np.hypot(a, b) * stats.norm.isf(risk)) ** 2 + a**2 + 2 * b**2

    assert found["objective"]["mean"] == pytest.approx(least(1e-4), rel=0.005)
    curve = {row["risk"]: row["objective"] for row in found["by_risk"]}
    assert list(curve.values()) == pytest.approx([least(risk) for risk in curve], rel=0.01)
    assert len(curve) == 6
    halved = {row["input"]: row["objective"] for row in found["by_tolerance"]}
    assert list(halved) == ["b", "a"]
    assert halved == pytest.approx({"a": least(1e-4, a=0.15), "b": least(1e-4, b=0.2)}, rel=0.01)
    assert found["nominal"]["x"] == pytest.approx({"a": 4, "b": 2}, abs=0.1)
    assert found["nominal"]["limits"][0]["probability"] == pytest.approx(0.5, abs=0.04)
    assert "Which design is safe enough?" in (tmp_path / "page.html").read_text()
