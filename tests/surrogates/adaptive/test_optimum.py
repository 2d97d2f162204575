"""The default surrogate and search, end to end."""

import numpy as np
import pytest

import bayesego as be


def ripples(x):
    return 1 - np.cos(18 * (x[0] - 0.62)) + 2 * (x[0] - 0.62) ** 2


def bowl_beside_a_cliff(x):
    return (x[0] - 0.35) ** 2 + (x[1] - 0.6) ** 2 + (x[0] > 0.45)


def steep_walls(x):
    return np.expm1(8 * ((x[0] - 0.3) ** 2 + (x[1] - 0.7) ** 2 + (x[2] - 0.55) ** 2))


@pytest.mark.parametrize(
    ("f", "dim", "budget"), [(ripples, 1, 20), (bowl_beside_a_cliff, 2, 25), (steep_walls, 3, 25)]
)
def test_the_default_finds_a_minimum_that_random_search_misses(f, dim, budget):
    bound = 1e-6  # each minimum is 0
    hits = f(np.random.default_rng(0).random((dim, 200_000))) < bound
    assert budget * hits.mean() < 0.01
    assert be.minimize(f, [(0, 1)] * dim, budget=budget, n_init=10, rng=0).fun < bound
