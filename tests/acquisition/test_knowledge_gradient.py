import numpy as np

import bayesego as be
from bayesego.acquisition.knowledge_gradient import log_knowledge_gradient

rng = np.random.default_rng(0)
X = rng.random((15, 1))
Y = np.sin(5 * X[:, 0]) + 0.3 * rng.standard_normal(15)


def test_it_is_the_mean_gain_over_simulated_runs():
    fit = be.Kriging(noise=True).fit(X, Y, bounds=[(0, 1)], rng=0)
    best = X[fit.mean(X).argmin()]
    new = best[None] + 0.05
    pair = np.vstack([best, new])
    means, covariance = fit.mean(pair), fit.covariance_unit(pair, pair)[0]
    variance = fit.predict_unit(new, True).scale.item() ** 2
    surprises = np.sqrt(variance) * np.random.default_rng(1).standard_normal((400_000, 1))
    updated = means + surprises * covariance[1] / variance
    gains = np.maximum(updated[:, 0] - updated[:, 1], 0)
    error = gains.std() / np.sqrt(len(gains))
    assert 0 < error < 0.02 * gains.mean()
    assert abs(np.exp(log_knowledge_gradient(fit, best)(new)[0]) - gains.mean()) < 4 * error


def test_trees_have_none():
    assert log_knowledge_gradient(be.BART(effort="quick").fit(X, Y, rng=0), X[0]) is None
