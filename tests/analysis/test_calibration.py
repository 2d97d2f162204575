"""Calibration against exact posteriors, and what it says of bad input."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesego as be
from bayesego.analysis.calibration import findings, probes
from bayesego.analysis.calibration.arguments import model_of
from bayesego.analysis.calibration.implausibility import Implausibility
from studies.calibration.problems import PROBLEMS
from tests.campaign.fakes import FixedGP
from tests.cli.running import bayesego
from tests.report.browser import open_in_chromium

T = np.linspace(0, 2, 80)
U = be.designs.maximin_lhd(24, 2, rng=0)


@pytest.fixture(autouse=True)
def _one_sampler(request, monkeypatch):
    """The check of a vague emulator samples a second model, which the command's test covers."""
    if "command" not in request.node.name:
        monkeypatch.setattr(findings, "held_by_runs", lambda *given: None)


@pytest.fixture(scope="module")
def modes():
    problem, box = PROBLEMS["narrow modes"], PROBLEMS["narrow modes"].bounds
    X = pd.DataFrame(12 * U - [6, 4], columns=["a", "b"])
    return be.emulate(
        X, pd.DataFrame(problem.f(X.a, X.b).T, columns=["u", "v"]), "kriging", bounds=box
    )


@pytest.fixture(scope="module")
def machine():
    """The simple machine of Brynjarsdóttir and O'Hagan (2014), and its measurements."""
    runs = pd.DataFrame(U * [4, 1.2], columns=["x", "theta"]).eval("work = x * theta")
    x = np.linspace(0.2, 4, 11)
    emulator = be.emulate(
        runs, "work", be.Kriging(trend="quadratic"), bounds={"x": (0, 4), "theta": (0, 1.2)}
    )
    return emulator, pd.DataFrame({"x": x, "work": 0.65 * x / (1 + x / 20)})


@pytest.fixture(scope="module")
def lines():
    return be.emulate(U, U[:, :1] + U[:, 1:] * T, "kriging", positions=T, bounds=[(0, 1)] * 2)


def test_two_narrow_modes_have_their_exact_moments_masses_and_evidence(modes):
    found = be.calibrate(modes, {"u": 0, "v": 2}, error=0.2)
    score = PROBLEMS["narrow modes"].score(found.draws)
    assert score["mean"] < 0.1 and score["sd"] < 0.03 and abs(score["mode"] - 0.5) < 0.04
    assert found.log_evidence == pytest.approx(-5.3692, abs=0.15)
    assert "several modes" in str(be.report.CalibrationReport(found))
    assert found.to_arviz().posterior["a"].shape == (2, 1000)


def smooth(where):
    return 0.25 * np.exp(-(((where.x.to_numpy()[:, None] - where.x.to_numpy()) / 4) ** 2))


def test_the_simple_machine_with_a_known_discrepancy(machine):
    theta = be.calibrate(*machine, error=0.01, discrepancy=smooth).draws.theta
    assert (theta.mean(), theta.std()) == pytest.approx((0.53190, 0.09104), abs=0.008)


def test_without_one_it_is_sure_and_wrong_and_says_so(machine):
    with pytest.warns(UserWarning, match="No values of the parameters can match"):
        theta = be.calibrate(*machine, error=0.01, discrepancy=False, n_draws=800).draws.theta
    assert (theta.mean(), theta.std()) == pytest.approx((0.56260, 0.00125), abs=1.2e-4)


def test_an_inferred_discrepancy_predicts_reality(machine):
    found, x = be.calibrate(*machine, error=0.01, n_draws=300), np.array([1.0, 3.3])
    table, truth = found.predict({"x": x}), 0.65 * x / (1 + x / 20)
    assert ((table.low < truth) & (truth < table.high)).all() and table.sd.max() < 0.012
    assert "The discrepancy is needed" in str(be.report.CalibrationReport(found))


def by_quadrature(emulator, x, y, error, full):
    grid, logs = np.linspace(0, 1, 301), []
    for theta in grid:
        V = emulator.space.encode([[each, theta] for each in x])
        S = emulator.posterior.covariance_unit(V, V)[0]
        C = (S if full else np.diag(np.diag(S))) + error**2 * np.eye(len(x))
        logs.append(
            stats.multivariate_normal(emulator.posterior.predict_unit(V, False).mean(), C).logpdf(y)
        )
    weights = np.exp(logs - np.max(logs))
    mean = np.average(grid, weights=weights)
    return mean, np.sqrt(np.average((grid - mean) ** 2, weights=weights))


def test_a_rough_emulator_counts_with_its_whole_covariance(monkeypatch):
    emulator = be.emulate(U[:7], U[:7, 0] + U[:7, 1], FixedGP(), bounds=[(0, 1)] * 2)
    x = np.linspace(0.1, 0.9, 8)

    def sampled():
        options = {"error": 0.01, "discrepancy": False, "n_draws": 1500}
        draws = be.calibrate(emulator, {"x1": x, "y": x + 0.4}, **options).draws.x2
        return draws.mean(), draws.std()

    exact, diagonal = (by_quadrature(emulator, x, x + 0.4, 0.01, full) for full in (True, False))
    assert abs(exact[1] / diagonal[1] - 1) > 0.25
    assert_allclose(sampled(), exact, atol=0.1 * exact[1])
    monkeypatch.setattr(probes, "_correlations", lambda fit, U, size: np.eye(size)[None])
    assert np.abs(np.subtract(sampled(), exact)).max() > 0.2 * exact[1]


def least_squares_sd(t, covariance):
    F = np.column_stack([np.ones(len(t)), t])
    return np.sqrt(np.diag(np.linalg.inv(F.T @ np.linalg.solve(covariance, F))))


@pytest.mark.parametrize(
    ("length", "n", "n_bins"),
    [
        (0, 16, 100),
        (0.3, 16, 100),
        (0.3, 150, 25),
        *(pytest.param(length, 600, 100, marks=pytest.mark.slow) for length in (0, 0.3)),
    ],
)
def test_errors_along_a_curve_count_as_in_generalised_least_squares(
    lines, n, length, n_bins, monkeypatch
):
    monkeypatch.setattr("bayesego.analysis.calibration.model._MOST_VALUES", n_bins)
    t = np.linspace(0, 2, n)
    options = {"error": 0.05, "error_length": length, "discrepancy": False, "n_draws": 1000}
    draws = be.calibrate(lines, {"y": (t, 0.5 + 0.4 * t)}, **options).draws
    exact = least_squares_sd(t, 0.05**2 * np.exp(-np.abs(t[:, None] - t) / (length or 1e-9)))
    assert_allclose(draws.std(), exact, rtol=0.1)
    assert_allclose(draws.mean(), [0.5, 0.4], atol=0.2 * exact.max())


def test_correlated_errors_are_noticed(lines):
    t = T[::2]
    C = 0.05**2 * np.exp(-np.abs(t[:, None] - t) / 0.15)
    y = np.random.default_rng(0).multivariate_normal(0.5 + 0.4 * t, C)
    found = be.calibrate(
        lines, pd.DataFrame({"time": t, "signal": y}), error=0.05, discrepancy=False, n_draws=200
    )
    assert "correlation of the errors was inferred" in str(found)
    assert (found.draws.std() > 1.4 * least_squares_sd(t, np.diag(np.diag(C)))).all()


def test_replicates_show_an_unknown_error(machine):
    rng, x = np.random.default_rng(0), np.repeat([1.0, 2.0, 3.0], 30)
    field = pd.DataFrame({"x": x, "work": rng.normal(0.6 * x, 0.05)})
    error = be.calibrate(machine[0], field, discrepancy=False, n_draws=600).nuisance[
        "error of work"
    ]
    assert error.median() == pytest.approx((field.work - 0.6 * x).std(), rel=0.05)
    assert error.std() / error.mean() == pytest.approx(1 / np.sqrt(2 * 89), rel=0.2)


def test_a_parameter_that_the_data_do_not_touch_keeps_its_prior(lines):
    found = be.calibrate(lines, {"y": ([0.0], [0.3])}, error=0.02, priors={"x2": stats.beta(2, 3)})
    assert found.summary().determined.tolist() == [True, False]
    assert stats.kstest(found.draws.x2, stats.beta(2, 3).cdf).statistic < 0.05


def test_history_matching_leaves_the_known_share_and_waves_nest(modes):
    wave = be.analysis.history_match(modes, {"u": 0, "v": 2}, error=0.2)
    assert wave.left == pytest.approx(0.0068, rel=0.15)
    assert (wave.implausibility(wave.design(8)) <= 3).all()
    later = be.analysis.history_match(modes, {"v": 2}, error=0.2, previous=wave)
    assert later.left == pytest.approx(wave.left, rel=0.2)
    with pytest.warns(UserWarning, match="No values"):
        assert not be.analysis.history_match(modes, {"u": 7.9, "v": -9}, error=0.01).left


@pytest.mark.parametrize(
    ("observed", "options", "words"),
    [
        ({"u": 0, "vv": 2}, {}, "Unknown observed name 'vv'. Did you mean 'v'"),
        ({"u": 0}, {"error": 0}, "must be above zero"),
        ({"u": 0}, {"error": {"u": -1}}, "must be above zero"),
        ({"u": 0}, {"error": None}, "Give error"),
        ({"u": 0}, {"priors": {"a": stats.uniform(20, 5)}}, "prior of 'a' lies outside the range"),
        ({"a": [1, 2, 3], "u": [0, 1]}, {}, "ragged"),
        ({"a": 1, "b": 2, "u": 0}, {}, "no parameter is left"),
        ({"a": 1, "u": 0}, {"priors": {"a": (0, 1)}}, "has a prior, but"),
        (pd.DataFrame({"u": [0.0], "se(u)": [0.0]}), {"error": None}, "above zero"),
    ],
)
def test_bad_input_is_named(modes, observed, options, words):
    with pytest.raises(be.InputError, match=words):
        be.calibrate(modes, observed, **{"error": 0.2} | options)


def test_bad_curves_and_units_are_named(lines):
    with pytest.raises(be.InputError, match="lie outside the curve"):
        be.calibrate(lines, {"y": (1000 * T, T)}, error=0.1)
    with pytest.raises(be.InputError, match="has 7 value"):
        be.calibrate(lines, {"y": T[:7]}, error=0.1)
    named = be.emulate(U, pd.Series(U[:, 0], name="speed (m/s)"), "kriging")
    with pytest.raises(be.InputError, match="units do not match"):
        be.calibrate(named, {"speed (km/s)": 0.3}, error=0.1)
    with pytest.warns(UserWarning, match="Check that their units"):
        be.calibrate(named, {"speed": 300}, error=0.1, n_draws=100)


def test_the_command_finds_the_outputs_and_its_page_keeps_names_as_text(tmp_path):
    name = "<b>$k</b>"
    runs = pd.DataFrame({name: U[:, 0], "load": U[:, 1], "strain": U[:, 0] * U[:, 1] + U[:, 1]})
    runs.to_csv(tmp_path / "runs.csv", index=False)
    load = np.linspace(0.1, 0.9, 4)
    pd.DataFrame({"Load": load, "strain": 1.3 * load}).to_csv(
        tmp_path / "seen.csv", sep=";", decimal=",", index=False
    )
    given = (
        tmp_path / "runs.csv",
        "--observed",
        tmp_path / "seen.csv",
        "--error",
        0.01,
        "-s",
        "kriging",
    )
    said = bayesego("calibrate", *given, "-o", tmp_path / "page.html", "--json")
    assert said.json["parameters"][0]["median"] == pytest.approx(0.3, abs=0.02)
    assert len(bayesego("calibrate", *given, "--wave", 5).rows) == 5
    page = open_in_chromium(tmp_path / "page.html")
    assert name in page["text"] and "b" not in page["tags"]
    assert min(page["image_widths"]) > 0 and not page["dead_links"] and not page["fetched"]


@pytest.mark.parametrize(("n", "shared"), [(11, 0), (400, 0), (400, 1), (3000, 0)])
def test_history_matching_keeps_the_truth_at_its_stated_rate(machine, n, shared):
    """The emulator's errors are as large as the measurements', and independent or all alike."""
    rng, x = np.random.default_rng(0), np.linspace(0.2, 4, n)
    field = pd.DataFrame({"x": x, "work": 0.6 * x})
    model = model_of(machine[0], field, 0.02, None, False, False, None, limit=np.inf)
    measure, variance = Implausibility(model, np.zeros(n), 3.0), np.full((1000, n), 0.02**2)
    misses = rng.normal(0, 0.02, (1000, n)) + rng.normal(0, 0.02, (1000, 1 if shared else n))
    assert np.mean(measure(model.y + misses, variance) > 3) < 0.027 + 3 * 0.005


@pytest.mark.parametrize("n", [400, pytest.param(1500, marks=pytest.mark.slow)])
def test_many_readings_leave_a_narrow_range_around_the_truth(machine, n):
    x = np.linspace(0.2, 4, n)
    field = pd.DataFrame({"x": x, "work": np.random.default_rng(0).normal(0.6 * x, 0.2)})
    low, high = be.analysis.history_match(machine[0], field, error=0.2).summary().loc["theta"]
    # The best single reading, at x = 4, would leave 0.6 +- 0.15.
    assert low < 0.6 < high and high - low < 0.15


def test_any_names_reach_arviz_and_its_files(tmp_path):
    names = ["draw", "draw_", "g (m/s2)", "g (m_s2)", "chain"]
    X = pd.DataFrame(be.designs.maximin_lhd(12, 5, rng=0), columns=names)
    emulator = be.emulate(X.assign(**{"v (m/s)": X.sum(axis=1)}), "v (m/s)", "kriging")
    found = be.calibrate(emulator, {"v (m/s)": 2.5}, error=0.1, n_draws=200)
    stored = ["draw__", "draw_", "g (m_s2)_", "g (m_s2)", "chain_"]
    for name, own in zip(names, stored, strict=True):
        assert (found.to_arviz().posterior[own].values.ravel() == found.draws[name]).all()
    assert emulator.to_arviz()["constant_data"]["input"].values.tolist() == names
    found.to_arviz().to_netcdf(str(tmp_path / "draws.nc"))


def test_history_matching_finds_a_region_too_small_to_be_hit_by_chance():
    X = be.designs.maximin_lhd(12, 3, rng=0)
    outputs = pd.DataFrame(X, columns=["u", "v", "w"])
    emulator = be.emulate(X, outputs, be.Kriging(trend="linear"), bounds=[(0, 1)] * 3)
    wave = be.analysis.history_match(emulator, dict.fromkeys(outputs, 0.4), error=0.001)
    assert np.log(wave.left) == pytest.approx(np.log(0.006**3), abs=0.7)
    assert_allclose(wave.summary(), [[0.397, 0.403]] * 3, atol=2e-4)
