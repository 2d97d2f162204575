"""Probabilities of failure where some runs give no answer."""

import zlib

import numpy as np
import pytest
from scipy import stats

import bayesego as be
from bayesego.analysis.reliability.crashes import diagnose, fit_crashes
from tests.cli.running import bayesego

PLANE = [stats.norm()] * 2
LINEAR = {"surrogate": be.Kriging(trend="linear", theta=1.0), "rng": 0}
LIMIT, CRASH = stats.norm.sf([3, 2])

pytestmark = [
    pytest.mark.filterwarnings("ignore:That interval is still wide"),
    pytest.mark.usefixtures("small_samples"),
]


def unlucky(x, rate):
    """Whether these inputs are among a random share that always crashes."""
    return zlib.crc32(np.asarray(x).tobytes()) < rate * 2**32


def crashes_beyond_two(x):
    return np.nan if x[1] > 2 else 3 - x[0]


def test_a_crash_is_a_failure_by_default_and_both_figures_are_given(full_samples):
    found = be.failure_probability(crashes_beyond_two, PLANE, below=0, budget=26, **LINEAR)
    assert found.probability == pytest.approx(LIMIT + CRASH, rel=0.25)
    assert found.probability_with_crashes == found.probability
    assert found.probability_without_crashes == pytest.approx(LIMIT, rel=0.03)
    assert "or of a crash" in found.message and "the probability is 0.0013" in found.message


def test_crashes_can_be_left_out_from_a_spec(tmp_path):
    (tmp_path / "s.toml").write_text(
        """budget = 12\nseed = 0\nsurrogate = { kind = "kriging", trend = "linear", theta = 1.0 }
        simulator.command = ["awk", "BEGIN { if ({{b}} > 2) exit 1; print {{a}} }"]
        [goal]\nkind = "failure"\nabove = 3\ncrash_fails = false
        distributions = { a = "norm(0, 1)", b = "norm(0, 1)" }"""
    )
    result = bayesego("optimize", tmp_path / "s.toml", "--json").json["result"]
    values = result["values"]
    assert values["probability"] == values["probability_without_crashes"]
    assert values["probability"] == pytest.approx(LIMIT, rel=0.03)
    low, high = values["interval_with_crashes"]
    assert low < LIMIT + CRASH < high and "Counting crashes too" in result["text"]


def test_a_crash_that_does_not_recur_is_not_counted():
    rng = np.random.default_rng(0)
    found = be.failure_probability(
        lambda x: np.nan if rng.random() < 0.2 else 3 - x[0], PLANE, below=0, budget=24, **LINEAR
    )
    assert found.probability == pytest.approx(LIMIT, rel=0.03)
    assert "transient" in found.message


@pytest.mark.slow
def test_inputs_that_crash_at_random_count_at_their_rate():
    found = be.failure_probability(
        lambda x: np.nan if unlucky(x, 0.2) else 3 - x[0], PLANE, below=0, budget=30, **LINEAR
    )
    assert 0.03 < found.interval[0] < 0.2 < found.interval[1] < 0.55
    assert found.probability_without_crashes == pytest.approx(LIMIT, rel=0.03)


@pytest.mark.slow
def test_crashes_of_one_category_count_by_its_weight_under_a_transform():
    parts = {"a": stats.norm(), "mesh": {"good": 0.9, "bad": 0.1}}
    found = be.failure_probability(
        lambda x: np.nan if x["mesh"] == "bad" else np.exp(x["a"]),
        parts,
        above=np.exp(3),
        budget=20,
        surrogate=be.Kriging(trend="linear", theta=1.0, transform="log"),
        rng=0,
    )
    assert found.probability == pytest.approx(0.1 + 0.9 * LIMIT, rel=0.05)


@pytest.mark.parametrize("crash_fails", [True, False])
def test_a_contour_gives_both_probabilities(crash_fails):
    campaign = be.Campaign([(0, 1)] * 2, goal=be.Contour(0.7, crash_fails=crash_fails), **LINEAR)
    campaign.run(lambda x: np.nan if x[1] > 0.8 else x[0], 22 if crash_fails else 10)
    values = campaign.summary().values
    assert values["probability"] == pytest.approx(0.44 if crash_fails else 0.3, abs=0.03)
    assert values["probability_without_crashes"] == pytest.approx(0.3, abs=0.003)
    assert values["probability_with_crashes"] == pytest.approx(0.44, abs=0.1)


@pytest.mark.parametrize(("in_region", "rate"), [(True, 0.0), (False, 0.15), (True, 0.1)])
def test_a_table_of_runs_tells_a_region_from_scatter(in_region, rate):
    rng = np.random.default_rng(0)
    U = rng.random((150, 3))
    crashed = ((U[:, 0] > 0.75) & in_region) | (rng.random(len(U)) < rate)
    model = fit_crashes(U, crashed, rng)
    outside = rng.random((500, 3)) * [0.6, 1, 1]
    error = 3 * np.sqrt(rate / 110) + 0.01
    assert model.chance(outside).mean() == pytest.approx(rate, abs=error)
    assert model.chance(outside).std() < 0.1
    assert (model.chance(np.array([[0.92, 0.5, 0.5]])) > 0.9) == in_region


def test_a_lone_crash_is_presumed_to_mark_a_region_until_it_is_tried_again():
    X = np.random.default_rng(0).standard_normal((12, 2))
    crashed = np.arange(12) == 0
    assert diagnose(X, crashed).regional[0] and diagnose(X, crashed).untested[0]
    again = diagnose(np.vstack([X, X[0]]), np.append(crashed, False))
    assert again.transient[0] and not again.regional.any() and again.scatter is None


def test_an_outage_is_not_counted():
    calls = iter(range(100))
    with pytest.warns(UserWarning, match="so did a design that worked before"):
        found = be.failure_probability(
            lambda x: 3 - x[0] if next(calls) < 11 else np.nan, PLANE, below=0, budget=24, **LINEAR
        )
    assert found.probability == pytest.approx(LIMIT, rel=0.03)


def test_robust_controls_are_not_recommended_where_runs_crash():
    campaign = be.Campaign({"x": (0, 1)}, goal=be.Robust({"e": [0, 1]}), **LINEAR)
    points = [{"x": x, "e": e} for x in np.linspace(0, 1, 11) for e in (0, 1)]
    campaign.extend(points, [p["x"] + p["e"] if p["x"] > 0.35 else np.nan for p in points])
    assert campaign.best.x["x"] == pytest.approx(0.35, abs=0.05)


def test_a_code_in_place_of_an_answer_counts_as_a_crash():
    campaign = be.Campaign(
        [(0, 1)] * 2, goal=be.Failure([stats.uniform()] * 2, below=0.1), **LINEAR
    )
    X = be.designs.maximin_lhd(30, 2, rng=0)
    campaign.extend(X, np.where(X[:, 1] > 0.8, 99999, X[:, 0]))
    values = campaign.summary().values
    assert values["probability"] == pytest.approx(0.28, abs=0.05)
    assert values["probability_without_crashes"] == pytest.approx(0.1, abs=0.003)


def test_the_interval_holds_the_size_of_a_region_that_a_design_barely_resolves():
    Z = stats.norm.ppf(be.designs.random_lhd(2000, 2, rng=0))
    held = 0
    for seed in range(10):
        rng, U = np.random.default_rng(seed), be.designs.random_lhd(50, 2, rng=seed)
        model = fit_crashes(U, ((7 * U - 3.5) ** 2).sum(axis=1) > 6, rng)
        low, high = np.quantile(model.draws(Z / 7 + 0.5, 60, rng).mean(axis=1), [0.05, 0.95])
        held += low < stats.chi2.sf(6, 2) < high
    assert held >= 8
