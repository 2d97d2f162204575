"""Joint sample paths from a posterior's covariance, for any surrogate."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.surrogates.predictive import Predictive

if TYPE_CHECKING:
    from bayesego.surrogates.posterior import Posterior

_ANCHORS = 200


def matrix_root(covariance: Array) -> Array:
    """A with A A' = covariance, for matrices that rounding has left slightly indefinite."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]


def paths_to_response(predictive: Predictive, latent: Array, index: Array) -> Array:
    """Unwarp paths, each by the warp of the draw that it came from."""
    if predictive.warp is None:
        return latent
    paths = np.empty_like(latent)
    todo = np.arange(len(index))
    while len(todo):  # a warp takes one row per draw, so go through the paths in such layers
        draws, first = np.unique(index[todo], return_index=True)
        layer = np.zeros((len(predictive.loc), latent.shape[1]))
        layer[draws] = latent[todo[first]]
        paths[todo[first]] = predictive.to_response(layer)[draws]
        todo = np.delete(todo, first)
    return paths


def whitener(covariance: Array) -> Array:
    """W with W C W' = I for each matrix C, leaving out directions that are lost to rounding."""
    sd = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0.0))
    inverse_sd = np.divide(1.0, sd, out=np.zeros_like(sd), where=sd > 0)[..., None, :]
    values, vectors = np.linalg.eigh(covariance * inverse_sd * inverse_sd.mT)
    weights = np.where(values > 1e-6, np.maximum(values, 1e-6) ** -0.5, 0.0)
    return weights[..., None] * vectors.mT * inverse_sd


def joint_paths(posterior: "Posterior", U: Array, index: Array, rng: np.random.Generator) -> Array:
    """Exact paths at few points. At many, they are exact at some anchors and follow those
    elsewhere, with the variance that the anchors leave added independently."""
    if len(U) <= 2 * _ANCHORS or posterior.covariance_unit(U[:1], U[:1]) is None:
        return exact_paths(posterior, U, index, rng)
    anchors = U[rng.choice(len(U), _ANCHORS, replace=False)]
    whiten = whitener(posterior.covariance_unit(anchors, anchors))  # type: ignore[arg-type]
    shocks, chance = rng.standard_normal((len(index), _ANCHORS)), rng.random((len(index), 1))
    parts = []
    for start in range(0, len(U), _ANCHORS):
        V = U[start : start + _ANCHORS]
        predictive = posterior.predict_unit(V, False)
        gain = whiten @ posterior.covariance_unit(anchors, V)  # type: ignore[operator]
        left = np.sqrt(np.maximum(np.square(predictive.scale) - (gain**2).sum(axis=1), 0.0))  # type: ignore[arg-type]
        steps = np.array([shock @ gain[draw] for shock, draw in zip(shocks, index, strict=True)])
        steps += left[index] * rng.standard_normal(steps.shape)
        parts.append(_take_steps(predictive, steps, index, chance))
    return np.concatenate(parts, axis=1)


def exact_paths(posterior: "Posterior", U: Array, index: Array, rng: np.random.Generator) -> Array:
    """Draw paths by factorising each draw's covariance, at a cost cubic in the points."""
    covariance = posterior.covariance_unit(U, U)
    if covariance is None:
        parts = [_independent(posterior, U[rows], index, rng) for rows in posterior.blocks(len(U))]
        return np.concatenate(parts, axis=1)
    steps = rng.standard_normal((len(index), len(U)))
    for draw in np.unique(index):
        steps[index == draw] = steps[index == draw] @ matrix_root(covariance[draw]).T
    return _take_steps(posterior.predict_unit(U, False), steps, index, rng.random((len(index), 1)))


def _take_steps(predictive: Predictive, steps: Array, index: Array, chance: Array) -> Array:
    """Paths from normal steps. One chi-square per path, at `chance`, makes a multivariate t."""
    if predictive.df is not None:
        df = np.broadcast_to(predictive.df, predictive.loc.shape)[index]
        steps = steps * np.sqrt(df / special.chdtri(df, chance))
    return paths_to_response(predictive, predictive.loc[index] + steps, index)


def _independent(posterior: "Posterior", U: Array, index: Array, rng: np.random.Generator) -> Array:
    predictive = posterior.predict_unit(U, False)
    latent, shape = predictive.loc[index], predictive.loc.shape
    if predictive.scale is not None:
        if predictive.df is None:
            steps = rng.standard_normal(latent.shape)
        else:
            steps = rng.standard_t(np.broadcast_to(predictive.df, shape)[index])
        latent = latent + np.broadcast_to(predictive.scale, shape)[index] * steps
    return paths_to_response(predictive, latent, index)
