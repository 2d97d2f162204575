"""Attaching the `error` argument to the measurements that it describes.

The functions take `entries`: a row for each value as the user gave it, in their order, with NaN as
the `value` of one that is left out. `label` is its column or key, and `row` its row in a table.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego.errors import InputError, unknown
from bayesego.tables.names import match


def stated_errors(entries: pd.DataFrame, error: Any) -> tuple[Array, Array | None]:
    """The error of each value that is used, NaN if unknown, and any covariance matrix of those."""
    errors, used = entries.error.to_numpy(float, copy=True), entries.value.notna().to_numpy()
    if isinstance(error, pd.Series) and all(isinstance(key, str) for key in error.index):
        is_by_output = all(match(key, [*{*entries.label, *entries.output}]) for key in error.index)
        error = error.to_dict() if is_by_output else error
    if (matrix := _covariance(entries, error)) is not None:
        return np.sqrt(np.diag(matrix)), matrix
    parts = {} if error is None else error if isinstance(error, Mapping) else {None: error}
    for name, given in parts.items():
        own = np.ones(len(entries), dtype=bool) if name is None else _entries_named(entries, name)
        errors[own & used] = sds = _for_each(entries[own], given)
        if not (np.isfinite(sds) & (sds > 0)).all():
            raise InputError(
                f"error holds {sds.min():g}, but a measurement's error must be above zero. Give "
                "its standard deviation, or omit error to have it inferred."
            )
    return errors[used], None


def _entries_named(entries: pd.DataFrame, name: Any) -> Array:
    for names in (entries.output, entries.label):
        if found := match(str(name), names.unique().tolist(), "output"):
            return (names == found).to_numpy()
    raise unknown("observed output", name, entries.output.unique())


def _as_floats(given: Any) -> Array:
    try:
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        return np.empty(0)


def _for_each(entries: pd.DataFrame, given: Any) -> Array:
    """An error for each used value, matched by label if there are labels and else by order."""
    array, used = _as_floats(given), entries.value.notna().to_numpy()
    if isinstance(given, pd.Series):
        keys, values = given.index, array
    elif array.shape == (2, len(entries)):
        keys, values = pd.Index(array[0]), array[1]
    else:
        keys, values = pd.Index([], dtype=object), array
    labels = entries.position if keys.dtype.kind == "f" else entries.row
    if keys.is_unique and keys.shape == values.shape and set(keys) == set(labels):
        return values[keys.get_indexer(labels)][used]
    if array.size in (1, used.sum()):
        return np.broadcast_to(array.ravel(), used.sum())
    if array.size == len(entries):
        return array.ravel()[used]
    if array.size == entries.row.nunique() > 0:
        return array.ravel()[pd.factorize(entries.row)[0]][used]
    raise InputError(
        f"error must be a standard deviation: one number, one for each of the {used.sum()} "
        "observed values, a dict by output, a column's name or a covariance matrix."
    )


def _covariance(entries: pd.DataFrame, error: Any) -> Array | None:
    used = entries.value.notna().to_numpy()
    if isinstance(error, pd.DataFrame) and entries.label.is_unique:
        names = entries.label[used].tolist()
        error = error.loc[names, names] if set(names) <= {*error.index} & {*error} else error
    matrix = _as_floats(error)
    if matrix.shape == (len(used),) * 2:
        matrix = matrix[np.ix_(used, used)]
    if matrix.shape != (used.sum(),) * 2 or matrix.size == 1 == np.size(error):
        return None
    sound = np.isfinite(matrix).all() and np.allclose(matrix, matrix.T)
    if not sound or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise InputError("The error's covariance matrix is not symmetric and positive definite.")
    return matrix
