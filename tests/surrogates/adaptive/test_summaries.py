"""The parameters that a fit shows, on responses whose answers are known."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesego as be

QUICK = be.AdaptiveGP(effort="quick", heteroscedastic=False, n_burn=60, n_draws=4, thin=2)


def means(f, n, bounds, model=QUICK):
    low, high = np.array(bounds, dtype=float).T
    X = low + (high - low) * be.designs.random_lhd(n, len(bounds), rng=0)
    parameters = model.fit(X, f(*X.T), bounds=bounds, rng=0).parameters()
    return {name: draws.mean(axis=(0, 1)) for name, draws in parameters.items()}


def test_relevance_is_ishigamis_total_sobol_index():
    def f(a, b, c):
        return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)

    found = means(f, 90, [(-np.pi, np.pi)] * 3)
    assert_allclose(found["relevance"], [0.558, 0.442, 0.244], atol=0.04)
    assert found["noise_sd"] < 0.02
    assert found["n_steps"] < 0.3


def test_an_input_that_acts_only_through_a_step_is_relevant():
    found = means(lambda a, b, c: 2.0 * (a > 6) + 3 * b, 40, [(0, 10), (0, 1), (5, 6)])
    variances = np.array([4 * 0.6 * 0.4, 9 / 12, 0])
    assert_allclose(found["relevance"], variances / variances.sum(), atol=0.04)
    assert found["noise_sd"] == 0
    assert found["n_steps"] == pytest.approx(1, abs=0.3)


def test_noise_is_in_the_units_of_y_and_takes_its_share_of_the_variance():
    errors = 300 * np.random.default_rng(1).standard_normal(80)
    found = means(
        lambda a, b: 5e4 + 10 * a + errors, 80, [(0, 100), (0, 1)], QUICK.replace(noise=True)
    )
    assert found["noise_sd"] == pytest.approx(errors.std(), rel=0.15)
    assert_allclose(found["relevance"], [1e6 / 12 / (1e6 / 12 + errors.var()), 0], atol=0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_warp_of_an_exponential_is_the_log_of_its_range(sign):
    found = means(lambda a, b: sign * np.exp(np.sin(4 * a + 2 * b)), 40, [(0, 1)] * 2)
    assert found["warp"] == pytest.approx(2 * sign, abs=0.1)


@pytest.mark.filterwarnings("error")
def test_nothing_is_found_in_a_constant():
    found = means(lambda a, b: 0 * a + 7, 10, [(0, 1)] * 2, QUICK.replace(n_chains=2))
    assert not np.hstack(list(found.values())).any()


def test_the_manual_defines_every_part_and_parameter():
    page = (Path(__file__).parents[3] / "docs" / "auto.md").read_text()
    shown = page[page.index("## Parameters") : page.index("## Settings")]
    assert all(f"| `{name}` |" in shown for name in means(lambda a: a, 3, [(0, 1)]))
    for part, priors in be.Auto().prior_table(2).items():
        row = re.findall(rf"^\| `{part}` \|.*", page, re.MULTILINE)[-1]
        assert all(f"`{key}`" in row for key in priors.keys() - {"chance"})
