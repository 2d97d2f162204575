import sys

import numpy as np
import pytest

import bayesego as be
from bayesego.space.penalties import least_penalty

BRANIN = be.problems.get("branin")
REAL = np.array([12.3, 0.8, 55.1, 140.7, 3.9, 27.2, 96.4])


@pytest.mark.parametrize(
    ("real", "penalties"),
    [
        (REAL, [1e10]),
        (REAL, [1e30] * 9),
        (REAL, [9999, 9999]),
        (REAL, [sys.float_info.max]),
        (REAL, [123456789] * 2),
        (REAL, [1e10, 1e30, 1e10]),
        (REAL, 1e6 + REAL),
        (REAL, [1.7e9, 4.2e10, 8.8e9]),
        (-REAL, [1e10]),
        (1e-9 * REAL, [1e3]),
        (REAL[:1], [1e10] * 12),
        (-76.4 + 1e-3 * REAL, [0, 0]),
    ],
)
def test_penalties_are_found(real, penalties):
    assert least_penalty(np.r_[real, penalties], 10) == min(penalties)


@pytest.mark.parametrize(
    "y",
    [
        [],
        [1e10] * 5,
        10.0 ** np.array([0, 3, 3, 7, 11, 12, 18, 22, 25, 30]),
        1e12 * np.r_[REAL, REAL[:3], 1e-9, 2e-9, 3e-10],  # converged on zero
        [0] * 8 + [1000, 1000],  # a step
        [0] * 9 + [-0.5, -0.5001, -0.50011],  # a well in a plain
        np.r_[1e-3 * REAL, 1e3 + 4 * REAL],  # a cliff
        np.r_[REAL, -1e10],  # the best run is never set aside
    ],
)
def test_real_results_are_not_penalties(y):
    assert least_penalty(np.array(y, dtype=float), 10) == np.inf


def test_a_response_of_thirty_decades_has_no_penalty():
    for seed in range(60):
        U = be.designs.random_lhd(10, 2, rng=seed)
        for exponent in (30 * U[:, 0], 15 * U.sum(axis=1), 30 * U[:, 0] - 15):
            assert least_penalty(10**exponent, 10) == np.inf


@pytest.mark.parametrize(("sign", "penalty"), [(1, 1e10), (-1, 1e30)])
def test_a_penalty_steers_the_search_exactly_as_a_failure_does(sign, penalty):
    def campaign(bad):
        c = be.Campaign(BRANIN.bounds, surrogate="kriging", maximize=sign < 0, n_init=10, rng=0)
        c.run(lambda x: sign * (bad if x[0] > 5 else BRANIN(x)), 14)
        return c

    with pytest.warns(UserWarning, match=r"Took y of -?1e\+[13]0 or .* for a penalty"):
        penalised = campaign(penalty)
    assert [run.x for run in penalised.runs] == [run.x for run in campaign(np.nan).runs]
    assert sign * penalty in [run.y for run in penalised.runs]


def test_a_penalty_in_a_limited_output_is_a_failure_unless_the_limit_allows_it():
    def rows_fitted(limit):
        campaign = be.Campaign([(0, 1)], limits={"mass": (None, limit)}, surrogate="kriging")
        masses = [*REAL, 1e10]
        campaign.extend(np.linspace(0, 1, 8)[:, None], [{"y": m % 7, "mass": m} for m in masses])
        return len(campaign.emulator("mass").posterior.data.y)

    assert (rows_fitted(50), rows_fitted(1e11)) == (7, 8)


@pytest.mark.parametrize(
    ("goal", "last", "n_fitted"),
    [
        (be.Explore(), -1e30, 7),
        (be.Explore(), 5000, 8),
        (be.Contour(50.0), 1e10, 7),
        (be.Contour(1e5), 1e10, 8),
        (None, -1e10, 8),
    ],
)
def test_what_a_goal_may_be_looking_for_is_not_a_penalty(goal, last, n_fitted):
    campaign = be.Campaign([(0, 1)], goal=goal, surrogate="kriging")
    campaign.extend(np.linspace(0, 1, 8)[:, None], [*REAL, last])
    assert len(campaign.emulator().posterior.data.y) == n_fitted


@pytest.mark.filterwarnings("error:Took y")
def test_a_response_of_thirty_decades_is_minimised():
    def exponent(x):
        return 35 * ((x[0] - 0.3) ** 2 + (x[1] - 0.6) ** 2)

    result = be.minimize(
        lambda x: 10 ** exponent(x),
        [(0, 1)] * 2,
        budget=18,
        n_init=10,
        surrogate=be.Auto(n_draws=8),
        rng=0,
    )
    assert result.fun < 1.001
