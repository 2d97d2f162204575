"""The terms of a polynomial trend."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from bayesego._types import Array

# A term is independent if earlier terms leave this much of it unexplained, in root mean square.
RANK_TOLERANCE = 1e-7


class Trend(NamedTuple):
    """Each term is the product of a pair of columns of [1, scale U - shift]."""

    terms: Array
    scale: float = 1.0
    shift: float = 0.0

    def matrix(self, U: Array) -> Array:
        """F, with a row for each point."""
        if len(self.terms) == 1:
            return np.ones((len(U), 1))
        columns = np.column_stack([np.ones(len(U)), self.scale * U - self.shift])
        return columns.take(self.terms[:, 0], axis=1) * columns.take(self.terms[:, 1], axis=1)


CONSTANT = Trend(np.zeros((1, 2), np.int64))


def estimable_terms(U: Array, degree: int) -> Array:
    """The terms up to a degree that these runs can estimate.

    A term is dropped if earlier ones explain it, as happens with a constant input or the last level
    of a category. The degree is lowered until two degrees of freedom remain for the variance.
    """
    if degree == 0:
        return CONSTANT.terms
    pairs = np.array(list(combinations_with_replacement(range(U.shape[1] + 1), 2)), np.int64)
    terms = pairs[(pairs > 0).sum(axis=1) <= degree]
    terms = terms[_independent(Trend(terms, 1.0, 0.5).matrix(U))]
    return terms if len(terms) <= len(U) - 2 else estimable_terms(U, degree - 1)


def _independent(F: Array) -> list[int]:
    kept: list[int] = []
    basis = np.empty((min(F.shape), len(F)))
    for k, rest in enumerate(F.T):
        known = basis[: len(kept)]
        for _ in range(2):  # a single pass leaves too much rounding error
            rest = rest - (known @ rest) @ known
        if np.linalg.norm(rest) > RANK_TOLERANCE * np.sqrt(len(F)):
            basis[len(kept)] = rest / np.linalg.norm(rest)
            kept.append(k)
            if len(kept) == len(basis):
                break
    return kept
