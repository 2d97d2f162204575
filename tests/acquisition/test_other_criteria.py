import numpy as np
import pytest

import bayesego as be
from bayesego.acquisition.contour import contour_improvement
from bayesego.acquisition.feasibility import log_within
from bayesego.acquisition.pending import Fantasies
from bayesego.acquisition.variance import log_variance_reduction
from tests.campaign.fakes import FixedGP

X = np.array([[0.0], [0.3], [0.5], [1.0]])
GRID = np.linspace(0.02, 0.98, 25)[:, None]


def fit(X):
    return FixedGP(scale=0.4).fit(X, np.sin(5 * X[:, 0]), bounds=[(0, 1)], rng=0)


def relative_variance(posterior, U):
    return posterior.sd(U) ** 2 / posterior.samples["sigma2"]


def test_contour_value():
    p = be.Predictive(np.array([[0.3]]), np.array([[0.2]]))
    assert contour_improvement(p, 0.5)[0] == pytest.approx(0.0911227, abs=1e-7)
    draws = be.Predictive(np.random.default_rng(0).normal(0.3, 0.2, (200_000, 1)))
    assert contour_improvement(draws, 0.5)[0] == pytest.approx(0.0911227, rel=0.01)


def test_imagined_results_shrink_the_variance_as_real_ones_would():
    posterior, pending = fit(X), np.array([[0.7], [0.8]])
    futures = Fantasies(posterior, pending, np.random.default_rng(0))
    imagined = futures.predict(GRID)[0].scale[0] ** 2 / posterior.samples["sigma2"]
    real = relative_variance(fit(np.vstack([X, pending])), GRID)
    np.testing.assert_allclose(imagined, real, atol=1e-7)
    for p, threshold in zip(futures.predict(pending), futures.thresholds(9.0), strict=True):
        assert threshold.item() == pytest.approx(p.loc.min())


@pytest.mark.parametrize("pending", [np.empty((0, 1)), np.array([[0.15]])])
def test_variance_reduction_is_what_a_refit_gives(pending):
    posterior, new = fit(X), np.array([[0.75]])
    before, after = (
        relative_variance(fit(np.vstack([X, pending, U])), GRID) for U in (new[:0], new)
    )
    score = log_variance_reduction(posterior, GRID, np.ones(len(GRID)), pending)(new)
    assert np.exp(score[0]) / posterior.samples["sigma2"] == pytest.approx((before - after).mean())


def test_feasibility_ranks_points_where_no_draw_is_feasible():
    p = be.Predictive(np.array([[0.5, 3.0, 6.0], [1.5, 4.0, 7.0]]))
    logs = log_within(p, (0.0, 1.0))
    assert np.exp(logs[0]) == pytest.approx(0.5)
    assert -np.inf < logs[2] < logs[1] < -20
