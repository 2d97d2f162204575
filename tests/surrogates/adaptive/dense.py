"""The model in plain NumPy, from the formula in the docs, and draws from its prior."""

import numpy as np

from bayesego.surrogates.adaptive.decoding import decode
from bayesego.surrogates.adaptive.layout import PATCHES, RIDGES, SLANTS, slots, unpack


def matern(distance, square=1 / 3):
    h = np.sqrt(5) * np.abs(distance)
    return (1 + h + square * h**2) * np.exp(-h)


def envelope(model, m, X):
    """A feature's envelope at the centred points X, and their heights above its plane."""
    parts = unpack(model, X.shape[1])
    feature, inputs = parts.features[m], parts.inputs
    t = X @ feature.direction + feature.curve * (X**2 - 1 / 12) @ inputs.active - feature.offset
    if m < RIDGES:
        return 1.0 * (t > 0), t
    away = np.linalg.norm((X - feature.centre) * inputs.rate, axis=1)
    return np.exp(-0.5 * ((t if m < PATCHES else away) / feature.width) ** 2), t


def covariance(model, X):
    """K without the nugget, and the nugget, at the centred points X."""
    p = unpack(model, X.shape[1])
    active, rate, additive_rate, stretch = np.array(p.inputs.tolist()).T
    features = p.features
    on = np.flatnonzero(features.on)
    bent = np.abs(stretch) > 1e-3
    W = X.copy()
    W[:, bent] = np.expm1(stretch[bent] * X[:, bent]) / (2 * np.sinh(stretch[bent] / 2))
    gaps = W[:, None] - W
    squares = ((gaps * rate) ** 2).sum(axis=2)
    for m in on[on >= SLANTS]:
        t = envelope(model, m, X)[1] / features[m].width
        squares += (t[:, None] - t) ** 2
    r, q = np.sqrt(squares), 12 * (X * active) @ X.T / active.sum()
    surface = p.rough_weight * matern(r / p.rough_length, p.rough_matern52)
    surface += p.additive_weight * matern(gaps * additive_rate) @ active / active.sum()
    surface += p.trend_weight * ((1 + q) ** 2 - 1)
    if p.smooth_weight:
        surface += p.smooth_weight * np.exp(-0.5 * squares / p.smooth_length**2)
    K, nugget = surface.copy(), np.full(len(X), p.nugget)
    for m in on[on < SLANTS]:
        (e, t), f = envelope(model, m, X), features[m]
        if m < RIDGES:
            K += np.outer(e, e) * (
                f.weight * (matern(r / f.length) if f.length else 1) + f.share * surface
            )
        else:
            distance = t[:, None] - t if m < PATCHES else r
            K += np.outer(e, e) * f.weight * matern(distance / (f.width * f.detail))
        nugget *= np.exp(f.noise * e)
    return K, nugget


def noisy_covariance(model, runs):
    K, nugget = covariance(model, runs.X)
    return K + np.diag(nugget + runs.jitter * K.diagonal())


def log_likelihood(model, runs):
    """By another route than the sampler's: the density of the differences between runs."""
    n, bend = len(runs.u), np.expm1(unpack(model, runs.X.shape[1]).warp)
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
    for m in np.flatnonzero(unpack(model, X.shape[1]).features.on[:PATCHES]):
        inside = (envelope(model, m, X)[0] ** 2).sum()
        if inside < 1.5 or (m < RIDGES and inside > len(X) - 1.5):
            return False
    return True


def draw_theta(prior, X, rng):
    """An exact draw from the prior, by rejection."""
    active = slots(X.shape[1]).inputs.active
    while True:
        theta = rng.standard_normal(len(prior.cutoff))
        count = (theta[active] >= 0).sum()
        kept = rng.random() < np.exp(prior.log_active[count] - prior.log_active.max())
        if kept and is_supported(model_of(prior, theta, X), X):
            return theta


def with_features(prior, dim, cutoff=0.3):
    """The prior with every feature on more often, so that tests meet them all."""
    cutoffs = prior.cutoff.copy()
    unpack(cutoffs, dim).features.on = cutoff
    return prior._replace(cutoff=cutoffs)
