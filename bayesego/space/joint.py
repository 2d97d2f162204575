"""Inputs that vary together."""

import os
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError, unknown
from bayesego.space.families import is_discrete
from bayesego.space.rank_correlation import Ranks, made_definite, with_ties, without_ties
from bayesego.space.tabulated import Tabulated

_FEW_VALUES = 12
_ATTAINED = 0.01  # how closely a rank correlation with ties must be met


class Joint:
    """Dependent inputs: each one's own distribution, joined by a Gaussian copula.

    It serves wherever `distributions` are taken.

    Args:
        distributions: By input name, or a list for the inputs x1, x2, ...
        correlation: Spearman's rank correlations: a matrix in that order, a DataFrame labelled
            by name, one number for two inputs, or a dict such as `{("load", "wind"): 0.6}`.
            Tied values share their mean rank, and texts rank in the order in which they are given.
    """

    def __init__(self, distributions: Any, correlation: Any = None) -> None:
        labels = list(distributions.keys()) if hasattr(distributions, "keys") else None
        self.is_vector = labels is None or (
            not isinstance(distributions, Mapping) and _are_positions(labels)
        )
        if self.is_vector:
            if isinstance(distributions, str) or not np.iterable(distributions):
                raise InputError("Give a Joint its distributions as a dict by name, or a list.")
            distributions = {f"x{j + 1}": each for j, each in enumerate(distributions)}
        self.distributions = {str(name): each for name, each in distributions.items()}
        self.names = list(self.distributions)
        self.correlation = _matrix(correlation, self.names, self.is_vector)
        self.normal_correlation = without_ties(self.correlation)
        self._is_strict = True
        _check_definite(self.correlation, self.names, "inputs")
        if all(hasattr(each, "pdf") and not is_discrete(each) for each in distributions.values()):
            self.normal_correlation_for([None] * len(self.names))

    @classmethod
    def nearest(cls, distributions: Any, correlation: Any) -> "Joint":
        """With the nearest correlations that a Gaussian copula can have, in place of a refusal."""
        joint = cls(distributions)
        joint.correlation = _matrix(correlation, joint.names, joint.is_vector)
        joint.normal_correlation = made_definite(without_ties(joint.correlation))
        joint._is_strict = False
        _check_definite(joint.correlation, joint.names, "inputs")
        return joint

    def normal_correlation_for(self, ranks: Sequence[Ranks | None]) -> Array:
        """The correlation of the normal scores, given the ranks of the inputs that have ties."""
        normal, attained = with_ties(self.correlation, ranks)
        if self._is_strict:
            for j, k in np.argwhere(np.abs(attained - self.correlation) > _ATTAINED):
                raise InputError(
                    f"With their tied values, {self.names[j]} and {self.names[k]} cannot have a "
                    f"rank correlation beyond {attained[j, k]:.2f}, and {self.correlation[j, k]:g} "
                    "was given. Weaken it."
                )
            least = -_ATTAINED if any(ranks) else 1e-10
            _check_definite(normal, self.names, "inputs with a Gaussian copula", least)
        return made_definite(normal)

    @classmethod
    def from_table(cls, rows: Any) -> "Joint":
        """The distribution that observed inputs came from, as far as ranks can tell.

        Args:
            rows: A file, a DataFrame, a dict of columns or a 2-D array, with a row for each
                observation. The texts of a column are ranked by the column that they best predict.
        """
        import pandas as pd

        if isinstance(rows, str | os.PathLike):
            # By its public name, since `tables` is built on this package.
            rows = import_module("bayesego.tables").read_table(rows)
        frame = pd.DataFrame(rows).infer_objects()
        numbers = frame.select_dtypes(["number", "bool"]).astype(float)
        if (gaps := frame.isna().any(axis=1) | np.isinf(numbers).any(axis=1)).any():
            raise InputError(
                f"The table of inputs has gaps in rows {frame.index[gaps][:10].tolist()}. "
                "Fill them in, or leave those rows out."
            )
        if len(frame) < 5 or frame.empty:
            raise InputError(f"A distribution needs at least 5 rows, and there are {len(frame)}.")
        ranks, marginals = numbers.rank(), {}
        for name, column in frame.items():
            if name in numbers:
                marginals[name] = _marginal(column)
            else:
                order = _ordered_texts(column, ranks)
                weights = column.value_counts()[order].tolist()
                marginals[name] = {"values": order, "weights": weights}
                ranks[name] = column.astype(object).map(order.index).rank()
        # Inputs that are tied exactly, such as two shares of a blend, would make it singular.
        spearman = (1 - 1e-4) * ranks[frame.columns].corr().fillna(0.0).to_numpy()
        np.fill_diagonal(spearman, 1.0)
        by_place = _are_positions(frame.columns)
        return cls.nearest(list(marginals.values()) if by_place else marginals, spearman)

    def __repr__(self) -> str:
        return f"<Joint distribution of {', '.join(self.names)}>"


def _marginal(column: Any) -> Any:
    shares = column.value_counts()
    if len(shares) <= min(_FEW_VALUES, len(column) / 3) or column.dtype.kind == "b":
        return {"values": shares.index.tolist(), "weights": shares.tolist()}
    values = column.to_numpy(float)
    return Tabulated.of_sample(values).to_record() | {"whole": not (values % 1).any()}


def _ordered_texts(column: Any, ranks: Any) -> list[Any]:
    """A column's texts, by their mean rank in the column that differs most among them."""
    if getattr(column.dtype, "ordered", False):
        return column.sort_values().unique().tolist()
    if ranks.empty:
        return column.unique().tolist()
    groups = ranks.groupby(column.astype(object), sort=False)
    explained = (groups.transform("mean").var() / ranks.var()).fillna(0.0)
    return groups.mean()[explained.idxmax()].sort_values(kind="stable").index.tolist()


def _are_positions(labels: Any) -> bool:
    """Whether the labels are the 0, 1, 2, ... that pandas gives where there are none."""
    return list(labels) == list(range(len(labels)))


def _by_labels(frame: Any, names: list[str], is_vector: bool) -> Array:
    """The matrix of a DataFrame, whose labels may be on either axis and in any order."""
    axes = [list(map(str, axis)) for axis in frame.axes if not _are_positions(axis)]
    if not axes:
        return frame.to_numpy(float)
    rows, columns = axes[0], axes[-1]
    for label in set(rows) ^ set(columns):
        raise InputError(f"The correlations have {label!r} on only one axis. Label both alike.")
    if frame.shape != (len(set(rows)),) * 2:
        raise ValueError("It is not square.")
    matrix = frame.to_numpy(float)[[rows.index(label) for label in columns]]
    if is_vector and not set(columns) & set(names):
        return matrix
    if not set(names) <= set(columns):
        for label in set(columns) - set(names):
            raise unknown("input", label, names)
    places = [j for j, name in enumerate(names) if name in columns]
    sources = [columns.index(names[j]) for j in places]
    whole = np.eye(len(names))
    whole[np.ix_(places, places)] = matrix[np.ix_(sources, sources)]
    return whole


def _by_pairs(given: Mapping[Any, Any], names: list[str]) -> Array:
    pairs: list[tuple[Any, Any]] = [
        ((key, other), value) if isinstance(row, Mapping) else (key, value)
        for key, row in given.items()
        for other, value in (row.items() if isinstance(row, Mapping) else [(None, row)])
    ]
    matrix, seen = np.eye(len(names)), dict[frozenset[str], Any]()
    for pair, value in pairs:
        for name in set(pair) - set(names):
            raise unknown("input", name, names)
        j, k = map(names.index, pair)
        if not np.isclose(seen.setdefault(frozenset(pair), value), value, equal_nan=True):
            raise InputError(f"{names[j]} and {names[k]} are given two correlations. Keep one.")
        matrix[j, k] = matrix[k, j] = value
    return matrix


def _matrix(given: Any, names: list[str], is_vector: bool) -> Array:
    dim = len(names)
    matrix: Array = np.eye(dim)
    try:
        if isinstance(given, Mapping):
            matrix = _by_pairs(given, names)
        elif hasattr(given, "columns"):
            matrix = _by_labels(given, names, is_vector)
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


def _check_definite(matrix: Array, names: list[str], kind: str, least: float = 1e-10) -> None:
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < least:
        involved = [name for name, v in zip(names, vectors[:, 0], strict=True) if abs(v) > 0.1]
        raise InputError(
            f"The correlation matrix is not positive definite (its least eigenvalue is "
            f"{values[0]:.2g}): no {kind} can have those correlations among "
            f"{', '.join(involved)} at once. Weaken some of them."
        )
