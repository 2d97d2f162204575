"""Conversion of a run's outputs to a few weights, and back.

The weights are principal components (Higdon, Gattiker, Williams and Rightley 2008). A moving front
needs very many components, so a curve may first be resampled at equal intervals of arc length. That
puts every run's front at the same samples, each of which has a height and a position.

The curves may also lie on a nonlinear manifold. The later weights are then functions of the first,
and are much harder to fit. In that case a spline in the first weight is subtracted before the later
components are computed.
"""

import dataclasses
from typing import Self

import numpy as np
from scipy import interpolate, ndimage

from bayesego._types import Array
from bayesego.sampling.thinning import thinned
from bayesego.surrogates.transforms import Warp, warp_for

MOST_WEIGHTS = 40
_MOST_SAMPLES = 600
_SECANTS = 2
_NEGLIGIBLE = 1e-14  # as a share of the variance


@dataclasses.dataclass(frozen=True, eq=False)
class Basis:
    """A basis on which features = centre + weights @ vectors.

    The features are the outputs or, for an aligned curve, its heights followed by their positions.
    """

    n_outputs: int
    alignment: float  # the share of a curve's arc length that comes from its vertical changes
    transform: str | None
    extremes: Array  # the smallest and largest output, which define the transform
    centre: Array
    vectors: Array
    inverse: Array
    knots: Array  # values of the first weight; `bend` is added to the features there
    bend: Array

    @classmethod
    def fit(
        cls, Y: Array, scale: Array, transform: str | None, alignment: float = 0, bent: bool = False
    ) -> Self:
        """The principal components of these runs. `scale` is each output's unit."""
        extremes, nothing = np.array([Y.min(), Y.max()]), np.empty(0)
        bare = cls(Y.shape[1], alignment, transform, extremes, *[nothing] * 5)
        features = bare._features(Y)
        importance = _importance(features) if alignment else 1 / scale
        centre = features.mean(axis=0)
        some = (thinned(features, 2000) - centre) * importance
        _, sizes, vectors = np.linalg.svd(some, full_matrices=False)
        # A fixed sign lets one fit's chains be initialised from another's.
        first = vectors[0] * (-1 if vectors[0].sum() < 0 else 1)
        scores = some @ first
        knots = np.unique(np.quantile(scores, np.linspace(0, 1, np.clip(len(Y) // 16, 4, 10))))
        if bent and len(knots) > 2:
            rest, shapes = some - np.outer(scores, first), _splines(knots, scores)
            bend = np.linalg.lstsq(shapes, rest)[0]
            _, later_sizes, later = np.linalg.svd(rest - shapes @ bend, full_matrices=False)
            sizes, vectors = np.append(sizes[0], later_sizes), np.vstack([first, later])
            bare = dataclasses.replace(bare, knots=knots, bend=bend / importance)
        n = np.clip((sizes**2 > _NEGLIGIBLE * (sizes**2).sum()).sum(), 1, MOST_WEIGHTS)
        vectors = vectors[:n] * np.where(vectors[:n].sum(axis=1, keepdims=True) < 0, -1, 1)
        return dataclasses.replace(
            bare, centre=centre, vectors=vectors / importance, inverse=(vectors * importance).T
        )

    @property
    def is_linear(self) -> bool:
        return not self.alignment and not len(self.knots) and self.warp is None

    @property
    def warp(self) -> Warp | None:
        return warp_for(self.transform, self.extremes)

    def encode(self, Y: Array) -> Array:
        features = self._features(Y) - self.centre
        return (features - self._bend_at(features @ self.inverse[:, 0])) @ self.inverse

    def _bend_at(self, first: Array) -> Array | float:
        return _splines(self.knots, first) @ self.bend if len(self.knots) else 0.0

    def decode(self, weights: Array) -> Array:
        """Outputs, for weights along the last axis."""
        flat = self._features_at(weights.reshape(-1, weights.shape[-1]))
        if self.alignment:
            flat = _interpolate_rows(np.arange(self.n_outputs), *self._places_and_heights(flat))
        flat = flat if self.warp is None else self.warp.inverse(flat)
        return flat.reshape(*weights.shape[:-1], self.n_outputs)

    def linearise(self, weights: Array, sds: Array) -> tuple[Array, Array]:
        """The outputs, and their change for one sd of each weight, as (row, weight, output).

        The leading weights use secants, which stay accurate when a front is narrower than the
        uncertainty in its position. The other weights use tangents.
        """
        centre, n = self.decode(weights), min(_SECANTS, weights.shape[1])
        latent = centre if self.warp is None else self.warp.forward(centre)
        vectors: Array = self.vectors[None]
        if self.alignment:
            places, _ = self._places_and_heights(self._features_at(weights))
            steps = np.broadcast_to(range(places.shape[1]), places.shape)
            at = np.rint(_interpolate_rows(np.arange(self.n_outputs), places, steps)).astype(int)
            heights, shifts = np.split(self.vectors.T, 2)
            vectors = (heights[at] - np.gradient(latent, axis=1)[..., None] * shifts[at]).mT
        slopes = sds[..., None] * vectors
        if self.warp is not None:
            slopes *= np.exp(-self.warp.log_slope(centre))[:, None]
        moves = sds[:, None] * np.eye(n, weights.shape[1])
        slopes[:, :n] = self.decode(weights[:, None] + moves) - centre[:, None]
        return centre, slopes

    def _features_at(self, weights: Array) -> Array:
        return weights @ self.vectors + self.centre + self._bend_at(weights[:, 0])

    def _places_and_heights(self, features: Array) -> tuple[Array, Array]:
        heights, places = np.split(features, 2, axis=1)
        places = np.sort(np.clip(places, 0, self.n_outputs - 1), axis=1)
        places[:, 0], places[:, -1] = 0, self.n_outputs - 1
        return places, heights

    def _features(self, Y: Array) -> Array:
        Y = Y if self.warp is None else self.warp.forward(np.clip(Y, *self.extremes))
        if not self.alignment:
            return Y
        n = self.n_outputs
        rises = np.abs(np.diff(ndimage.gaussian_filter1d(Y, 0.5, mode="nearest"), axis=1))
        rises = rises + 1e-300
        lengths = (1 - self.alignment) / (n - 1) + self.alignment * rises / rises.sum(1)[:, None]
        along = np.hstack([np.zeros((len(Y), 1)), lengths.cumsum(axis=1)])
        steps, places = (
            np.linspace(0, 1, min(3 * n, _MOST_SAMPLES)),
            np.broadcast_to(range(n), Y.shape),
        )
        along[:, -1] = 1.0
        return np.hstack([_interpolate_rows(steps, along, each) for each in (Y, places)])


def cardinal_splines(knots: Array) -> interpolate.CubicSpline:
    """For each knot, the natural spline that is 1 there and 0 at the others."""
    return interpolate.CubicSpline(knots, np.eye(len(knots)), bc_type="natural")


def _splines(knots: Array, at: Array) -> Array:
    """The values of the cardinal splines, which are constant beyond the knots."""
    return cardinal_splines(knots)(np.clip(at, knots[0], knots[-1]))


def _importance(features: Array) -> Array:
    """The weight of an error in each height and position, in the curve's root mean square error."""
    heights, places = np.split(features, 2, axis=1)
    widths = np.maximum(np.gradient(places, axis=1), 1e-9)
    steep = np.sqrt((np.gradient(heights, axis=1) ** 2 / widths).mean(axis=0))
    return np.concatenate([np.sqrt(widths.mean(axis=0)), steep + 0.02 * steep.mean() + 1e-300])


def _interpolate_rows(at: Array, x: Array, y: Array) -> Array:
    """`np.interp` for each row, in one call: the rows are laid end to end."""
    shifts = np.arange(len(x))[:, None] * 2 * (at[-1] - at[0])
    return np.interp((at + shifts).ravel(), (x + shifts).ravel(), y.ravel()).reshape(len(x), -1)
