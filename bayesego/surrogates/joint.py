"""Joint sample paths from a posterior's covariance, for any surrogate."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.surrogates.predictive import Predictive

if TYPE_CHECKING:
    from bayesego.surrogates.posterior import Posterior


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


def exact_paths(posterior: "Posterior", U: Array, index: Array, rng: np.random.Generator) -> Array:
    """Draw paths by factorising each draw's covariance, at a cost cubic in the points."""
    covariance = posterior.covariance_unit(U, U)
    if covariance is None:
        parts = [_independent(posterior, U[rows], index, rng) for rows in posterior.blocks(len(U))]
        return np.concatenate(parts, axis=1)
    predictive = posterior.predict_unit(U, False)
    steps = rng.standard_normal((len(index), len(U)))
    for draw in np.unique(index):
        steps[index == draw] = steps[index == draw] @ matrix_root(covariance[draw]).T
    if predictive.df is not None:
        # One chi-square per path makes it a multivariate t.
        df = np.broadcast_to(predictive.df, predictive.loc.shape)[index]
        steps *= np.sqrt(df / special.chdtri(df, rng.random((len(index), 1))))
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
