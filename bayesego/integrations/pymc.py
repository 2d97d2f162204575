"""Using an emulator inside your own PyMC model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op, Variable

from bayesego._numerics.blas import blas_threads_for
from bayesego._types import Array
from bayesego.emulator import Emulator
from bayesego.emulator.sources import emulator_of
from bayesego.errors import InputError, check_count, unknown
from bayesego.space import Choice, Space
from bayesego.space.inputs import resting_value
from bayesego.surrogates.differences import differentiate, why_no_derivative


def predict(
    emulator: Any, inputs: Mapping[str, Any], *, n_draws: int | None = None
) -> tuple[Any, Any]:
    """Predict an emulator's mean and standard deviation as PyTensor variables.

    Both are differentiable, so NUTS can be used, unless the surrogate is piecewise constant. The
    derivative of the mean is the same as `Emulator.gradient`.

    Args:
        emulator: An emulator, a saved fit or a campaign.
        inputs: The value of each input by name, in its own units, as a variable, a number or an
            array. The values are broadcast together. A categorical input cannot be a variable. You
            can omit a fidelity (the highest is used), a fixed input, and a conditional input that
            is inactive.
        n_draws: The number of posterior draws to use. The default is all of them. Using a few is
            much faster, but the values and gradients can then differ by several per cent.

    Returns:
        The pair (mean, sd), with the broadcast shape of the inputs. Several outputs add a last
        axis.
    """
    fitted = emulator_of(emulator)
    space = fitted.space
    for name in set(inputs) - set(space.names):
        raise unknown("input", name, space.names)
    inputs = {**fitted.input_distribution().held, **inputs}
    inputs |= _inactive(space, inputs)
    if missing := [name for name in space.names if name not in inputs]:
        raise InputError(f"Give a value or a variable for {', '.join(missing)} too.")
    columns = []
    for name, input_ in space.inputs.items():
        if isinstance(input_, Choice):
            values = np.asarray(inputs[name], dtype=object)
            coded = input_.encode([input_.check(value) for value in values.flat])
            columns += [pt.as_tensor(column.reshape(values.shape)) for column in coded.T]
            continue
        value = pt.as_tensor(getattr(inputs[name], "values", inputs[name])).astype("float64")
        start, end = input_.scaled_ends()
        columns.append(((pt.log(value) if input_.log else value) - start) / (end - start))
    U = pt.stack(pt.broadcast_arrays(*columns), axis=-1)
    varying = [space.columns[n].start for n in space.names if isinstance(inputs[n], Variable)]
    op = _Moments(fitted, None if n_draws is None else check_count("n_draws", n_draws), varying)
    both: Any = op(U.reshape((-1, space.dim)))
    shape = [U.shape[k] for k in range(U.ndim - 1)]
    shape += [len(fitted.outputs)] if fitted.several else []
    return both[0].reshape(shape), both[1].reshape(shape)


def _inactive(space: Space, inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Placeholder values for omitted inputs that the given values make inactive."""
    known = {n: v for n, v in inputs.items() if not isinstance(v, Variable)}
    found: dict[str, Any] = {}
    for name, rule in space.conditions.items():
        if name in inputs or not set(rule.names) <= known.keys() | found.keys():
            continue
        rest = {n: resting_value(input_) for n, input_ in space.inputs.items()}
        columns = np.broadcast_arrays(*(np.array(v, object) for v in (rest | known).values()))
        if space.idle({n: c.ravel() for n, c in zip(rest, columns, strict=True)})[name].all():
            found[name] = rest[name]
    return found


class _Moments(Op):
    """Maps coded points to (2, point, output). Only the columns in `varying` hold variables."""

    def __init__(self, emulator: Emulator, n_draws: int | None, varying: list[int]) -> None:
        self.emulator, self.n_draws, self.varying = emulator, n_draws, varying
        self._blocks = [block.thinned(n_draws) if n_draws else block for block in emulator.blocks]

    def __reduce__(self) -> tuple[Any, ...]:  # chains may run in other processes
        return type(self), (self.emulator, self.n_draws, self.varying)

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [pt.dtensor3()])

    def moments(self, U: Array) -> Array:
        values = np.full((2, len(U), len(self.emulator.outputs)), np.nan)
        if np.isfinite(U).all():  # a diverging trajectory may not be
            U = self.emulator.space.settled(np.clip(U, -1e3, 1e3))
            with blas_threads_for(len(self.emulator.runs)):
                for block in self._blocks:
                    values[..., block.columns] = block.summary(U, None, False)
        return values

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        output_storage[0][0] = self.moments(inputs[0])

    def grad(self, inputs: Any, output_grads: Any) -> list[Any]:
        if any(map(why_no_derivative, self.emulator.parts.values())):
            return [grad_not_implemented(self, 0, inputs[0], "Its mean has no derivative.")]
        if isinstance(output_grads[0].type, DisconnectedType):
            return [pt.zeros_like(inputs[0])]
        return [_Pullback(self)(inputs[0], output_grads[0])]


class _Pullback(Op):
    """Maps a gradient in the moments to one in the points, which are mutually independent."""

    def __init__(self, forward: _Moments) -> None:
        self.forward = forward

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [inputs[0].type()])

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        (U, weights), forward = inputs, self.forward
        slopes = differentiate(lambda V: np.hstack(list(forward.moments(V))), U, forward.varying)
        found = np.zeros_like(U)
        found[:, forward.varying] = np.einsum("pjo,po->pj", slopes.local, np.hstack(weights))
        output_storage[0][0] = found
