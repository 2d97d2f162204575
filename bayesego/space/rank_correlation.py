"""The correlation of normal scores that gives inputs their rank correlations, also with ties."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesego._types import Array

SCORES = np.linspace(-6, 6, 4801)  # at which an input's values show its ties
_BIN = 0.15  # jumps of a rank that are closer than this, in scores, are merged
_ANGLES = np.linspace(0, np.pi / 2, 65)


class Ranks(NamedTuple):
    """An input's standardised midrank, as a step function of its normal score."""

    scores: Array
    jumps: Array

    @classmethod
    def of(cls, values: Array) -> "Ranks":
        """From the input's values at `SCORES`."""
        changes = np.flatnonzero(values[1:] != values[:-1])
        cuts = (SCORES[changes] + SCORES[changes + 1]) / 2
        shares = np.diff(np.r_[0.0, special.ndtr(cuts), 1.0])
        variance = (1 - np.sum(shares**3)) / 12
        jumps = (shares[1:] + shares[:-1]) / 2 / np.sqrt(variance or 1.0)
        _, bins = np.unique(cuts // _BIN, return_inverse=True)
        merged = np.bincount(bins, jumps)
        return cls(np.bincount(bins, jumps * cuts) / merged, merged)


def without_ties(spearman: Array) -> Array:
    """The normal correlation 2 sin(pi r / 6) of continuous inputs (Kruskal 1958)."""
    normal = 2 * np.sin(np.pi / 6 * spearman)
    np.fill_diagonal(normal, 1.0)
    return normal


def with_ties(spearman: Array, ranks: Sequence[Ranks | None]) -> tuple[Array, Array]:
    """The normal correlations, and the rank correlations nearest to `spearman` that they give.

    `ranks` has None for each input without ties.
    """
    normal, attained, untied = without_ties(spearman), spearman.copy(), Ranks.of(SCORES)
    for j, k in combinations(range(len(ranks)), 2):
        if spearman[j, k] and (ranks[j] or ranks[k]):
            sign, wanted = np.sign(spearman[j, k]), abs(spearman[j, k])
            curve = _rank_correlations(ranks[j] or untied, ranks[k] or untied, sign)
            if curve[-1] == 0:  # a constant has no correlation
                normal[j, k] = normal[k, j] = 0.0
                continue
            normal[j, k] = normal[k, j] = sign * np.sin(np.interp(wanted, curve, _ANGLES))
            attained[j, k] = attained[k, j] = sign * min(wanted, curve[-1])
    return normal, attained


def _rank_correlations(first: Ranks, second: Ranks, sign: float) -> Array:
    """The size of the rank correlation at each normal correlation r = sign * sin(angle).

    The covariance of the steps at a and b has the bivariate normal density as its derivative in r,
    which in the angle t is exp(-(a^2 + b^2 - 2 a b sin t) / (2 cos^2 t)) / (2 pi).
    """
    a, b = first.scores[:, None], sign * second.scores
    t = ((_ANGLES[1:] + _ANGLES[:-1]) / 2)[:, None, None]
    density = np.exp(-(a**2 + b**2 - 2 * a * b * np.sin(t)) / (2 * np.cos(t) ** 2)) / (2 * np.pi)
    return np.r_[0.0, np.cumsum(density @ second.jumps @ first.jumps) * _ANGLES[1]]


def made_definite(correlation: Array) -> Array:
    """The matrix itself if it is positive definite, and else with its least eigenvalues raised."""
    values, vectors = np.linalg.eigh(correlation)
    if values[0] >= 1e-10:
        return correlation
    raised = vectors * np.maximum(values, 1e-6) @ vectors.T
    return raised / np.sqrt(np.outer(np.diag(raised), np.diag(raised)))
