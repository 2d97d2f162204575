"""An emulator's mean compiled to machine code, which Python and Numba can call."""

import contextlib
from functools import cached_property
from typing import Any

import numba
import numpy as np

from bayesego._types import Array
from bayesego.emulator.formula import Formula, as_numbers
from bayesego.emulator.points import as_points
from bayesego.errors import InputError
from bayesego.parallel import spread_over_cores
from bayesego.space import Space
from bayesego.space.inputs import Choice, Input
from bayesego.surrogates.columns import as_floats, named_columns
from bayesego.surrogates.formula.loops import lower
from bayesego.surrogates.formula.native import Native

_FEW = 32  # fewer points than this are computed one by one
_BLOCK = 8192  # the number of points given to a core at once
# Numba's code holds only the addresses of these objects, and may outlive their `Compiled`.
_IN_NUMBA: list[Native] = []


class Compiled:
    """An emulator's posterior mean as a fast function, returned by `Emulator.compile`.

    Call it on an array whose columns are in the order of `names`, with each category given as its
    index. One point gives a number, and a 2-D array of points gives an array. Several outputs add a
    last axis. Numba-compiled functions can call it too. It does not warn of extrapolation.

    Attributes:
        names: The names of the inputs, in order.
        distance: The root mean square difference from `Emulator.mean`, in posterior standard
            deviations. With several outputs, it is the largest of their distances.
        n_draws: The number of posterior draws that were kept.
    """

    def __init__(self, formula: Formula, space: Space, several: bool) -> None:
        self.names, self.distance, self.n_draws = space.names, formula.distance, formula.n_draws
        self._space, self._several, self._point = space, several, (len(space.names),)
        self._n_outputs = formula.mean.axes[0].size
        self._native = Native(lower([formula.mean]), len(self.names), self._n_outputs)
        self._native.rows  # noqa: B018 (so that the first call is as quick as the others)

    def __call__(self, x: Any) -> Any:
        if type(x) is not np.ndarray or x.dtype != float:
            x = self._as_array(x)
        if x.shape != self._point:
            is_column = x.ndim < 2 and len(self.names) == 1
            return self._many(x.reshape(-1, 1) if is_column else x)[... if x.ndim else 0]
        if self._several:
            return self._many(x[None])[0]
        if (value := self._native.first(x.tobytes())) != value:
            raise self._refusal(x)
        return value

    def _many(self, X: Array) -> Array:
        if X.shape[1:] != self._point:
            raise InputError(
                f"x has the shape {X.shape}. Give one point, or a 2-D array with one point in "
                f"each row. A point needs a value for each of {', '.join(self.names)}."
            )
        X, Y = np.ascontiguousarray(X), np.empty((len(X), self._n_outputs))
        function = self._native.rows if len(X) < _FEW else self._native.lanes

        def work(start: int) -> None:
            function(X[start:].ctypes.data, min(_BLOCK, len(X) - start), Y[start:].ctypes.data)

        spread_over_cores(work, range(0, len(X), _BLOCK))
        if np.isnan(Y).any():
            raise self._refusal(X[np.isnan(Y).any(axis=1).argmax()])
        return Y if self._several else Y[:, 0]

    def _as_array(self, x: Any) -> Array:
        if named_columns(x, self.names) is not None:
            return as_numbers(self._space, as_points(x, self._space))
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            if (values := np.asanyarray(x)).dtype.kind not in "cmM":
                return as_floats(values)
        raise self._refusal(x)

    def _refusal(self, point: Any) -> InputError:
        needs = (f"{name} ({_need(input_)})" for name, input_ in self._space.inputs.items())
        return InputError(
            f"Cannot predict at {point!s:.200}. Give these inputs, in order: {', '.join(needs)}."
        )

    @cached_property
    def _numba_type_(self) -> Any:
        """The type that lets Numba call this object as a function. An invalid point gives NaN."""
        _IN_NUMBA.append(self._native)
        rows, lanes, dim = self._native.rows, self._native.lanes, len(self.names)
        n_outputs, columns = self._n_outputs, slice(None) if self._several else 0

        @numba.njit(nogil=True)
        def mean(x: Array) -> Any:
            if x.ndim > 2 or x.shape[-1] != dim:
                raise ValueError(
                    "A compiled emulator takes one point or rows of points, with one value for "
                    "each of its inputs."
                )
            X = np.ascontiguousarray(np.asarray(x, np.float64))
            n = X.size // dim
            Y = np.empty((n, n_outputs))
            if n < _FEW:
                rows(X.ctypes, n, Y.ctypes)
            else:
                lanes(X.ctypes, n, Y.ctypes)
            if x.ndim == 1:
                return Y[0, columns]
            return Y[:, columns]

        self._dispatcher = mean  # Numba's type holds only a weak reference to it
        return numba.typeof(mean)

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("_numba_type_", "_dispatcher")}

    def __repr__(self) -> str:
        return (
            f"<Compiled mean of ({', '.join(self.names)}): {self.n_draws} draw(s), "
            f"{self.distance:.2g} posterior sd from the full posterior>"
        )


def _need(input_: Input) -> str:
    if isinstance(input_, Choice):
        return f"an index from 0 to {len(input_.values) - 1}"
    return "a number above 0" if input_.log else "a finite real number"
