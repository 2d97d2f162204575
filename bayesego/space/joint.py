"""Joint distributions of dependent inputs."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError, unknown
from bayesego.space.families import is_discrete
from bayesego.space.rank_correlation import Ranks, made_definite, with_ties, without_ties

_ATTAINED = 0.01  # how closely a rank correlation with ties must be met


class Dependence:
    """Marginal distributions joined by a Gaussian copula with given rank correlations.

    Users create one through the subclass `bayesego.Joint`, which documents the arguments.
    """

    def __init__(self, distributions: Any, correlation: Any = None) -> None:
        labels = list(distributions.keys()) if hasattr(distributions, "keys") else None
        self.is_vector = labels is None or (
            not isinstance(distributions, Mapping) and are_positions(labels)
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
    def nearest(cls, distributions: Any, correlation: Any) -> Self:
        """Create one with the nearest correlations that are attainable, instead of raising."""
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

    def __repr__(self) -> str:
        return f"<Joint distribution of {', '.join(self.names)}>"


def are_positions(labels: Any) -> bool:
    """Whether the labels are the 0, 1, 2, ... that pandas gives where there are none."""
    return list(labels) == list(range(len(labels)))


def _by_labels(frame: Any, names: list[str], is_vector: bool) -> Array:
    """The matrix of a DataFrame, whose labels may be on either axis and in any order."""
    axes = [list(map(str, axis)) for axis in frame.axes if not are_positions(axis)]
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
            "The correlation matrix is not positive definite (its smallest eigenvalue is "
            f"{values[0]:.2g}): no {kind} can have those correlations among {', '.join(involved)} "
            "at once. Weaken some of them."
        )
