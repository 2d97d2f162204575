"""`monotone` and `response_range`: obeyed everywhere, close to the truth, and checked."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import bayesego as be
from bayesego.campaign.spec import load_spec
from bayesego.cli import main
from bayesego.cli.shapes import read_shape
from bayesego.report.analysis import analyze
from bayesego.space import Space
from bayesego.surrogates.compose.grid import Grid, coefficients, rising
from bayesego.surrogates.compose.shape import read_shapes
from bayesego.surrogates.crps import crps
from tests.emulator.export.runners import run_c

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayesego.ExtrapolationWarning"),
    pytest.mark.filterwarnings("ignore::bayesego.ConvergenceWarning"),
    pytest.mark.filterwarnings("error::bayesego.ShapeWarning"),
]

QUICK = {"effort": "quick", "n_draws": 12, "n_chains": 1}
SURROGATES = [
    be.Kriging(),
    be.GP(**QUICK),
    be.TreedGP(**QUICK),
    be.Auto(**QUICK),
    be.BART(n_trees=20, n_burn=100, thin=2, n_draws=40, effort="quick"),
]
BOUNDS = {"T": (300, 500), "p": be.Real(1e3, 1e5, log=True)}
FALLS = {"T": "decreasing"}


def points(n, rng):
    X = be.designs.maximin_lhd(n, 2, rng=rng)
    gas = np.resize(["air", "Ar"], n)
    return pd.DataFrame({"T": 300 + 200 * X[:, 0], "gas": gas, "p": 1e3 * 100 ** X[:, 1]})


def share(runs):
    """It falls with T, rises with p, and lies between 0 and 1."""
    return expit(
        (400 - runs["T"]) / 25 + 0.4 * np.log(runs["p"] / 1e4) + 0.5 * (runs["gas"] == "Ar")
    )


RUNS, NEW = (lambda own: own.assign(y=share(own)))(points(16, 0)), points(30, 1)
# Beyond the bounds too, and much finer than the grid.
LINE = pd.DataFrame({"T": np.linspace(240, 560, 301), "gas": "Ar", "p": 3e3})


def assert_falls(values, axis=-1):
    assert np.diff(values, axis=axis).max() <= 1e-12 * np.abs(values).max()


def assert_obeys(emulator, line=LINE, limits=(0, 1)):
    found = [emulator.mean(line), *emulator.interval(line), *emulator.draws(line, 5)]
    assert_falls(found, axis=1)
    assert limits[0] <= np.min(found) < np.max(found) <= limits[1]


def assert_compiles(emulator, X, new):
    assert_allclose(emulator.compile(0)(X), emulator.mean(new), rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_spline_is_monotone_everywhere_and_keeps_a_function_that_was(dim):
    rng = np.random.default_rng(dim)
    grid = Grid.around(rng.random((30, dim)), np.ones(dim, int))
    smooth = np.exp(grid.points(np.zeros((1, dim))).sum(axis=1))
    values = np.column_stack([smooth, rng.random(len(smooth))]).reshape(1, *grid.shape, 2)
    table = rising(coefficients(values, grid.axes)[0], grid.axes)
    U = rng.random((500, dim))
    assert_allclose(grid.evaluate(lambda _: table, U, 2)[:, 0], np.exp(U.sum(axis=1)), rtol=5e-4)
    U = 3 * U - 1
    for step in 1e-3 * np.eye(dim):
        low, high = (grid.evaluate(lambda _: table, V, 2) for V in (U, U + step))
        assert (high >= low - 1e-13).all()


@pytest.mark.parametrize("surrogate", SURROGATES, ids=lambda own: type(own).__name__)
def test_every_surrogate_obeys_at_any_points_however_they_are_grouped(surrogate, tmp_path):
    options = {"bounds": BOUNDS, "monotone": FALLS, "response_range": (0, 1)}
    emulator = be.emulate(RUNS, "y", surrogate, **options)
    assert_obeys(emulator)
    assert_falls(emulator.interval(LINE, noise=True))
    functions = emulator.posterior.functions(4)
    apart = np.hstack([functions(LINE.iloc[[k]]) for k in range(0, 301, 60)])
    assert_allclose(apart, functions(LINE)[:, ::60], rtol=1e-9)
    tolerance = 0.15 if isinstance(surrogate, be.BART) else 0.03
    assert np.abs(emulator.mean(NEW) - share(NEW)).mean() < tolerance
    emulator.save(tmp_path / "fit.npz")
    loaded = be.Emulator.load(tmp_path / "fit.npz")
    assert_allclose(loaded.interval(NEW[:3]), emulator.interval(NEW[:3]), rtol=1e-6)
    assert "y is constrained to be decreasing in T and between 0 and 1." in loaded.describe()


def test_a_range_and_a_direction_each_make_predictions_better():
    def score(**shape):
        emulator = be.emulate(RUNS[:10], "y", "kriging", bounds=BOUNDS, **shape)
        return crps(emulator.posterior.predictive(NEW), share(NEW).to_numpy()).mean()

    plain = score()
    assert score(response_range=(0, 1)) < 0.5 * plain
    assert score(monotone={"T": "decreasing", "p": "increasing"}) < plain


def test_three_inputs_under_a_transform_lose_little_accuracy_with_many_runs():
    X, new = be.designs.maximin_lhd(60, 3, rng=0), np.random.default_rng(0).random((200, 3))
    y, truth = (np.exp(3 * own[:, 0] ** 2 - np.sin(own[:, 1]) + own[:, 2]) for own in (X, new))
    monotone = {"x1": "increasing", "x2": "decreasing", "x3": "increasing"}
    emulator = be.emulate(X, y, "kriging", transform="log", monotone=monotone)
    assert_allclose(emulator.mean(new), truth, rtol=0.01)
    for step in np.diag([1e-3, -1e-3, 1e-3]):
        assert (emulator.draws(new + step, 8) >= emulator.draws(new, 8)).all()


@pytest.mark.slow
def test_three_inputs_among_others_fit_on_the_stack_of_a_c_program(tmp_path):
    X = be.designs.maximin_lhd(100, 4, rng=0)
    y = np.tanh(X[:, :3].sum(axis=1) - 1) * (2 + np.sin(3 * X[:, 3]))
    emulator = be.emulate(X, y, "kriging", monotone=dict.fromkeys(["x1", "x2", "x3"], "increasing"))
    emulator.export(tmp_path / "three.c", tolerance=0.5)
    assert_allclose(emulator.mean(X), y, atol=0.01)


def test_a_floor_stays_and_nothing_falls_below_it():
    x = np.linspace(0, 1, 30)
    y, line = np.maximum(0.7 - x, 0.0), np.linspace(0, 1, 200)
    shape = {"monotone": {"x1": "decreasing"}, "response_range": (0, None)}
    emulator = be.emulate(x, y, be.Auto(**QUICK), **shape)
    assert_obeys(emulator, line)
    assert_allclose(emulator.mean(line), np.maximum(0.7 - line, 0.0), atol=0.01)
    assert not emulator.reduce(line, lambda each: each.cdf(0.0)).any()


@pytest.mark.parametrize(
    ("limits", "truth", "transform"),
    [
        ((5, None), lambda x: 5 + np.exp(-9 * x), None),
        ((None, -2), lambda x: -2 - np.exp(-9 * x), None),
        ((1, None), lambda x: 1 + np.exp(-9 * x), "log"),
        ((-1, 1), lambda x: np.clip(4 * x - 2, -1, 1), None),
    ],
)
def test_a_range_alone_holds_far_from_the_runs(limits, truth, transform):
    x, line = np.linspace(0, 1, 12), np.linspace(-2, 3, 51)
    emulator = be.emulate(x, truth(x), be.GP(**QUICK), response_range=limits, transform=transform)
    low, high = limits[0] or -np.inf, limits[1] or np.inf
    found = np.array([emulator.mean(line), *emulator.interval(line, 0.999), *emulator.draws(line)])
    assert np.isfinite(found).all()
    assert low <= found.min() < found.max() <= high
    assert_allclose(emulator.mean(line[23:30]), truth(line[23:30]), atol=0.08)
    assert_compiles(emulator, line[:, None], line)


def test_gradients_known_errors_and_fidelities_go_with_a_shape():
    x, line = np.linspace(0, 1, 6), np.linspace(0, 1, 101)
    shape = {"monotone": {"x1": "decreasing"}, "response_range": (0, None)}
    y, truth = np.exp(-3 * x), np.exp(-3 * line)
    for known in ({"gradients": -3 * y[:, None]}, {"error": 0.002}):
        emulator = be.emulate(x, y, "kriging", **shape, **known)
        assert_obeys(emulator, line, (0, 1.1))
        assert_allclose(emulator.mean(line), truth, atol=0.01)
    runs = pd.DataFrame({"x1": [*x, *x[::2], 1.0], "mesh": ["coarse"] * 6 + ["fine"] * 4})
    runs["y"] = np.exp(-3 * runs.x1) * np.where(runs.mesh == "fine", 1, 0.8)
    levels = {"mesh": be.Fidelity({"coarse": 1, "fine": 9})}
    emulator = be.emulate(runs, "y", "kriging", bounds=levels, **shape)
    assert_obeys(emulator, top := pd.DataFrame({"x1": line, "mesh": "fine"}), (0, 1.1))
    assert_allclose(emulator.mean(top), truth, atol=0.02)


def test_each_output_has_its_own_shape_and_its_formula_agrees():
    runs = RUNS.assign(wave=np.sin(RUNS["T"] / 30))
    shape = {"monotone": {"y": FALLS}, "response_range": {"y": (0, 1)}}
    emulator = be.emulate(runs, ["y", "wave"], "kriging", bounds=BOUNDS, **shape)
    assert_obeys(emulator["y"])
    assert_allclose(emulator["wave"].mean(NEW), np.sin(NEW["T"] / 30), atol=0.05)
    assert_compiles(emulator, LINE.assign(gas=0).to_numpy()[::30], LINE[::30])


@pytest.mark.slow
def test_a_curve_obeys_at_every_position(tmp_path):
    t, X = np.linspace(0.1, 1, 8), be.designs.maximin_lhd(14, 2, rng=0)
    line = np.column_stack([np.linspace(-0.2, 1.2, 120), np.full(120, 0.3)])
    Y, truth = (np.exp(-t * 5 * own[:, :1]) / (1 + own[:, 1:]) for own in (X, line))
    shape = {"monotone": {"x1": "decreasing"}, "response_range": (0, 1)}
    be.emulate(X, Y, "kriging", positions=t, **shape).save(tmp_path / "fit.npz")
    emulator = be.Emulator.load(tmp_path / "fit.npz")
    assert_obeys(emulator, line)
    assert_allclose(emulator.mean(line)[25:95], truth[25:95], atol=0.04)
    assert_falls(emulator.feature("max").mean(line))
    assert_compiles(emulator, line[::20], line[::20])


@pytest.mark.slow
def test_a_monotone_curve_fits_on_the_stack_of_a_c_program(tmp_path):
    t, X = np.linspace(0, 1, 60), be.designs.random_lhd(20, 2, rng=0)
    Y = (1 - np.exp(-3 * X[:, :1])) * np.exp(-t * X[:, 1:])
    emulator = be.emulate(X, Y, "kriging", positions=t, monotone={"x1": "increasing"})
    emulator.export(tmp_path / "trace.c")
    assert_allclose(run_c(tmp_path / "trace.c", X[:3])[0], Y[:3], atol=2e-3)


@pytest.mark.slow
def test_analyses_obey():
    emulator = be.emulate(
        RUNS, "y", "kriging", bounds=BOUNDS, monotone=FALLS, response_range=(0, 1)
    )
    found = be.analysis.optimum(emulator, maximize=True, n_paths=5, rng=0)
    assert_allclose(found["T"], 300, atol=1)
    assert found["y"].max() <= 1


def test_runs_that_contradict_are_named():
    x, y = np.arange(10.0), np.array([0, 1, 2, 3, 9, 5, 6, 7, 8, 10.5])
    with pytest.warns(be.ShapeWarning) as caught:
        emulator = be.emulate(
            pd.DataFrame({"x": x, "y": y}, index=range(20, 30)),
            "y",
            "kriging",
            monotone={"x": "increasing"},
            response_range=(0, 10),
        )
    assert [str(own.message) for own in caught] == emulator.contradictions
    assert (
        "between 0 and 10, but 1 of 10 runs contradict that: row 29." in emulator.contradictions[0]
    )
    assert (
        "increasing in x, but 1 of 10 runs contradict that: row 24." in emulator.contradictions[1]
    )
    assert_obeys(emulator, np.linspace(9, 0, 50), (0, 10))


def test_a_wrong_direction_shows_without_any_two_runs_that_can_be_compared():
    with pytest.warns(be.ShapeWarning, match="increasing in T, but 1[0-6] of 16 runs"):
        be.emulate(RUNS, "y", "kriging", bounds=BOUNDS, monotone={"T": "increasing"})


def test_noise_is_no_contradiction():
    x = np.linspace(0, 1, 60)
    y = expit(12 - 30 * x) + np.random.default_rng(0).normal(0, 0.05, 60)
    shape = {"monotone": {"x1": "decreasing"}, "response_range": (0, 1)}
    emulator = be.emulate(x, y, "kriging", noise=True, **shape)
    assert_obeys(emulator, x)
    low, high = emulator.interval(x, noise=True)
    assert 0.8 < np.mean((low < y) & (y < high)) < 0.99


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ({"monotone": "T"}, "monotone must map inputs to directions"),
        ({"monotone": {"Temp": "decreasing"}}, "Unknown input 'Temp'"),
        ({"monotone": {"T": "falling"}}, "Choose from: increasing, decreasing"),
        ({"monotone": {"T": -1}}, "Choose from: increasing, decreasing"),
        ({"monotone": {"gas": "increasing"}}, "'gas' is a category"),
        ({"monotone": {"lift": FALLS}}, "Unknown output 'lift'"),
        ({"monotone": dict.fromkeys(["T", "p", "a", "b"], "increasing")}, "over the limit of 3"),
        ({"response_range": 0}, r"must be \(low, high\)"),
        ({"response_range": (0, np.nan)}, r"must be \(low, high\)"),
        ({"response_range": (1, 0)}, "low end below its high end"),
    ],
)
def test_bad_declarations_are_refused(shape, message):
    with pytest.raises(be.InputError, match=message):
        be.emulate(
            RUNS.assign(a=NEW["T"], b=NEW["p"]), "y", inputs=["T", "gas", "p", "a", "b"], **shape
        )


def test_a_campaign_obeys_in_its_steps_and_keeps_its_shape(tmp_path):
    def f(x):
        return {"y": expit(4 * x["a"] - 20 * (x["b"] - 0.3) ** 2)}

    inputs, path = {"a": (0, 1), "b": (0, 1)}, tmp_path / "campaign.db"
    shape = {"monotone": {"a": "increasing"}, "response_range": (0, 1)}
    options = {"surrogate": "kriging", "maximize": True, "n_candidates": 100, "rng": 0}
    be.Campaign(inputs, path=path, **options, **shape).run(f, 12)
    campaign = be.Campaign(inputs, path=path, **options)
    assert campaign.best.y > expit(4) - 0.005
    line = np.column_stack([np.linspace(1, 0, 80), np.full(80, 0.9)])
    assert_obeys(campaign.emulator(), line)
    step = -campaign._look().models.posterior("y").draws(line)
    assert_falls(step)
    assert 0 <= step.min() < step.max() <= 1


def test_a_spec_declares_shapes_for_the_response_or_by_output(tmp_path):
    top = 'monotone = { a = "increasing" }\n[inputs]\na = [0, 1]\n'
    outputs = "[outputs.y]\n[outputs.mass]\nhigh = 3\nresponse_range = [0, inf]\n"
    (tmp_path / "spec.toml").write_text(top + outputs)
    spec = load_spec(tmp_path / "spec.toml")
    settings = be.Campaign(spec.inputs, **spec.options).settings
    assert settings["monotone"] == {"y": {"a": "increasing"}}
    assert settings["response_range"] == {"mass": [0, None]}


@pytest.mark.parametrize("key", ["air:fuel", "y:air:fuel", "CO:NO:air:fuel"])
def test_a_name_may_hold_a_colon(key):
    output = key.removesuffix("air:fuel").rstrip(":") or "y"
    given = read_shape([f"{key}=increasing"], None)
    found = read_shapes(
        **given, space=Space({"air:fuel": (0, 1), "fuel": (0, 1)}), outputs=[output]
    )
    assert found[output].monotone == {"air:fuel": "increasing"}


def test_the_command_line_takes_a_shape(tmp_path, capsys):
    RUNS.to_csv(runs := tmp_path / "runs.csv", index=False)
    start = ["fit", str(runs), "-s", "kriging", "-o", str(fit := tmp_path / "fit.npz"), "--json"]
    assert main([*start, "--monotone", "y:T=decreasing", "--response-range", "0:1"]) == 0
    assert "constrained to be decreasing in T" in json.loads(capsys.readouterr().out)["description"]
    assert_obeys(be.Emulator.load(fit))
    for wrong in (["--monotone", "T"], ["--response-range", "0"], ["--response-range", "a:"]):
        assert main([*start, *wrong]) == 2
        assert "Write" in capsys.readouterr().err


@pytest.mark.slow
def test_ignition_delays_fall_with_temperature_and_the_report_says_so(shared):
    runs = pd.read_csv(shared("data/ignition_delay.csv"))[:20]
    emulator = be.emulate(runs, "tau", monotone=FALLS, response_range=(0, None))
    for _, run in runs.iterrows():
        line = pd.DataFrame({"T": np.linspace(850, 1400, 100), "P": run.P, "phi": run.phi})
        assert_obeys(emulator, line, (0, np.inf))
    findings = analyze(emulator, effort="quick").findings.set_index("topic").text
    assert_array_equal(findings["Known shape"], emulator.known_shape)
