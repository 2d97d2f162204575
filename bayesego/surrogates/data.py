"""Checking a surrogate's training data and mapping it to the unit cube."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesego._types import Array
from bayesego.errors import MAX_INPUTS, InputError
from bayesego.space import Space
from bayesego.surrogates.columns import (
    as_floats,
    by_name,
    encode,
    in_order,
    lone_choices,
    named_columns,
)
from bayesego.surrogates.transforms import Warp


@dataclass(frozen=True, eq=False)
class InCube:
    """Points that are already in the unit cube. A plain array is always in the user's units."""

    U: Array

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        raise TypeError("These points are in the unit cube, and only a posterior takes them")


@dataclass(frozen=True, eq=False)
class Data:
    """The runs that a posterior was fitted to: `X` and `y` as they were given to `fit`.

    If `space` is known, it holds the user's inputs and `X` is their encoding, so that `U` equals
    `space.encode` of the runs. New points are then read in the user's units, with one column for
    each input. `error` is the known standard error of each y. `slopes` holds the known derivatives
    of each y in the columns of `U`, with NaN where they are unknown.
    """

    X: Array
    y: Array
    bounds: Array  # (d, 2)
    names: tuple[str, ...]
    space: Space | None = None
    error: Array | None = None
    # The range of y in a larger set of runs, if these are a subset.
    extent: tuple[float, float] | None = None
    slopes: Array | None = None

    @property
    def y_range(self) -> tuple[float, float]:
        return self.extent or (float(self.y.min()), float(self.y.max()))

    @cached_property
    def U(self) -> Array:
        """The inputs scaled so that the bounds are the unit cube. Runs may lie outside it."""
        return self._scaled(self.X)

    def to_unit(self, X: Any) -> Array:
        """Validate points, given as an array or named columns, and scale them to the unit cube."""
        if isinstance(X, InCube):
            return np.ascontiguousarray(X.U, dtype=float)
        if self.space:
            names = self.space.names
            columns = named_columns(X, names)
            columns = in_order(X, names) if columns is None else by_name(columns, names)
            # Files of the first release code a choice of one value as 1.
            return np.where(lone_choices(self.space), self.U[0], encode(self.space, columns))
        if (columns := named_columns(X, self.names)) is not None:
            if (
                self.names == ("x1",)
                and np.ndim(X) == 1
                and list(columns) == [getattr(X, "name", 0)]
            ):
                columns = {"x1": X}  # `fit` calls a Series x1, whatever its name
            X = np.column_stack([_finite(*item) for item in by_name(columns, self.names).items()])
        dim = len(self.bounds)
        points = _finite("X", X)
        if points.ndim < 2:
            points = points.reshape(-1, 1) if dim == 1 else points.reshape(1, -1)
        if points.ndim != 2 or points.shape[1] != dim:
            raise InputError(
                f"X has shape {points.shape}, but the fit has {dim} input(s). "
                "Give one row per point and one column per input."
            )
        return self._scaled(points)

    def _scaled(self, X: Array) -> Array:
        low, high = self.bounds.T
        return np.ascontiguousarray((X - low) / (high - low))

    def subset(self, rows: Array) -> "Data":
        """Some of the runs, within the same bounds."""
        error, slopes = (None if a is None else a[rows] for a in (self.error, self.slopes))
        return replace(self, X=self.X[rows], y=self.y[rows], error=error, slopes=slopes)

    def like(
        self, X: Any, y: ArrayLike, bounds: ArrayLike | None, error: ArrayLike | None
    ) -> "Data | None":
        """Encode other runs, given in the user's units, as these are.

        None if there is no `space`.
        """
        if self.space is None:
            return None
        # An X that starts with the same rows as `self.X` is already encoded.
        is_coded = isinstance(X, np.ndarray) and np.array_equal(X[:2], self.X[:2])
        if is_coded or list(self.names) == self.space.names:
            columns = None if is_coded else named_columns(X, self.names)
            X = X if columns is None else np.column_stack([*by_name(columns, self.names).values()])
        elif bounds is None:
            X = self.from_unit(self.to_unit(X))
        else:
            raise InputError(
                "The warm start has log scales or categories, and so its own bounds. Leave out "
                "bounds, or use emulator.update."
            )
        data = prepare(X, y, self.bounds if bounds is None else bounds, error)
        if not np.array_equal(data.bounds, self.bounds):
            return data
        return replace(data, names=self.names, space=self.space)

    def warped(self, warp: Warp) -> "Data":
        """The runs with y warped. Errors are propagated to first order."""
        z, slope, extent = warp.forward(self.y), np.exp(warp.log_slope(self.y)), None
        error = None if self.error is None else self.error * slope
        slopes = None if self.slopes is None else self.slopes * slope[:, None]
        # It may end at the warp's singularity, as a floor of zero does under a logarithm.
        if self.extent:
            ends = warp.forward(np.array(self.extent))
            low, high = np.where(np.isfinite(ends), ends, [z.min(), z.max()]).tolist()
            extent = low, high
        return replace(self, y=z, error=error, slopes=slopes, extent=extent)

    def from_unit(self, U: Array) -> Array:
        """Points of the unit cube, scaled like `X`."""
        low, high = self.bounds.T
        return low + U * (high - low)


def prepare(
    X: ArrayLike,
    y: ArrayLike,
    bounds: ArrayLike | None,
    error: ArrayLike | None = None,
    slopes: Array | None = None,
) -> Data:
    """Validate the arguments of `fit`. The default bounds are the range of the runs."""
    points, values = _finite("X", X).copy(), _finite("y", y).copy()
    if points.ndim == 1:
        points = points[:, None]
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if points.ndim != 2 or not points.shape[1] or values.shape != (len(points),):
        raise InputError(
            f"X has shape {points.shape} and y has shape {values.shape}. "
            "Give one row of X and one value of y per run."
        )
    n, dim = points.shape
    check_enough(n)
    if dim > MAX_INPUTS:
        raise InputError(f"X has {dim} inputs, over the limit of {MAX_INPUTS}. Use fewer.")
    names = tuple(map(str, getattr(X, "columns", (f"x{j + 1}" for j in range(dim)))))
    if len(set(names)) < dim:
        raise InputError("Two columns of X have the same name. Rename one.")
    box = _extremes(points) if bounds is None else _box(bounds, dim)
    return Data(
        points, np.ascontiguousarray(values), box, names, error=_errors(error, n), slopes=slopes
    )


def check_enough(n_runs: int) -> None:
    if n_runs < 2:
        raise InputError(f"A fit needs at least 2 runs, and there are {n_runs}. Add more runs.")


def _errors(error: ArrayLike | None, n: int) -> Array | None:
    if error is None:
        return None
    errors = _finite("error", error).squeeze()
    if errors.shape not in ((), (n,)):
        raise InputError(
            f"error has shape {np.shape(error)}. Give one standard error, or one for each of the "
            f"{n} runs."
        )
    if (errors < 0).any():
        raise InputError(f"error holds {errors.min():g}. A standard error is 0 or more.")
    return np.full(n, errors) if errors.any() else None


def _finite(name: str, values: Any) -> Array:
    try:
        array = as_floats(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers: {error}.") from None
    if not np.isfinite(array).all():
        rows = np.unique(np.nonzero(~np.isfinite(np.atleast_1d(array)))[0])
        more = " and more" if len(rows) > 10 else ""
        raise InputError(
            f"{name} is NaN or infinite in rows {rows[:10].tolist()}{more}. Remove or correct them."
        )
    return array


def _extremes(points: Array) -> Array:
    low, high = points.min(axis=0), points.max(axis=0)
    pad = np.where(high > low, 0.0, np.maximum(np.abs(low), 1.0))  # a constant input sits mid-way
    return np.column_stack([low - pad, high + pad])


def _box(bounds: ArrayLike, dim: int) -> Array:
    box = np.atleast_2d(_finite("bounds", bounds)).copy()
    if box.shape != (dim, 2) or (box[:, 0] >= box[:, 1]).any():
        raise InputError(
            f"bounds must be {dim} pair(s) (low, high), one per input, with low below high; "
            f"got {box.tolist()}."
        )
    return box
