"""A wrapper for a response that is known to increase or decrease with some of its inputs.

Sample paths that are already nearly monotone (see `paths.py`) are projected onto monotone
functions, following Lin and Dunson (2014), arXiv:1306.4041. The projection uses a fixed grid (see
`grid.py`), so each draw is one monotone function, whichever points are requested.
"""

import dataclasses
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.surrogates.abilities import (
    Encloses,
    Extends,
    Linked,
    PredictsRuns,
    SharesFits,
    Unconstrained,
)
from bayesego.surrogates.base import Posterior, provided
from bayesego.surrogates.compose.grid import Grid, coefficients, confined, rising
from bayesego.surrogates.compose.paths import (
    N_PATHS,
    Scores,
    reference_formula,
    reference_moments,
    sample_scores,
)
from bayesego.surrogates.compose.shape import MOST_MONOTONE
from bayesego.surrogates.compose.wrapper import WrappedPosterior, Wrapper
from bayesego.surrogates.data import Data, InCube
from bayesego.surrogates.formula.expression import Axis, constant
from bayesego.surrogates.formula.mixture import Components, Point
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.predictor import Predictor
from bayesego.surrogates.prefixes import prefixed

_PREFIX = "monotone."
_NOISE_POINTS = 8
_BANDWIDTH = 0.25  # in posterior standard deviations
_DF = 3.0, 1e3  # degrees of freedom: of that smoothing kernel, and of noise, which is nearly normal


class MonotonePosterior(WrappedPosterior):
    """Each draw is a deterministic function.

    `inner` has as many draws, and gives the diagnostics.
    """

    surrogate: "Monotone"

    adds = (Unconstrained,)
    lacks = (Encloses, PredictsRuns, SharesFits)

    @cached_property
    def _whole(self) -> Posterior:
        return self.surrogate.surrogate.posterior_of(self.data, self.samples, self.seed)

    def unconstrained(self) -> Posterior:
        return self._whole

    @cached_property
    def inner(self) -> Posterior:
        return self._whole.take(np.arange(N_PATHS) * self._whole.n_draws // N_PATHS)

    @cached_property
    def _paths(self) -> Array:
        return np.arange(N_PATHS)

    @cached_property
    def _reference(self) -> Posterior:
        return self._whole.take(self.samples[_PREFIX + "reference"])

    @cached_property
    def _grid(self) -> Grid:
        return Grid(*(self.samples[_PREFIX + name] for name in Grid._fields))

    @cached_property
    def _scores(self) -> Scores:
        return Scores(*(self.samples[_PREFIX + name] for name in Scores._fields))

    def restricted(self, index: Array) -> Predictor:
        few = self.around(self.inner.take(index))
        vars(few).update(_whole=self._whole, _paths=self._paths[index])
        return few

    def _tables(self, slices: Array, paths: Array) -> Array:
        grid, shape = self._grid, (2, len(slices), *self._grid.shape, 1)
        mean, sd = reference_moments(self._reference, grid.points(slices)).reshape(shape)
        shift, log_spread, each = np.split(self._scores.on_grid(grid, slices), [1, 2], axis=-1)
        squares = np.einsum("...s,...s->...", each, each)[..., None] / N_PATHS
        return _projected(grid.axes, mean, sd, shift, log_spread, each[..., paths], squares)

    @cached_property
    def _only_table(self) -> Array:
        return self._tables(np.zeros((1, self.data.U.shape[1])), self._paths)

    def _values(self, U: Array, index: Array) -> Array:
        def tables_of(slices: Array) -> Array:
            if len(self._grid.columns) == U.shape[1]:
                return self._only_table[..., index]
            return self._tables(slices, self._paths[index])

        return self._grid.evaluate(tables_of, U, len(index)).T

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        values = self._values(U, np.arange(self.n_draws))
        return Predictive(values, *self._noise(U)) if noise else Predictive(values)

    def _noise(self, U: Array) -> tuple[Array, Array]:
        """The noise's scale and df.

        They are constant along a slice, so that intervals stay monotone.

        If the noise is very small, a Student t kernel smooths the draws into a density instead, so
        that new runs can be scored.
        """
        (slices, which), columns = self._grid.slices(U), self._grid.columns
        points = np.repeat(slices[:, None], _NOISE_POINTS, axis=1)
        points[..., columns] = self._scores.anchors[:_NOISE_POINTS, columns]
        V = InCube(points.reshape(-1, U.shape[1]))
        noisy, surface = (
            self._reference.sd(V, noise=noise).reshape(points.shape[:2]) for noise in (True, False)
        )
        sd = np.sqrt(np.maximum(noisy**2 - surface**2, 0.0).mean(axis=1))
        least = _BANDWIDTH * np.median(surface, axis=1) + 1e-7 * (np.ptp(self.data.y) or 1.0)
        return np.maximum(sd, least)[None, which], np.where(sd < least, *_DF)[None, which]

    def covariance_unit(self, U: Array, V: Array) -> None:
        return None

    def paths_unit(self, U: Array, index: Array, rng: np.random.Generator) -> Array:
        return self._values(U, index)

    def functions_unit(self, index: Array, rng: np.random.Generator) -> Callable[[Array], Array]:
        return lambda U: self._values(U, index)

    def formula(self, u: Point, index: Array, weights: Array) -> list[Components]:
        draw = Axis(len(index))
        axes, nodes = self._grid.traced(u)
        scores = self._scores.formula(nodes, self._paths[index], draw)
        if len(axes) < len(u):  # the reference's terms at the nodes would be very large constants
            nodes = [node + (own - own) for node, own in zip(nodes, u, strict=True)]
        tables = _projected(axes, *reference_formula(self._reference, nodes), *scores)
        loc = self._grid.at(tables, axes, u)
        return [Components(draw, np.arange(len(index)), constant(weights, draw), loc)]

    def linked(self) -> Posterior:
        """The unconstrained linked fit, as monotone paths ignore the links between fidelities."""
        linked: Posterior = provided(self._whole, Linked).linked()
        return linked

    def extended(self, data: Data, rng: np.random.Generator) -> dict[str, Array] | None:
        samples = provided(self._whole, Extends).extended(data, rng)
        return samples and self.surrogate.with_paths(data, samples, rng)


def _projected(
    axes: Any, mean: Any, sd: Any, shift: Any, log_spread: Any, deviations: Any, squares: Any
) -> Any:
    """The paths' spline coefficients, from the reference's moments and the scores at the nodes."""
    centre, missed = coefficients(mean, axes)
    centre = centre + sd * shift
    spread = np.sqrt((sd * np.exp(log_spread)) ** 2 + missed**2)
    tables = centre + spread / np.sqrt(squares + 1e-300) * deviations
    return rising(confined(tables, centre, spread, axes), axes)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Monotone(Wrapper, kind="monotone"):
    """Make a surrogate's draws monotone in some inputs.

    The inner surrogate's settings can be read and replaced through this wrapper.

    Args:
        surrogate: The model of the response.
        signs: For each column of X, 1 if the response never falls with it, -1 if it never rises,
            and 0 if that is not known.
    """

    signs: tuple[int, ...]

    posterior_class: ClassVar[type[Posterior]] = MonotonePosterior

    def __post_init__(self) -> None:
        signs = self.signs if isinstance(self.signs, list | tuple) else [None]
        if (
            any(s not in (-1, 0, 1) for s in signs)
            or not 0 < np.count_nonzero(signs) <= MOST_MONOTONE
        ):
            raise InputError(
                f"signs must list 1, -1 or 0 for each input, with 1 to {MOST_MONOTONE} that are "
                f"not 0. It is {self.signs!r}."
            )
        object.__setattr__(self, "signs", tuple(map(int, self.signs)))
        super().__post_init__()

    @property
    def encloses(self) -> bool:
        return False

    def check(self, data: Data) -> None:
        super().check(data)
        if len(self.signs) != (dim := data.U.shape[1]):
            raise InputError(f"X has {dim} column(s). Give one sign for each, not {self.signs}.")

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        return self.with_paths(data, self.surrogate.sample(data, rng, state), rng)

    def with_paths(
        self, data: Data, samples: dict[str, Array], rng: np.random.Generator
    ) -> dict[str, Array]:
        """Add the monotone sample paths to the inner surrogate's samples."""
        fit, grid = (
            self.surrogate.posterior_of(data, samples, 0),
            Grid.around(data.U, np.array(self.signs)),
        )
        reference, scores = sample_scores(fit, grid, rng)
        own = {"reference": reference, **grid._asdict(), **scores._asdict()}
        return samples | prefixed(own, _PREFIX)
