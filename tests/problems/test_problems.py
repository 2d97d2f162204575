import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import qmc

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


@pytest.fixture(params=problems.NAMES)
def problem(request):
    return problems.get(request.param)


def spread(problem, power):
    return qmc.scale(qmc.Sobol(problem.dim, rng=0).random_base2(power), *np.array(problem.bounds).T)


def test_minimizers_reach_the_quoted_minimum(problem):
    minimum, count = QUOTED[problem.name]
    assert problem.minimum == pytest.approx(minimum, abs=1e-7)
    assert np.unique(problem.minimizers, axis=0).shape == (count, problem.dim)
    assert_allclose(problem(problem.minimizers), problem.minimum, rtol=0, atol=1e-12)


def test_no_search_gets_below_the_minimum(problem):
    X = spread(problem, 12)
    for start in [*X[np.argsort(problem(X))[:3]], problem.minimizers[0]]:
        assert minimize(problem, start, bounds=problem.bounds).fun > problem.minimum - 1e-12


def test_rows_single_points_and_a_pickled_copy_agree(problem):
    X = spread(problem, 3)
    copy = pickle.loads(pickle.dumps(problem))
    assert_allclose([copy(list(x)) for x in X], problem(X), rtol=1e-13)
    assert type(problem(X[0])) is float


@pytest.mark.parametrize(
    ("name", "x", "value"),
    [
        ("gramacy_lee", 0.7487438, -0.6632798),
        ("spike4", [np.pi / 2] * 4, -4.0),
        ("goldstein_price", [1.8, 0.2], 84.0),
        ("cliff", [0.7, 0.0, 0.6], 0.1225 + 1.5 + 0.8),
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
    with pytest.raises(InputError, match="length 2"):
        problems.get("branin")([1.0, 2.0, 3.0])
