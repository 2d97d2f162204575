import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

import bayesego as be
from bayesego.emulator.extrapolation import Support
from bayesego.space import Space
from tests.campaign.fakes import FixedGP

# Where there is no run, and a point in the middle of that region.
GAPS = {
    "corner": (lambda a, b: a + b > 1.3, (0.9, 0.9)),
    "L": (lambda a, b: (a > 0.5) & (b < 0.5), (0.75, 0.25)),
    "hole": (lambda a, b: np.hypot(a - 0.5, b - 0.5) < 0.3, (0.5, 0.5)),
    "band": (lambda a, b: np.abs(a - b) > 0.2, (0.25, 0.75)),
    "interval": (lambda a, b: np.abs(a - 0.5) < 0.2, (0.5, 0.3)),
}


def cube(dim):
    return Space([(0.0, 1.0)] * dim)


@pytest.mark.parametrize(
    ("dim", "n"), [(2, 60), pytest.param(6, 90, marks=pytest.mark.slow), (20, 200)]
)
@pytest.mark.parametrize("shape", GAPS)
def test_a_gap_in_two_inputs_is_found_among_any_number_of_others(shape, dim, n):
    is_empty, middle = GAPS[shape]
    U = np.random.default_rng(0).random((3000, dim))
    allowed = U[~is_empty(U[:, 0], U[:, -1])]
    support, inside = Support(cube(dim), allowed[:n]), 0.1 + 0.8 * U[:50]
    inside[:, [0, -1]] = middle
    assert support.beyond(inside).all()
    assert not support.beyond(allowed[:n]).any()
    assert support.beyond(np.vstack([allowed[:n], inside])).tolist() == [False] * n + [True] * 50
    assert support.beyond(allowed[n:]).mean() < 0.08


def test_a_gap_in_the_inputs_that_matter_is_found_from_few_runs():
    rng = np.random.default_rng(0)
    grid = np.array(list(itertools.product(np.linspace(0, 1, 6), repeat=2)))
    pair = grid[grid.sum(axis=1) < 1.3]
    U = np.hstack([pair, rng.random((len(pair), 12))])
    corner = np.array([[1.0, 1.0, *[0.5] * 12]])
    assert Support(cube(14), U, np.exp(pair).sum(axis=1)).beyond(corner).all()


def searched(n, dim, rng):
    """A first design, and then runs that close in on one point."""
    steps = rng.normal(size=(n, dim)) * 10 ** rng.uniform(-3, -1, (n, 1))
    return np.vstack([be.designs.random_lhd(10, dim, rng=rng), rng.uniform(0.3, 0.7, dim) + steps])


@pytest.mark.parametrize(
    "design",
    [
        lambda n, dim, rng: be.designs.random_lhd(n, dim, rng=rng),
        lambda n, dim, rng: np.array(list(itertools.product([0, 0.1, 0.4, 1], repeat=dim))),
        searched,
    ],
)
def test_ordinary_designs_seldom_raise_an_alarm(design):
    rng = np.random.default_rng(0)
    shares = [
        Support(cube(dim), design(12 * dim, dim, rng)).beyond(rng.random((300, dim))).mean()
        for dim in (2, 3, 5) * 5
    ]
    assert np.count_nonzero(shares) <= 2 and np.mean(shares) < 0.02


def test_the_cause_is_true_in_the_users_units_and_survives_saving(tmp_path):
    runs = pd.DataFrame(
        itertools.product([1, 10, 100, 1000], range(1, 7), "pq"), columns=["r", "n", "k"]
    ).query("not (r > 10 and n > 3)")
    bounds = {"r": be.Real(1, 1000, log=True)}
    be.emulate(runs.assign(y=runs.n), "y", "kriging", bounds=bounds).save(tmp_path / "fit.npz")
    new = {"r": [5, 500, 500], "n": [6, 5, 2], "k": "p"}
    with pytest.warns(be.ExtrapolationWarning, match="row 1: no run has r above 10 with n above 3"):
        be.Emulator.load(tmp_path / "fit.npz").mean(new)


def test_a_combination_of_categories_that_was_never_run_is_named():
    pairs = [pair for pair in itertools.product("abc", "uvw") if pair != ("b", "w")]
    runs = pd.DataFrame(pairs * 4, columns=["alloy", "oil"]).assign(x=np.linspace(0, 1, 32))
    curves = np.outer(runs.x, [1.0, 2.0, 3.0])
    emulator = be.emulate(runs, curves, FixedGP(), positions=[0, 1, 2])
    new = {"alloy": ["b", "b", "a"], "oil": ["v", "w", "w"], "x": 0.5}
    with pytest.warns(be.ExtrapolationWarning, match="row 1: no run has alloy = b with oil = w"):
        emulator.mean(new)


def test_constraints_conditions_and_fidelities_make_no_gaps():
    inputs = {
        "a": (0.0, 1.0),
        "b": (0.0, 1.0),
        "kind": be.Choice(["plain", "tuned"]),
        "gain": be.Real(0, 1, when="kind == 'tuned'"),
        "mesh": be.Fidelity({"coarse": 1, "fine": 10}),
    }
    space = Space(inputs, "a + b <= 1")
    U = space.sample(120, 0)
    U[:, -1] = U[:, 0] < 0.1  # the fine runs keep to one side
    assert Support(space, U).beyond(space.at_top().sample(500, 1)).mean() < 0.01


def test_a_point_that_breaks_a_constraint_of_the_runs_is_beyond_them():
    space = Space({"a": (0.0, 1.0), "b": (0.0, 1.0)}, "a + b <= 1")
    ((rows, cause),) = Support(space, space.sample(40, 0)).causes(np.array([[0.3] * 2, [0.7] * 2]))
    assert rows.tolist() == [False, True] and cause == "no run violates a + b <= 1"


def test_analyses_say_how_much_of_their_result_is_extrapolated():
    U = np.array([u for u in itertools.product(np.linspace(0, 1, 11), repeat=2) if min(u) < 0.51])
    emulator = be.emulate(U, U.sum(axis=1), "kriging")
    with pytest.warns(be.ExtrapolationWarning, match="no run has x1 above 0.5 with x2 above 0.5"):
        risk = be.analysis.propagate(emulator, above=1.45, n_paths=4, n_points=2048)
        highest = be.analysis.optimum(emulator, maximize=True, n_paths=4)
    assert risk.attrs["beyond_runs"] == pytest.approx(0.45**2, abs=0.02)
    assert risk.attrs["risk_beyond_runs"] > 0.9 and highest.attrs["beyond_runs"] == 1
    with warnings.catch_warnings(action="error"):
        be.analysis.propagate(emulator, {"x1": (0, 0.5)}, n_paths=4, n_points=256)
