"""The model in plain NumPy, from the formula in the docs, and draws from its prior."""

from functools import cache

import numpy as np
from scipy import special

from bayesego.surrogates.adaptive.decoding import decode
from bayesego.surrogates.adaptive.layout import PATCHES, RIDGES, SLANTS, slots, unpack


def matern(distance, square=1 / 3):
    h = np.sqrt(5) * np.abs(distance)
    return (1 + h + square * h**2) * np.exp(-h)


class Parts:
    """A model's parameters by name, as `unpack` gives them but many times quicker."""

    def __init__(self, model, dim):
        self.model, self.places = model, _places(dim)

    def __getitem__(self, name):
        return self.model[self.places[name]]


@cache
def _places(dim):
    slot = slots(dim)
    places = {name: np.array(slot[name]) for name in slot.dtype.names}
    return places | {n: places[k][n] for k in ("features", "inputs") for n in places[k].dtype.names}


def heights(p, X):
    """(feature, point): of the centred points X above each feature's plane."""
    bowl = (X**2 - 1 / 12) @ p["active"]
    return p["direction"] @ X.T + p["curve"][:, None] * bowl - p["offset"][:, None]


def envelope(p, m, X, t):
    """Feature m's, at points with the heights t."""
    if m < RIDGES:
        return 1.0 * (t > 0)
    away = t if m < PATCHES else np.linalg.norm((X - p["centre"][m]) * p["inverse_scale"], axis=1)
    return np.exp(-0.5 * (away / p["width"][m]) ** 2)


def covariance(model, X):
    """K without the nugget, and the nugget, at the centred points X."""
    p = Parts(model, X.shape[1])
    active, rate, additive_rate, stretch = (
        p["active"],
        p["inverse_scale"],
        p["additive_inverse_scale"],
        p["stretch"],
    )
    on, T = np.flatnonzero(p["on"]), heights(p, X)
    bent = np.abs(stretch) > 1e-3
    W = X.copy()
    W[:, bent] = np.expm1(stretch[bent] * X[:, bent]) / (2 * np.sinh(stretch[bent] / 2))
    gaps = W[:, None] - W
    squares = ((gaps * rate) ** 2).sum(axis=2)
    for m in on[on >= SLANTS]:
        T[m] += p["stretched"][m] * (W - X) @ p["direction"][m]
        squares += ((T[m, :, None] - T[m]) / p["width"][m]) ** 2
    r, q = np.sqrt(squares), 12 * (X * active) @ X.T / active.sum()
    surface = p["rough_weight"] * matern(r / p["rough_length"], p["rough_matern52"])
    surface += p["additive_weight"] * matern(gaps * additive_rate) @ active / active.sum()
    surface += p["trend_weight"] * ((1 + q) ** 2 - 1)
    if p["smooth_weight"]:
        surface += p["smooth_weight"] * np.exp(-0.5 * squares / p["smooth_length"] ** 2)
    K, nugget = surface.copy(), np.full(len(X), p["nugget"])
    for m in on[on < SLANTS]:
        e = envelope(p, m, X, T[m])
        if m < RIDGES:
            own = matern(r / p["length"][m]) if p["length"][m] else 1
            K += e[:, None] * e * (p["weight"][m] * own + p["share"][m] * surface)
        else:
            distance = T[m, :, None] - T[m] if m < PATCHES else r
            K += (
                e[:, None]
                * e
                * p["weight"][m]
                * matern(distance / (p["width"][m] * p["detail"][m]))
            )
        nugget *= np.exp(p["noise"][m] * e)
    return K, nugget


def noisy_covariance(model, runs):
    K, nugget = covariance(model, runs.X)
    return K + np.diag(nugget + runs.jitter * K.diagonal())


def log_likelihood(model, runs):
    """By another route than the sampler's: the density of the differences between runs."""
    n, bend = len(runs.u), np.expm1(Parts(model, runs.X.shape[1])["warp"])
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
    p = Parts(model, X.shape[1])
    T = heights(p, X)
    for m in np.flatnonzero(p["on"][:PATCHES]):
        inside = (envelope(p, m, X, T[m]) ** 2).sum()
        if inside < 1.5 or (m < RIDGES and inside > len(X) - 1.5):
            return False
    return True


def log_prior_of_roles(prior, scores):
    """Which inputs are active and which additive only, against the odds of their scores."""
    active, joint = np.count_nonzero(scores >= 0), np.count_nonzero(special.ndtr(scores) >= 0.75)
    chance = prior.additive_only if active > 1 else 0.0
    share = 1 - chance
    if joint < active:
        share = joint and chance / (active - 1) / special.comb(active, joint)
    return prior.log_active[active] + active * np.log(2) + (np.log(share) if share else -np.inf)


def draw_theta(prior, X, rng):
    """An exact draw from the prior, by rejection."""
    active = _places(X.shape[1])["active"]
    most = log_prior_of_roles(prior, np.ones(len(active)))
    most = max(most, *(log_prior_of_roles(prior, s) for s in 2 * np.tri(len(active)) - 1))
    while True:
        theta = rng.standard_normal(len(prior.cutoff))
        kept = np.log(rng.random()) < log_prior_of_roles(prior, theta[active]) - most
        if kept and is_supported(model_of(prior, theta, X), X):
            return theta


def with_features(prior, dim, cutoff=0.3):
    """The prior with every feature on more often, so that tests meet them all."""
    cutoffs = prior.cutoff.copy()
    unpack(cutoffs, dim).features.on = cutoff
    return prior._replace(cutoff=cutoffs)
