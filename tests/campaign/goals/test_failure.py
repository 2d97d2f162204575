"""Campaigns that learn a probability of failure."""

import numpy as np
import pytest
from scipy import stats

import bayesego as be
from bayesego.analysis.reliability.distractions import tolerances
from studies.reliability.problems import PROBLEMS
from tests.cli.running import bayesego

PLANE = [stats.norm()] * 2
FIXED = {"surrogate": be.Kriging(trend="linear", theta=1.0), "rng": 0}
QUICK = {"surrogate": be.Kriging(trend="linear", n_starts=1), "rng": 0}

pytestmark = pytest.mark.usefixtures("small_samples")


def test_unbounded_inputs_need_no_bounds(full_samples):
    laws = {"load": stats.lognorm(0.3, scale=100), "strength": stats.lognorm(0.1, scale=450)}
    found = be.failure_probability(
        lambda x: x["strength"] - x["load"], laws, below=0, budget=14, rng=0
    )
    beta = np.log(4.5) / np.hypot(0.3, 0.1)
    assert found.probability == pytest.approx(stats.norm.sf(beta), rel=0.05)
    assert found.importance["load"] == pytest.approx(0.9, abs=0.03)
    assert found.regions.beta.tolist() == pytest.approx([beta], abs=0.03)


def test_it_stops_once_the_interval_is_narrow_and_all_round_is_probed():
    found = be.failure_probability(lambda x: x[0], be.Joint(PLANE, 0.5), above=4, **QUICK)
    assert "narrow enough" in found.message and 15 < found.nfev < 45
    assert found.probability == pytest.approx(stats.norm.sf(4), rel=0.03)


def test_limit_states_in_parallel_in_batches_from_a_file(tmp_path):
    goal = be.Failure(
        {"a": stats.norm(), "b": stats.norm()}, above={"u": 2, "v": 2.5}, system="parallel"
    )
    be.Campaign(goal=goal, path=tmp_path / "a.db", **QUICK)
    campaign = be.Campaign.open(tmp_path / "a.db")
    for _ in range(5):
        campaign.tell_many((run, {"u": run.x["a"], "v": run.x["b"]}) for run in campaign.ask(4))
    assert campaign.summary().values["probability"] == pytest.approx(
        stats.norm.sf([2, 2.5]).prod(), rel=0.05
    )


def test_no_failure_gives_a_bound_and_all_failures_a_warning():
    with pytest.warns(UserWarning, match="No failure has been seen"):
        found = be.failure_probability(
            lambda x: 50 + np.sin(x[0]), PLANE, below=0, budget=16, **QUICK
        )
    assert found.interval[0] == 0 < found.interval[1] < 1e-3 and found.nfev == 16
    with pytest.warns(UserWarning, match="wrong side"):
        be.failure_probability(lambda x: 50 + x[0], PLANE, above=0, budget=10, **QUICK)


@pytest.mark.filterwarnings("ignore:No failure", "ignore:That interval")
@pytest.mark.parametrize("beta", [4.0, 0.0, -0.7, -3.5])
def test_importance_is_right_on_either_side_of_the_median(beta):
    # The third input is inactive, though correlated with the first.
    parts = be.Joint([stats.norm()] * 3, {("x1", "x3"): 0.6})
    found = be.failure_probability(
        lambda x: 0.6 * x[0] + 0.8 * x[1], parts, above=beta, budget=13, **FIXED
    )
    assert found.importance.tolist() == pytest.approx([0.36, 0.64, 0], abs=0.02)
    rarer = min(found.probability, 1 - found.probability)
    assert rarer == pytest.approx(stats.norm.sf(abs(beta)), rel=0.03)
    assert found.regions.beta.tolist() == pytest.approx([max(beta, 0)], abs=0.1)


@pytest.mark.parametrize(
    ("law", "level", "truth"),
    [
        (stats.poisson(2), 8.5, stats.poisson(2).sf(8)),
        (stats.Binomial(n=20, p=0.1), 8.5, stats.binom(20, 0.1).sf(8)),
        (stats.binom(5, 0.4), 4.5, 0.4**5),
        (stats.Uniform(a=90, b=110), 109, 0.05),
        (stats.rice(1), 4, stats.rice(1).sf(4)),
    ],
    ids=["poisson", "new binomial", "binomial", "new uniform", "rice"],
)
def test_any_family_serves_and_counts_stay_whole(law, level, truth):
    found = be.failure_probability(
        lambda x: x["n"], {"n": law, "e": stats.norm()}, above=level, budget=14, **FIXED
    )
    assert found.probability == pytest.approx(truth, rel=0.05)
    assert all(isinstance(run.x["n"], int) for run in found.campaign.runs) == (level % 1 > 0)


def test_an_inactive_input_gets_no_importance_from_the_row_that_it_shares():
    parts = {("a", "b"): [(0, 0), (1, 3), (2, 1)], "e": stats.norm(0, 0.01)}
    found = be.failure_probability(lambda x: x["b"] + x["e"], parts, above=2, budget=13, **FIXED)
    assert found.probability == pytest.approx(1 / 3, rel=0.02)
    assert found.importance.tolist() == pytest.approx([0, 1, 0], abs=0.01)


def test_a_heavy_tail_does_not_swamp_the_fit():
    parts, quick = {"a": stats.cauchy(), "e": stats.norm()}, be.Kriging(n_starts=1)
    found = be.failure_probability(
        lambda x: x["a"], parts, above=30, budget=18, surrogate=quick, rng=0
    )
    assert found.probability == pytest.approx(stats.cauchy().sf(30), rel=0.05)


def test_a_count_that_is_declared_real_is_run_at_whole_values():
    goal = be.Failure({"n": stats.poisson(2), "e": stats.norm()}, above=8)
    campaign = be.Campaign({"n": (0, 30)}, goal=goal, **FIXED)
    campaign.run(lambda x: x["n"] + x["e"], 14)
    counts = np.arange(30)
    truth = stats.poisson(2).pmf(counts) @ stats.norm.sf(8 - counts)
    assert campaign.summary().values["probability"] == pytest.approx(truth, rel=0.05)
    assert not any(run.x["n"] % 1 for run in campaign.runs)


def test_a_distribution_past_the_stated_range_is_named():
    goal = be.Failure({"a": stats.norm()}, below=0)
    with pytest.raises(be.InputError, match="reaches past that input's range, -2 to 2"):
        be.Campaign({"a": (-2, 2)}, goal=goal)
    with pytest.warns(UserWarning, match="reaches past"):
        be.Campaign({"a": (-4, 4)}, goal=goal)
    with pytest.raises(be.InputError, match="give a threshold"):
        be.Failure(PLANE)


def test_from_a_spec_with_no_inputs(tmp_path):
    (tmp_path / "s.toml").write_text(
        """budget = 12\nsurrogate = { kind = "kriging", trend = "linear" }
        simulator.command = ["awk", "BEGIN { print {{a}} + {{b}} }"]
        [goal]\nkind = "failure"\nabove = 27\ncorrelation = 0.48258
        distributions = { a = "norm(10, 1)", b = "norm(10, 1)" }"""
    )
    values = bayesego("optimize", tmp_path / "s.toml", "--json").json["result"]["values"]
    assert values["probability"] == pytest.approx(stats.norm.sf(7 / np.sqrt(3)), rel=0.05)


@pytest.mark.slow
def test_a_cliff_that_no_slope_points_to_is_found():
    problem = PROBLEMS["cliff"]
    found = be.failure_probability(problem.g, PLANE, below=0, budget=150, rng=0)
    assert found.probability == pytest.approx(problem.probability, rel=0.2)


def test_runs_are_fitted_loosely_only_once_safe_ground_has_drawn_many():
    first, idle = [[4.5, 0], [0, -3], [-3, 0]], np.random.default_rng(0).uniform(-1, 1, (12, 2))
    Z = np.vstack([first, [[4.0, 1]], idle])
    margins = 4 - Z[:, 0]
    assert tolerances(Z[:-1], margins[:-1], 3) is None
    errors = tolerances(Z, margins, 3)
    assert errors[3] == 0 and errors[4:].min() > 0.3


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 4])
def test_kinks_on_safe_ground_do_not_hide_a_rare_failure(seed):
    decoy = PROBLEMS["decoy"]
    found = be.failure_probability(decoy.g, decoy.distributions, below=0, budget=100, rng=seed)
    assert found.probability == pytest.approx(decoy.probability, rel=0.2)


def test_a_limit_that_curves_about_the_median_inputs_is_one_region():
    def margin(x):
        return 3.1 - x[1] - 0.4 * x[0] - 0.1 * x[0] ** 2

    found = be.failure_probability(
        margin, [stats.norm()] * 2, below=0, budget=18, surrogate="kriging", rng=0
    )
    assert found.regions.beta.tolist() == pytest.approx([2.72], abs=0.05)
