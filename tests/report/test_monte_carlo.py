import numpy as np
import pandas as pd
import pytest

import bayesego as be
from tests.analysis.fakes import Formula, lighten_reports, smooth_runs
from tests.cli.running import bayesego

pytestmark = pytest.mark.filterwarnings("ignore::bayesego.ConvergenceWarning")

RUNS = smooth_runs(12).assign(y=lambda t: 2 * (t.a - 1) + (t.b - 1) - 1.5)
SHORT = {"kind": "bart", "n_trees": 10, "n_draws": 8, "n_burn": 20, "thin": 2, "effort": "quick"}


@pytest.fixture(autouse=True)
def _light(monkeypatch):
    lighten_reports(monkeypatch, 2048)


def findings(slopes, seed=0, **options):
    """Of a fit whose draws have these slopes along a, and 1 along b."""
    model = Formula(formula=lambda X, c: (X[:, :2] - 1) @ [c, 1] - 1.5, parameters=tuple(slopes))
    emulator = be.emulate(RUNS, "y", model, maximize=True)
    return be.report.analyze(emulator, rng=seed, **options).findings.set_index("topic")


def test_the_errors_are_those_that_the_draws_imply():
    slopes = [2 + 0.3 * np.random.default_rng(seed).standard_normal(16) for seed in range(6)]
    found = pd.concat([findings(own, seed).mc_error for seed, own in enumerate(slopes)], axis=1)
    slope = 0.3 / np.sqrt(16)  # the error of the mean slope
    # The mean is c / 2, and the highest value is c.
    truth = {"Spread": slope / 2, "Highest": slope * np.sqrt(np.pi / 2)}
    assert found.mean(axis=1)[list(truth)].to_dict() == pytest.approx(truth, rel=0.4)
    # The share of a is c^2 / (c^2 + 1), and so few points add their own error.
    assert 1 < found.loc["Drivers"].mean() / (slope * 4 / 25) < 2


def test_a_steady_fit_has_steady_findings():
    found = findings([2.0] * 16, above=0.5)
    assert found.mc_error.notna().all() and not found.seed_dependent.any()
    assert found.text.str.contains("Monte Carlo error").all()


def test_a_finding_that_rests_on_a_few_modes_says_so():
    found = findings(np.repeat([0.2, 0.5, 1.6, 2.0], 4))
    assert found.seed_dependent[["Sampler", "Drivers", "Spread", "Highest"]].all()
    assert "Another seed may rank" in found.text["Drivers"]
    assert found.text.str.contains("effort='thorough'").sum() == 1


@pytest.mark.parametrize("stored", [False, True])
def test_the_advice_of_the_command_can_be_followed_and_helps(stored, tmp_path):
    RUNS.to_csv(source := tmp_path / "runs.csv", index=False)
    options = ["-s", "bart", *(f"--set={k}={v}" for k, v in SHORT.items() if k != "kind")]
    if stored:
        be.emulate(RUNS, "y", SHORT).save(source := tmp_path / "fit.npz")
        options = []
    before = bayesego("analyze", source, *options, "--json").json["diagnostics"]
    flag, setting = before["warnings"][0].rstrip(".").split()[-2:]
    options = [each for each in options if setting.partition("=")[0] not in each]
    after = bayesego("analyze", source, *options, flag, setting, "--json").json["diagnostics"]
    assert before["verdict"] == "poor"
    assert after["seed_difference"] < 0.8 * before["seed_difference"]


def test_an_unknown_effort_or_setting_is_refused(tmp_path):
    be.emulate(RUNS, "y", "kriging").save(tmp_path / "fit.npz")
    with pytest.raises(be.InputError, match="thorough"):
        be.report.analyze(tmp_path / "fit.npz", effort="thorugh")
    result = bayesego("analyze", tmp_path / "fit.npz", "--set", "n_chains=4")
    assert result.status == 2 and "n_chains" in result.err
