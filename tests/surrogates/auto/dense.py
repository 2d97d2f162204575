"""The model in plain NumPy, from the formula in the docs, and draws from its prior."""

import numpy as np

from bayesego.surrogates.auto import layout as at
from bayesego.surrogates.auto.prior import decode


def matern(distance, square=1 / 3):
    h = np.sqrt(5) * np.abs(distance)
    return (1 + h + square * h**2) * np.exp(-h)


def envelope(model, m, X):
    """A feature's envelope at the centred points X, and their heights above its plane."""
    dim = X.shape[1]
    feature, active = at.by_feature(model, dim)[m], at.by_input(model, at.ACTIVE, dim)
    direction = feature[at.DIRECTION :]
    t = X @ direction + feature[at.CURVE] * (X**2 - 1 / 12) @ active - feature[at.OFFSET]
    if m < at.RIDGES:
        return 1.0 * (t > 0), t
    away = np.linalg.norm((X - direction) * at.by_input(model, at.RATE, dim), axis=1)
    return np.exp(-0.5 * ((t if m < at.PATCHES else away) / feature[at.WIDTH]) ** 2), t


def covariance(model, X):
    """K without the nugget, and the nugget, at the centred points X."""
    dim = X.shape[1]
    active, rate, additive_rate, stretch = (at.by_input(model, k, dim) for k in range(4))
    features = at.by_feature(model, dim)
    on = np.flatnonzero(features[:, at.ON])
    bent = np.abs(stretch) > 1e-3
    W = X.copy()
    W[:, bent] = np.expm1(stretch[bent] * X[:, bent]) / (2 * np.sinh(stretch[bent] / 2))
    gaps = W[:, None] - W
    squares = ((gaps * rate) ** 2).sum(axis=2)
    for m in on[on >= at.SLANTS]:
        t = envelope(model, m, X)[1] / features[m, at.WIDTH]
        squares += (t[:, None] - t) ** 2
    r, q = np.sqrt(squares), 12 * (X * active) @ X.T / active.sum()
    surface = model[at.ROUGH_WEIGHT] * matern(r / model[at.ROUGH_LENGTH], model[at.ROUGH_SQUARE])
    surface += model[at.ADDITIVE_WEIGHT] * matern(gaps * additive_rate) @ active / active.sum()
    surface += model[at.TREND_WEIGHT] * ((1 + q) ** 2 - 1)
    if model[at.SMOOTH_WEIGHT]:
        surface += model[at.SMOOTH_WEIGHT] * np.exp(-0.5 * squares / model[at.SMOOTH_LENGTH] ** 2)
    K, nugget = surface.copy(), np.full(len(X), model[at.NUGGET])
    for m in on[on < at.SLANTS]:
        (e, t), (weight, width, detail, noise) = envelope(model, m, X), features[m, 1:5]
        if m < at.RIDGES:
            K += np.outer(e, e) * (weight * (matern(r / width) if width else 1) + detail * surface)
        else:
            distance = t[:, None] - t if m < at.PATCHES else r
            K += np.outer(e, e) * weight * matern(distance / (width * detail))
        nugget *= np.exp(noise * e)
    return K, nugget


def noisy_covariance(model, runs):
    K, nugget = covariance(model, runs.X)
    return K + np.diag(nugget + runs.jitter * K.diagonal())


def log_likelihood(model, runs):
    """By another route than the sampler's: the density of the differences between runs."""
    n, bend = len(runs.u), np.expm1(model[at.WARP])
    z = np.log1p(bend * runs.u) / bend if bend else runs.u
    differences = np.diff(np.eye(n), axis=0)
    K, d = differences @ noisy_covariance(model, runs) @ differences.T, differences @ z
    fit = np.linalg.slogdet(K)[1] + (n - 1) * np.log(d @ np.linalg.solve(K, d))
    return -0.5 * fit - np.log1p(bend * runs.u).sum()


def model_of(prior, theta, X):
    model = np.empty_like(theta)
    decode(prior, theta, X, model)
    return model


def is_supported(model, X):
    for m in np.flatnonzero(at.by_feature(model, X.shape[1])[: at.PATCHES, at.ON]):
        inside = (envelope(model, m, X)[0] ** 2).sum()
        if inside < 1.5 or (m < at.RIDGES and inside > len(X) - 1.5):
            return False
    return True


def draw_theta(prior, X, rng):
    """An exact draw from the prior, by rejection."""
    dim = X.shape[1]
    while True:
        theta = rng.standard_normal(len(prior.cutoff))
        count = (at.by_input(theta, at.ACTIVE, dim) >= 0).sum()
        kept = rng.random() < np.exp(prior.log_active[count] - prior.log_active.max())
        if kept and is_supported(model_of(prior, theta, X), X):
            return theta


def with_features(prior, dim, cutoff=0.3):
    """The prior with every feature on more often, so that tests meet them all."""
    cutoffs = prior.cutoff.copy()
    at.by_feature(cutoffs, dim)[:, at.ON] = cutoff
    return prior._replace(cutoff=cutoffs)
