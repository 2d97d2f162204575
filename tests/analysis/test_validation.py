from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesego as be
from bayesego.analysis.validation import clustered_error, summarise
from bayesego.analysis.validation_of_outputs import held_out_outputs
from tests.analysis.fakes import Formula, smooth_runs
from tests.campaign.fakes import FixedGP


def test_residuals_and_improvement_are_those_of_the_held_out_prediction():
    x = np.array([0, 0.2, 0.45, 0.7, 1, 0.33, 0.86])
    y = np.sin(7 * x) + x
    table = be.analysis.cross_validate(be.Kriging().fit(x, y, rng=0))
    assert table.attrs["method"] == "7-fold"
    standardised = ((y - table.predicted) / table.sd).clip(-8, 8)
    assert table.residual.to_numpy() == pytest.approx(standardised.to_numpy(), abs=0.02)
    best_other = [np.delete(y, i).min() for i in range(len(y))]
    u = (best_other - table.predicted) / table.sd
    expected = table.sd * (u * stats.norm.cdf(u) + stats.norm.pdf(u))
    assert table.improvement.to_numpy() == pytest.approx(expected.to_numpy())


@pytest.mark.parametrize("form", ["plain", "log", "gradients", "errors", "feature"])
def test_a_runs_own_value_has_no_effect_on_its_prediction(form):
    X = be.designs.random_lhd(10, 2, rng=0)
    options = {
        "log": {"transform": "log"},
        "gradients": {"gradients": np.column_stack([3 * np.cos(3 * X[:, 0]), np.ones(10)])},
        "errors": {"error": 0.05},
        "feature": {"positions": np.arange(6)},
    }.get(form, {})

    def predicted(change):
        y = 3 + np.sin(3 * X[:, 0]) + X[:, 1]
        if form == "feature":
            y = y[:, None] ** np.linspace(1, 1.5, 6)
        y[0] += change
        emulator = be.emulate(X, y, "kriging", **options)
        emulator = emulator.feature("max") if form == "feature" else emulator
        return be.analysis.cross_validate(emulator, folds=2).predicted.to_numpy()

    before, after = predicted(0.0), predicted(0.5)
    assert after[0] == pytest.approx(before[0], rel=1e-9)
    assert np.abs(after - before).max() > 0.01


def test_the_model_that_is_validated_is_the_one_that_was_fitted():
    @dataclass(frozen=True, kw_only=True)
    class Careful(Formula):
        effort: str | None = None

        def sample(self, data, rng, state):
            efforts.append(self.effort)
            return {}

    efforts = []
    emulator = be.emulate(smooth_runs(12), "y", model := Careful(formula=lambda X, _: X[:, 0]))
    be.analysis.cross_validate(emulator, folds=2)
    be.analysis.compare(emulator, surrogates=[model], folds=2)
    assert efforts == [None] * 5


@pytest.mark.slow
def test_the_error_on_a_cliff_is_that_of_new_points():
    def cliff(X):
        return np.sin(3 * X[:, 1]) + 2.0 * (X[:, 0] + 0.3 * X[:, 1] > 0.7)

    X, new = be.designs.random_lhd(40, 2, rng=1), np.random.default_rng(0).random((2000, 2))
    emulator = be.emulate(X, cliff(X))
    claimed = summarise(be.analysis.cross_validate(emulator))["rmse"]
    true = np.sqrt(np.mean((emulator.mean(new) - cliff(new)) ** 2))
    assert true / 3 < claimed < 4 * true


def test_only_the_top_fidelity_is_scored_and_its_cheap_twin_is_hidden():
    x, rough = np.linspace(0, 1, 16), np.random.default_rng(0).normal(size=16)
    runs = pd.DataFrame({"x": [*x, *x[::2]], "mesh": ["coarse"] * 16 + ["fine"] * 8})
    bounds = {"mesh": be.Fidelity({"coarse": 1, "fine": 10})}
    emulator = be.emulate(runs, [*rough, *rough[::2] + 1], "kriging", bounds=bounds)
    table = be.analysis.cross_validate(emulator, folds=2)
    assert table.attrs["fidelity"] == "fine"
    assert list(table.index) == list(emulator.runs.index[16:])
    assert summarise(table)["rmse"] > 0.5 * rough[::2].std()
    scores = be.analysis.compare(emulator, surrogates=["kriging"], folds=2)
    assert scores.rmse.iloc[0] == pytest.approx(summarise(table)["rmse"], rel=0.2)


@pytest.mark.parametrize("transform", [None, "log"])
def test_a_run_with_a_known_error_is_judged_by_that_error(transform):
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 60)
    error = rng.choice([0.02, 0.4], 60)
    emulator = be.emulate(
        x, 10 + x + error * rng.normal(size=60), "kriging", error=error, transform=transform
    )
    table = be.analysis.cross_validate(emulator, folds=3)
    assert table.sd[error > 0.1].to_numpy() == pytest.approx(0.4, rel=0.15)
    assert table.sd[error < 0.1].median() < 0.04


def test_held_out_curves_and_outputs_are_unseen():
    X = be.designs.random_lhd(15, 2, rng=0)
    runs = pd.DataFrame(X, columns=["a", "b"]).assign(mass=X.sum(axis=1))
    for t in range(6):
        runs[f"v@{t}"] = np.sin(t * X[:, 0] / 3) + X[:, 1]
    outputs = list(runs)[2:]

    def held_out():
        return held_out_outputs(be.emulate(runs, outputs, "kriging"), np.random.default_rng(0))

    before = held_out()
    assert before["mean"].to_numpy() == pytest.approx(before.actual.to_numpy(), abs=0.1)
    runs.loc[runs.mass.isin(before.actual), outputs] *= np.arange(2, 9)
    after = held_out()
    assert after["mean"].to_numpy() == pytest.approx(before["mean"].to_numpy(), rel=1e-9)


def test_refits_predict_each_run_from_the_others_alone():
    fit = be.emulate(smooth_runs(12).set_axis(list(range(100, 112))), "y", FixedGP())
    table, data = be.analysis.cross_validate(fit, folds=12), fit.posterior.data
    assert list(table.index) == list(range(100, 112))
    for i in (0, 7):
        others = FixedGP().fit(np.delete(data.X, i, 0), np.delete(data.y, i), bounds=data.bounds)
        assert table.predicted.iloc[i] == pytest.approx(others.mean(data.X[i])[0])


def test_a_replicate_never_helps_to_predict_its_twin():
    runs = smooth_runs(20).assign(y=np.random.default_rng(0).normal(size=20))
    twice = pd.concat([runs, runs], ignore_index=True)
    table = be.analysis.cross_validate(be.emulate(twice, "y", "kriging"))
    assert table.attrs["method"] == "10-fold"
    assert (table.actual - table.predicted).std() > 0.7 * runs.y.std()


def test_too_few_runs_are_refused():
    with pytest.raises(be.InputError, match="at least 5 runs"):
        be.analysis.cross_validate(be.emulate(smooth_runs(4), "y", FixedGP()))


def test_a_table_is_not_a_fit():
    with pytest.raises(be.InputError, match=r"call bayesego\.emulate"):
        be.analysis.cross_validate(smooth_runs())


def test_copies_of_a_run_do_not_shrink_the_standard_error():
    differences = np.random.default_rng(0).normal(size=30)
    copied = clustered_error(np.repeat(differences, 4), np.repeat(np.arange(30), 4))
    assert copied == pytest.approx(stats.sem(differences))


def line(offset, sd=1.0):
    return Formula(formula=lambda U, c: 5 * U[:, 0] + c, parameters=(offset,), sd=sd)


@pytest.fixture(scope="module")
def noisy_line():
    x = np.linspace(0, 1, 400)
    noise = np.random.default_rng(0).permutation(stats.norm.ppf((np.arange(400) + 0.5) / 400))
    return pd.DataFrame({"x": x, "y": 5 * x + noise})


def test_compare_scores_the_true_model_as_theory_says_and_names_it(noisy_line):
    table = be.analysis.compare(noisy_line, "y", {"biased": line(1.0), "true": line(0.0)})
    assert list(table.index) == ["true", "biased"]
    theory = {"rmse": 1, "crps": np.pi**-0.5, "log_score": stats.norm.entropy(), "coverage": 0.9}
    assert table.loc["true", list(theory)].to_dict() == pytest.approx(theory, rel=0.005)
    # The log scores differ by 1/2 - e, where e is the noise.
    assert table.log_score_se.tolist() == pytest.approx([0, 1 / np.sqrt(400)], rel=0.01)
    assert table.attrs["verdict"].startswith("true predicts best")


def test_compare_admits_a_tie(noisy_line):
    table = be.analysis.compare(noisy_line, "y", {"a": line(0), "b": line(0.03), "c": line(2)})
    assert "cannot tell a and b apart" in table.attrs["verdict"]


def test_compare_warns_of_a_winner_that_is_too_confident(noisy_line):
    table = be.analysis.compare(noisy_line, "y", {"sure": line(0, sd=0.5), "off": line(2)})
    assert "contain only 59%" in table.attrs["verdict"]


def test_every_surrogate_gets_the_same_folds():
    table = be.analysis.compare(smooth_runs(), "y", [FixedGP(), FixedGP()])
    assert list(table.index) == ["FixedGP", "FixedGP #2"]
    assert table.crps.nunique() == 1


def test_a_surrogate_that_refuses_the_table_does_not_stop_the_others():
    @dataclass(frozen=True, kw_only=True)
    class Small(FixedGP):
        max_rows = 5

    table = be.analysis.compare(smooth_runs(), "y", [Small(), FixedGP()])
    assert list(table.index) == ["FixedGP"]
    assert "limit of 5" in table.attrs["refused"]["Small"]
    with pytest.raises(be.InputError, match="limit of 5"):
        be.analysis.compare(smooth_runs(), "y", [Small()])
