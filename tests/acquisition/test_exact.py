"""Branch and bound: its bounds against dense samples, and its part in a campaign."""

import itertools

import numpy as np
import pytest

import bayesego as be
from bayesego.acquisition.exact import branch_and_bound, upper_bounds
from tests.cli.running import bayesego

BRANIN = be.problems.get("branin")
EXACT = {"surrogate": "kriging", "search": "exact", "rng": 0}
GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, 301)] * 2), axis=-1).reshape(-1, 2)


def fitted(dim, n, **settings):
    U = be.designs.maximin_lhd(n, dim, rng=n)
    y = 30 * np.sin(5 * U @ np.linspace(1, 0.2, dim)) + 20 * U[:, 0] ** 2 + 100
    return be.Kriging(**settings).fit(U, y, bounds=[(0, 1)] * dim, rng=0)


@pytest.mark.parametrize(
    ("dim", "n", "settings"),
    [
        (1, 6, {}),
        (2, 8, {"trend": "linear"}),
        (2, 40, {}),
        (2, 12, {"theta": 60.0}),
        (2, 12, {"theta": (8.0, 0.0), "trend": "quadratic", "nugget": 0.01}),
        (3, 25, {"trend": "quadratic", "method": "reml"}),
        (6, 30, {"noise": True}),
    ],
)
def test_no_bound_is_below_a_dense_sample_of_its_box(dim, n, settings):
    posterior, rng = fitted(dim, n, **settings), np.random.default_rng(0)
    best, slack = posterior.data.y.min(), 1e-7 * np.ptp(posterior.data.y)
    corners = np.array(list(itertools.product([-1, 1], repeat=dim)))
    x = np.vstack([corners, np.zeros(dim), rng.uniform(-1, 1, (300, dim))])
    for size in (0.5, 0.1, 0.03, 0.01, 1e-3):
        centres = np.vstack([rng.random((30, dim)), posterior.data.U[:6]])
        radii = size * rng.uniform(0.2, 1, dim)
        boxes = posterior.enclose(centres, radii)
        U = (centres[:, None] + x * radii).reshape(-1, dim)
        mean, sd = (f(U).reshape(len(centres), -1) for f in (posterior.mean, posterior.sd))
        assert (boxes.least_loc[:, None] + boxes.loc_slopes @ x.T <= mean + slack).all()
        assert (boxes.most_scale[:, None] + boxes.scale_slopes @ x.T >= sd - slack).all()
        for level in (best, np.median(posterior.data.y)):
            gains = be.expected_improvement(posterior, U, level).reshape(len(centres), -1)
            assert (upper_bounds(boxes, level) >= gains.max(axis=1) - slack).all()


@pytest.mark.parametrize("n", [6, 15])
def test_from_a_poor_start_it_finds_the_maximum_and_bounds_it_closely(n):
    posterior = fitted(2, n)
    best, start = posterior.data.y.min(), posterior.data.U[0]
    found = branch_and_bound(posterior, best, start, np.zeros(2), np.ones(2))
    own, others = (be.expected_improvement(posterior, U).max() for U in (found.point, GRID))
    assert found.proven and own > 0.998 * others
    assert others <= found.bound < 1.002 * own


@pytest.mark.parametrize("maximize", [False, True])
def test_a_campaign_runs_the_point_and_stores_the_bound(maximize):
    campaign = be.Campaign(BRANIN.bounds, n_init=21, maximize=maximize, **EXACT)
    campaign.run(lambda x: (1 - 2 * maximize) * BRANIN(x), 25)
    posterior, bound = campaign._look().models.posterior("y"), campaign.max_improvement()
    run = campaign.ask()
    own = be.expected_improvement(posterior, campaign.space.encode([run.x]))[0]
    assert be.expected_improvement(posterior, GRID).max() <= run.improvement == bound
    assert own < bound < 1.002 * own


def test_under_a_logarithm_the_bound_still_holds():
    options = EXACT | {"surrogate": be.Kriging(transform="log")}
    campaign = be.minimize(BRANIN, BRANIN.bounds, n_init=15, budget=16, **options).campaign
    gains = be.expected_improvement(campaign._look().models.posterior("y"), GRID)
    assert gains.max() <= campaign.max_improvement() < 2 * gains.max()


def test_it_stops_by_the_bound_and_keeps_a_fixed_input():
    result = be.minimize(BRANIN, BRANIN.bounds, tolerance=1e-3, fixed={"x2": 2.275}, **EXACT)
    assert "stayed below" in result.message and "unproven" not in result.message
    assert result.x.tolist() == pytest.approx([np.pi, 2.275], abs=0.02)


def test_with_many_inputs_it_says_that_the_bound_is_unproven():
    f = be.problems.get("hartman6")
    with pytest.warns(UserWarning, match="unproven: with this many inputs"):
        result = be.minimize(f, f.bounds, n_init=40, tolerance=100, patience=1, **EXACT)
    assert "unproven" in result.message


def test_it_keeps_to_constraints_that_the_boxes_ignore():
    with pytest.warns(UserWarning, match="unproven: .* constraints"):
        result = be.minimize(sum, [(0, 1)] * 2, constraints=["x1 + x2 >= 0.5"], budget=12, **EXACT)
    assert 0.5 <= result.fun < 0.51


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"surrogate": None}, "Auto"),
        ({"surrogate": "bart"}, "BART"),
        ({"surrogate": "gp"}, "GP"),
        ({"surrogate": be.Kriging(correlation="matern52")}, "Gaussian correlation"),
        ({"criterion": "lcb"}, "expected improvement"),
        ({"goal": be.Contour(1.0)}, "minimum or maximum"),
    ],
)
def test_what_has_no_bounds_is_refused_by_name(options, said, tmp_path):
    with pytest.raises(be.InputError, match=f"search='exact'.*{said}"):
        be.Campaign(BRANIN.bounds, path=tmp_path / "a.db", **EXACT | options)
    assert not (tmp_path / "a.db").exists()


def test_from_the_command_line():
    common = "optimize", "--problem", "branin", "--search", "exact", "--budget", 30, "--seed", 0
    assert bayesego(*common, "--surrogate", "kriging", "--json").json["best"]["y"] < 0.41
    assert "no bounds for this Auto" in bayesego(*common).err
