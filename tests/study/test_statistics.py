import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bayesego import study
from bayesego.study.statistics import bootstrap, student, wilson
from tests.study.cases import BOWL, RANDOM, optimizer, write_spec


@pytest.mark.parametrize("statistic", [np.mean, np.median])
def test_bootstrap_covers_the_truth_with_ten_replicates(statistic):
    _, low, high = bootstrap(np.random.default_rng(0).normal(size=(10, 1000)), statistic)
    assert abs(np.mean((low < 0) & (high > 0)) - 0.95) < 0.03  # four standard errors


def test_intervals_match_scipy():
    values = np.random.default_rng(1).normal(size=7)
    assert_allclose(student(values)[1:], stats.ttest_1samp(values, 0).confidence_interval())
    for k in (0, 3, 10):
        expected = stats.binomtest(k, 10).proportion_ci(method="wilson")
        assert_allclose(wilson(k, 10), expected, atol=1e-6)


def test_one_replicate_has_no_interval():
    assert_allclose(bootstrap([2.0]), [2.0, np.nan, np.nan])


def test_summaries_follow_from_the_tidy_table(tmp_path):
    walk = optimizer("walk") + "replicates = 5"
    results = study.run(write_spec(tmp_path, BOWL + "target = 0.02", walk, RANDOM, replicates=7))
    frame = results.to_frame()
    best = frame.query("run == 6").pivot(index="replicate", columns="method", values="best")
    summary = results.summary(run=6).set_index("method").sort_index()
    assert_allclose(summary["mean"], best.mean())
    assert_allclose(summary["median"], best.median())
    assert_allclose(summary.log_regret, np.log10(best).mean())
    assert_allclose(summary.reached, (best <= 0.02).sum() / best.count())
    arrivals = frame.run.where(frame.best <= 0.02, np.inf).groupby([frame.method, frame.replicate])
    assert_allclose(summary.runs_to_target, arrivals.min().groupby("method").median())

    pairs, row = best.dropna(), results.differences(run=6).iloc[0]
    interval = stats.ttest_rel(pairs.walk, pairs.random).confidence_interval()
    assert_allclose([row.difference_low, row.difference_high], interval)
    assert (row.pairs, row.wins) == (5, (pairs.walk < pairs.random).sum())
