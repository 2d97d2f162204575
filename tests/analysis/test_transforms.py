import numpy as np
import pytest

import bayesego as be
from tests.campaign.fakes import FixedGP


def transforms_of(f, bounds, n, seed=0):
    low, high = np.transpose(bounds)
    X = low + (high - low) * be.designs.random_lhd(n, len(bounds), rng=seed)
    return be.analysis.compare_transforms(FixedGP().fit(X, [f(x) for x in X], bounds=bounds))


@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in (1, 2))])
@pytest.mark.parametrize(("name", "expected"), [("goldstein_price", "log"), ("branin", "none")])
def test_the_transforms_of_jones_1998_are_recommended(name, expected, seed):
    problem = be.problems.get(name)
    table = transforms_of(problem, problem.bounds, 21, seed)
    assert list(table.index[table.recommended]) == [table.index[0]] == [expected]


@pytest.mark.parametrize(
    ("f", "expected", "tried"),
    [
        (lambda x: -np.exp(6 * np.sin(3 * x[0]) * x[1]), "neglog", {"reciprocal", "neglog"}),
        (lambda x: 1 / (0.02 + x[0] * x[1]), "reciprocal", {"log", "reciprocal"}),
        (lambda x: x[0] - x[1], "none", set()),
    ],
)
def test_only_transforms_that_apply_are_tried(f, expected, tried):
    table = transforms_of(f, [(0, 1)] * 2, 25)
    assert table.index[0] == expected
    assert set(table.index) == {"none", *tried}
