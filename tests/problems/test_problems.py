import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import qmc, skew

from bayesego import problems
from bayesego.errors import InputError

# The minimum as it is usually quoted, and the number of points that reach it.
QUOTED = {
    "gramacy_lee": (-0.8690111, 1),
    "ronkkonen": (-0.478125, 16),
    "spike4": (-8.0166837, 1),
    "branin": (0.3978874, 3),
    "goldstein_price": (3.0, 1),
    "hartman3": (-3.8627821, 1),
    "hartman6": (-3.3223680, 1),
    "shekel10": (-10.5364098, 1),
    "cliff": (0.005824, 1),
    "ishigami": (-10.7409091, 6),
}

# Of Rumsey et al.'s package: the standard deviation over the cube, and the value at CHECK_POINT.
CHECK_POINT = (0.3, 0.6, 0.2, 0.9, 0.4)
PUBLISHED = {
    "foursquare": (0.3829575, 0.1886709),
    "multivalley": (0.3521684, -0.128682),
    "ripples": (0.07754145, -0.1074684),
    "sharkfin": (0.2985767, None),
    "cube3_rotate": (0.7037742, 2.0),
    "Gfunction6": (0.8893865, 0.317738),
    "crater": (1.415364, 2.364674),
    "borehole": (45.5528, 51.27707),
    "ebola": (0.4904622, 1.31783),
    "robot": (0.5236244, 0.9783729),
    "sulfur": (30.55872, -6.945529),
    "ignition": (2.479687, 1.846394),
    "onehundred": (5.733751, -148.8823),
}


@pytest.fixture(params=problems.NAMES)
def problem(request):
    return problems.get(request.param)


def spread(problem, power):
    return qmc.scale(qmc.Sobol(problem.dim, rng=0).random_base2(power), *np.array(problem.bounds).T)


@pytest.mark.parametrize("name", QUOTED)
def test_minimum_is_as_quoted(name):
    problem, (minimum, count) = problems.get(name), QUOTED[name]
    assert problem.minimum == pytest.approx(minimum, abs=1e-7)
    assert np.unique(problem.minimizers, axis=0).shape == (count, problem.dim)


def test_minimizers_are_within_bounds_and_reach_the_minimum(problem):
    low, high = np.array(problem.bounds).T
    assert ((low <= problem.minimizers) & (problem.minimizers <= high)).all()
    assert_allclose(problem(problem.minimizers), problem.minimum, rtol=1e-14, atol=1e-12)


@pytest.mark.parametrize("name", [name for name in problems.NAMES if name != "ignition"])
def test_no_search_gets_below_the_minimum(name):
    problem = problems.get(name)
    X, floor = spread(problem, 12), problem.minimum - 1e-12 * max(1, abs(problem.minimum))
    for start in [*X[np.argsort(problem(X))[:3]], problem.minimizers[0]]:
        assert minimize(problem, start, bounds=problem.bounds).fun > floor


@pytest.mark.parametrize("name", PUBLISHED)
def test_benchmark_functions_have_their_published_values_and_scales(name):
    problem, (scale, value) = problems.get(name), PUBLISHED[name]
    low, high = np.array(problem.bounds).T
    if value is not None:
        point = low + (high - low) * np.resize(CHECK_POINT, problem.dim)
        assert problem(point) == pytest.approx(value, rel=1e-6)
    # The package's scales are estimates, and that of the long-tailed one is rough.
    tolerance = 0.12 if name == "sulfur" else 0.03
    assert problem(spread(problem, 14)).std() == pytest.approx(scale, rel=tolerance)


def has_jumps(problem):
    """Bisect segments towards their larger change: only a jump leaves one at the end."""
    start, end = np.split(spread(problem, 8), 2)
    for _ in range(45):
        middle = (start + end) / 2
        before, after = np.abs(np.diff([problem(start), problem(middle), problem(end)], axis=0))
        first = (before > after)[:, None]
        start, end = np.where(first, start, middle), np.where(first, middle, end)
    return (np.abs(problem(end) - problem(start)) > 1e-4).any()


def has_plateaus(problem):
    X = spread(problem, 8)
    return np.mean(problem(X) == problem(X + 1e-4 * (X.mean(axis=0) - X))) > 0.25


def is_additive(problem):
    """Two points may trade any of their inputs, and the sum of their values stays."""
    a, b = np.split(spread(problem, 8), 2)
    traded = np.random.default_rng(0).random(a.shape) < 0.5
    after = problem(np.where(traded, a, b)) + problem(np.where(traded, b, a))
    return problem.dim > 1 and np.allclose(problem(a) + problem(b), after, rtol=1e-10)


def is_skewed(problem):
    return abs(skew(problem(spread(problem, 14)))) > 2


def test_tags_that_can_be_measured_are_true(problem):
    measured = {
        "jumps": has_jumps(problem),
        "plateaus": has_plateaus(problem),
        "additive": is_additive(problem),
        "skewed": is_skewed(problem),
        "many_inputs": problem.dim >= 10,
    }
    assert {tag: tag in problem.tags for tag in measured} == measured


def test_a_problem_is_either_smooth_or_says_how_it_is_rough(problem):
    rough = {"jumps", "kinks", "spikes", "ripples", "fronts"}.intersection(problem.tags)
    assert ("smooth" in problem.tags) != bool(rough)


def test_problems_are_found_by_tag():
    assert problems.tagged("Jumps") == ("cliff", "foursquare", "sharkfin", "cube3_rotate")


def test_a_change_to_one_copy_of_a_problem_reaches_no_other():
    mine = problems.get("branin")
    mine.bounds[0], mine.minimizers[0] = (0, 1), 0
    assert problems.get("branin").bounds[0] == (-5, 10)
    assert problems.get("branin").minimizers[0, 1] == 12.275


def test_rows_single_points_and_a_pickled_copy_agree(problem):
    X = spread(problem, 3)
    copy = pickle.loads(pickle.dumps(problem))
    assert_allclose([copy(list(x)) for x in X], problem(X), rtol=1e-12)
    assert type(problem(X[0])) is float


@pytest.mark.parametrize(
    ("name", "x", "value"),
    [
        ("gramacy_lee", 0.7487438, -0.6632798),
        ("spike4", [np.pi / 2] * 4, -4.0),
        ("goldstein_price", [1.8, 0.2], 84.0),
        ("cliff", [0.7, 0.0, 0.6], 0.1225 + 1.5 + 0.8),
        ("foursquare", [0.9, 0.3], 0.3036709),
        ("sharkfin", [0.3, 0.6, 0.45], 0.2222222),
        ("sharkfin", [0.0, 0.0, 0.0], 0.0),
    ],
)
def test_values_away_from_the_minimum(name, x, value):
    assert problems.get(name)(x) == pytest.approx(value, abs=1e-7)


def test_ishigami_has_its_known_variance():
    problem = problems.get("ishigami")
    assert problem(spread(problem, 15)).var() == pytest.approx(13.844588, rel=1e-3)


def test_mistakes_are_named():
    with pytest.raises(InputError, match="Did you mean 'hartman6'"):
        problems.get("hartmann6")
    with pytest.raises(InputError, match="Did you mean 'jumps'"):
        problems.tagged("jump")
    with pytest.raises(InputError, match="length 2"):
        problems.get("branin")([1.0, 2.0, 3.0])


def test_the_manual_lists_every_problem_and_tag_truly():
    page = (Path(__file__).parents[2] / "docs" / "problems.md").read_text()
    rows = re.findall(r"^\| `(\w+)` \| (\d+) \| (\S+) \| (.*?) \|", page, re.MULTILINE)
    assert sorted(row[0] for row in rows) == sorted(problems.NAMES)
    for name, dim, minimum, tags in rows:
        problem = problems.get(name)
        assert (int(dim), tuple(tags.split(", "))) == (problem.dim, problem.tags)
        assert float(minimum) == pytest.approx(problem.minimum, rel=1e-4)
    assert all(f"| `{tag}` |" in page for tag in problems.TAGS)
