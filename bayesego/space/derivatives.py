"""Derivatives in the user's units, and their conversion to the unit cube."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError, unknown
from bayesego.space.inputs import Choice
from bayesego.space.space import Space


def derivative_name(output: str, input_: str) -> str:
    """The output, or the column, that holds a derivative."""
    return f"d({output})/d({input_})"


def is_derivative(name: str) -> bool:
    return name.startswith("d(") and ")/d(" in name and name.endswith(")")


def by_input(gradients: Any, space: Space, n: int) -> dict[str, Array]:
    """Validate the gradients of n runs, given by name or as rows. NaN means unknown."""
    numeric = [name for name, input_ in space.inputs.items() if not isinstance(input_, Choice)]
    if hasattr(gradients, "keys") and any(isinstance(key, str) for key in gradients.keys()):  # noqa: SIM118
        for name in set(gradients.keys()) - set(numeric):
            raise unknown("numeric input", name, numeric)
        names, columns = list(gradients.keys()), [gradients[name] for name in gradients.keys()]  # noqa: SIM118
        table = _numbers(columns).T
    else:
        table = _numbers(gradients)
        names = space.names if table.size == n * len(space.names) else numeric
    if table.size != n * len(names) or (table.ndim > 1 and table.shape != (n, len(names))):
        each = f" in a row for each of the {n} runs" * (n > 1)
        raise InputError(
            f"The gradient has shape {table.shape}. Give a derivative with respect to each of "
            f"{', '.join(numeric)}{each}, or give them by name."
        )
    if np.isinf(table).any():
        raise InputError("A derivative is infinite. Give NaN for one that is not known.")
    return {k: v for k, v in zip(names, table.reshape(n, -1).T, strict=True) if k in numeric}


def unit_slopes(space: Space, points: Any, derivatives: Mapping[str, Array]) -> Array | None:
    """The response's slope along each column of the unit cube, or NaN; None if all are NaN."""
    slopes = np.full((max(map(len, derivatives.values()), default=0), space.dim), math.nan)
    for name, values in derivatives.items():
        if isinstance(input_ := space.inputs[name], Choice):
            continue
        start, end = input_.scaled_ends()
        per_unit = (end - start) * (np.asarray(points[name], float) if input_.log else 1.0)
        slopes[:, space.columns[name].start] = values * per_unit
    return slopes if np.isfinite(slopes).any() else None


def _numbers(values: Any) -> Array:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"A gradient must be a rectangular array of numbers: {error}.") from None
