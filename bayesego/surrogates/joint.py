"""Joint sample paths and whole functions from a posterior's covariance, for any surrogate."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.surrogates.data import Data
from bayesego.surrogates.predictive import Predictive

_ANCHORS = 200


class Moments(Protocol):
    """The methods of a `Predictor` that are needed to draw its sample paths."""

    data: Data

    @property
    def n_draws(self) -> int: ...

    def predict_unit(self, U: Array, noise: bool) -> Predictive: ...

    def covariance_unit(self, U: Array, V: Array) -> Array | None: ...

    def blocks(self, n_points: int) -> Iterator[slice]: ...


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
    while len(todo):  # a warp takes one row per draw, so handle one path per draw at a time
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


def total_covariance(posterior: Moments, U: Array, V: Array) -> Array:
    """cov(f(U), f(V)) in the units of y: the covariance within draws plus that of their means."""
    mean_u, stretch_u = of_u = mean_and_stretch(posterior, U)
    mean_v, stretch_v = of_u if V is U else mean_and_stretch(posterior, V)
    between = (mean_u - mean_u.mean(axis=0)).T @ (mean_v - mean_v.mean(axis=0))
    within = posterior.covariance_unit(U, V)
    if within is not None:
        between += np.einsum("qu,quv,qv->uv", stretch_u, within, stretch_v)
    return between / posterior.n_draws


def mean_and_stretch(posterior: Moments, U: Array) -> tuple[Array, Array]:
    """Each draw's mean, and the ratio of its sd to its scale, which tails and warps change."""
    predictive = posterior.predict_unit(U, False)
    mean, sd = predictive.draw_moments()
    scale = 0.0 if predictive.scale is None else predictive.scale
    return mean, np.divide(sd, scale, out=np.zeros_like(mean), where=sd > 0)


def joint_paths(posterior: Moments, U: Array, index: Array, rng: np.random.Generator) -> Array:
    """Draw exact paths at a few points. At many, use functions anchored at a subset of them."""
    if len(U) > 2 * _ANCHORS:
        anchors = U[rng.choice(len(U), _ANCHORS, replace=False)]
        return anchored_functions(posterior, index, rng, anchors)(U)
    covariance = posterior.covariance_unit(U, U)
    if covariance is None:
        return anchored_functions(posterior, index, rng, U[:0])(U)
    deviations = rng.standard_normal((len(index), len(U)))
    for draw in np.unique(index):
        deviations[index == draw] = deviations[index == draw] @ matrix_root(covariance[draw]).T
    return _paths_from(
        posterior.predict_unit(U, False), deviations, index, rng.random((len(index), 1))
    )


def anchored_functions(
    posterior: Moments, index: Array, rng: np.random.Generator, anchors: Array | None = None
) -> Callable[[Array], Array]:
    """A whole function for each draw in `index`, from the posterior's moments alone.

    Each function is jointly exact at the anchors, which by default fill the cube, and is
    conditioned on them elsewhere. The remaining variance is added as white noise, so every point
    has its exact marginal distribution.
    """
    if anchors is None:
        from scipy.stats import qmc

        anchors = qmc.Halton(posterior.data.U.shape[1], rng=rng).random(_ANCHORS)
    keys = rng.integers(2**63, size=(len(index), 1)).astype(np.uint64)
    covariance = posterior.covariance_unit(anchors, anchors) if len(anchors) else None
    draws, own = np.unique(index, return_inverse=True)
    whiten = None if covariance is None else whitener(covariance[draws])
    shocks, chance = rng.standard_normal((len(index), len(anchors))), rng.random((len(index), 1))

    def at_block(U: Array) -> Array:
        predictive = posterior.predict_unit(U, False)
        if predictive.scale is None:
            return paths_to_response(predictive, predictive.loc[index], index)
        variance = np.broadcast_to(np.square(predictive.scale), predictive.loc.shape)
        noise = special.ndtri(_hashed_uniforms(keys, U))
        if whiten is None:  # independent points each have their own chi-square
            deviations = np.sqrt(variance[index]) * noise
            return _paths_from(predictive, deviations, index, _hashed_uniforms(~keys, U))
        gain = whiten @ posterior.covariance_unit(anchors, U)[draws]  # type: ignore[index]
        left = np.sqrt(np.maximum(variance[draws] - (gain**2).sum(axis=1), 0.0))
        deviations = np.array([shock @ gain[k] for shock, k in zip(shocks, own, strict=True)])
        return _paths_from(predictive, deviations + left[own] * noise, index, chance)

    def functions(U: Array) -> Array:
        if whiten is None:
            return np.hstack([at_block(U[rows]) for rows in posterior.blocks(len(U))])
        return np.hstack([at_block(V) for V in np.array_split(U, len(U) // _ANCHORS + 1)])

    return functions


def _hashed_uniforms(keys: Array, U: Array) -> Array:
    """A number in (0, 1) that depends only on the key and the point: (len(keys), len(U))."""
    points = np.zeros(len(U), np.uint64)
    for column in U.T:
        points = _scramble(points ^ (column + 0.0).view(np.uint64))  # -0.0 becomes 0.0
    return ((_scramble(keys + points) >> 12) + 0.5) * 2.0**-52


def _scramble(bits: Array) -> Array:
    """The mixing step of SplitMix64 (Steele, Lea and Flood, 2014)."""
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> 31)


def _paths_from(predictive: Predictive, deviations: Array, index: Array, chance: Array) -> Array:
    """Build paths from normal deviations. One chi-square per path makes them multivariate t."""
    if predictive.df is not None:
        df = np.broadcast_to(predictive.df, predictive.loc.shape)[index]
        deviations = deviations * np.sqrt(df / special.chdtri(df, chance))
    return paths_to_response(predictive, predictive.loc[index] + deviations, index)
