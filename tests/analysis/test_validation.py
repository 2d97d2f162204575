from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesego as be
from bayesego.analysis.validation import clustered_error
from tests.analysis.fakes import Formula, smooth_runs
from tests.campaign.fakes import FixedGP


def test_closed_form_gives_the_surrogates_own_residuals_and_their_improvement():
    x = np.array([0, 0.2, 0.45, 0.7, 1, 0.33, 0.86])
    y = np.sin(7 * x) + x
    posterior = be.Kriging().fit(x, y, rng=0)
    table, closed = be.analysis.cross_validate(posterior), posterior.leave_one_out()
    assert table.attrs["method"] == "leave-one-out"
    assert table.residual.to_numpy() == pytest.approx((y - closed.loc[0]) / closed.scale[0])
    best_other = [np.delete(y, i).min() for i in range(len(y))]
    u = (best_other - table.predicted) / table.sd
    expected = table.sd * (u * stats.norm.cdf(u) + stats.norm.pdf(u))
    assert table.improvement.to_numpy() == pytest.approx(expected.to_numpy())
    assert table.improvement.idxmax() == y.argmin()


def test_refits_predict_each_run_from_the_others_alone():
    fit = be.analysis.fit(smooth_runs(12).set_axis(list(range(100, 112))), "y", FixedGP())
    table, data = be.analysis.cross_validate(fit, folds=12), fit.posterior.data
    assert list(table.index) == list(range(100, 112))
    for i in (0, 7):
        others = FixedGP().fit(np.delete(data.X, i, 0), np.delete(data.y, i), bounds=data.bounds)
        assert table.predicted.iloc[i] == pytest.approx(others.mean(data.X[i])[0])


def test_a_replicate_never_helps_to_predict_its_twin():
    runs = smooth_runs(20).assign(y=np.random.default_rng(0).normal(size=20))
    twice = pd.concat([runs, runs], ignore_index=True)
    table = be.analysis.cross_validate(be.analysis.fit(twice, "y", "kriging"))
    assert table.attrs["method"] == "10-fold"
    assert (table.actual - table.predicted).std() > 0.7 * runs.y.std()


def test_too_few_runs_are_refused():
    with pytest.raises(be.InputError, match="at least 5 runs"):
        be.analysis.cross_validate(be.analysis.fit(smooth_runs(4), "y", FixedGP()))


def test_a_table_is_not_a_fit():
    with pytest.raises(be.InputError, match=r"analysis\.fit"):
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
    assert "hold only 59%" in table.attrs["verdict"]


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
