"""Inputs that vary together."""

import os
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.errors import InputError, unknown
from bayesego.space.tabulated import Tabulated

_FEW_VALUES = 12


class Joint:
    """Dependent inputs: each one's own distribution, joined by a Gaussian copula.

    It serves wherever `distributions` are taken.

    Args:
        distributions: By input name, or a list for the inputs x1, x2, ...
        correlation: Spearman's rank correlations: a matrix in that order, a DataFrame labelled
            by name, one number for two inputs, or a dict such as `{("load", "wind"): 0.6}`.
    """

    def __init__(self, distributions: Any, correlation: Any = None) -> None:
        self.is_vector = not isinstance(distributions, Mapping)
        if self.is_vector:
            if isinstance(distributions, str) or not np.iterable(distributions):
                raise InputError("Give a Joint its distributions as a dict by name, or a list.")
            distributions = {f"x{j + 1}": each for j, each in enumerate(distributions)}
        self.distributions = {str(name): each for name, each in distributions.items()}
        self.names = list(self.distributions)
        self.correlation = _matrix(correlation, self.names)
        # The correlation of the normal scores that gives these rank correlations (Kruskal 1958).
        self.normal_correlation = 2 * np.sin(np.pi / 6 * self.correlation)
        np.fill_diagonal(self.normal_correlation, 1.0)
        _check_definite(self.correlation, self.normal_correlation, self.names)

    @classmethod
    def from_table(cls, rows: Any) -> "Joint":
        """The distribution that observed inputs came from, as far as ranks can tell.

        Args:
            rows: A file, a DataFrame, a dict of columns or a 2-D array, with a row for each
                observation. A column of text keeps its frequencies, but varies on its own.
        """
        import pandas as pd

        if isinstance(rows, str | os.PathLike):
            # By its public name, since `tables` is built on this package.
            rows = import_module("bayesego.tables").read_table(rows)
        frame = pd.DataFrame(rows).infer_objects()
        is_vector = list(frame.columns) == list(range(frame.shape[1]))
        numbers = frame.select_dtypes("number").astype(float)
        if (gaps := frame.isna().any(axis=1) | np.isinf(numbers).any(axis=1)).any():
            raise InputError(
                f"The table of inputs has gaps in rows {frame.index[gaps][:10].tolist()}. "
                "Fill them in, or leave those rows out."
            )
        if len(frame) < 5 or frame.empty:
            raise InputError(f"A distribution needs at least 5 rows, and there are {len(frame)}.")
        marginals = {name: _marginal(frame[name], name in numbers) for name in frame}
        scores = special.ndtri((numbers.rank() - 0.5) / len(frame))
        normal = scores.corr().reindex(index=frame.columns, columns=frame.columns).fillna(0.0)
        # Inputs that are tied exactly, such as shares of a blend, would make it singular.
        normal = (1 - 1e-4) * normal.to_numpy()
        np.fill_diagonal(normal, 1.0)
        given = list(marginals.values()) if is_vector else marginals
        return cls(given, 6 / np.pi * np.arcsin(normal / 2))

    def __repr__(self) -> str:
        return f"<Joint distribution of {', '.join(self.names)}>"


def _marginal(column: Any, numeric: bool) -> Any:
    shares = column.value_counts()
    if not numeric or len(shares) <= min(_FEW_VALUES, len(column) / 3):
        return {"values": shares.index.tolist(), "weights": shares.tolist()}
    return Tabulated.of_sample(column.to_numpy(float))


def _matrix(given: Any, names: list[str]) -> Array:
    dim = len(names)
    matrix: Array = np.eye(dim)
    try:
        if isinstance(given, Mapping):
            for pair, value in given.items():
                for name in set(pair) - set(names):
                    raise unknown("input", name, names)
                j, k = map(names.index, pair)
                matrix[j, k] = matrix[k, j] = value
        elif hasattr(given, "columns") and set(given.columns) == set(given.index) == set(names):
            matrix = given.loc[names, names].to_numpy(float)
        elif np.ndim(given) or dim != 2:
            matrix = matrix if given is None else np.array(given, dtype=float)
        elif given is not None:
            matrix[0, 1] = matrix[1, 0] = given
    except InputError:
        raise
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (dim, dim):
        raise InputError(
            f"The correlation must be a {dim} by {dim} matrix of numbers, in the order "
            f"{', '.join(names)}; or a dict by pairs of those names."
        )
    if not (np.abs(matrix) <= 1 + 1e-9).all() or not np.allclose(np.diag(matrix), 1):
        raise InputError(
            "A correlation lies between -1 and 1, and the matrix has ones on its diagonal. "
            "If it is a covariance, divide it by the standard deviations."
        )
    if not np.allclose(matrix, matrix.T, atol=1e-8):
        raise InputError("The correlation matrix is not symmetric. Fill in both of its halves.")
    return (matrix + matrix.T) / 2


def _check_definite(ranks: Array, normal: Array, names: list[str]) -> None:
    for matrix, kind in ((ranks, "inputs"), (normal, "inputs with a Gaussian copula")):
        values, vectors = np.linalg.eigh(matrix)
        if values[0] < 1e-10:
            involved = [name for name, v in zip(names, vectors[:, 0], strict=True) if abs(v) > 0.1]
            raise InputError(
                f"The correlation matrix is not positive definite (its least eigenvalue is "
                f"{values[0]:.2g}): no {kind} can have those correlations among "
                f"{', '.join(involved)} at once. Weaken some of them."
            )
