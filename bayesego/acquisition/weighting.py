"""An acquisition function times probabilities, such as that of meeting each output constraint."""

from collections.abc import Sequence

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.criteria import Score

_HOPELESS = 5.0  # a candidate this far below the best log score is not worth refining
_PILOT_SHARE = 20  # one in so many of the first candidates is scored in full


class WeightedScore:
    """A log score plus log probabilities. Candidates that cannot come near the best get -inf.

    Each probability needs a surrogate's prediction, and can only lower the total. So they are
    worked out one at a time, the most restrictive first, for the candidates still in reach.
    """

    def __init__(self, score: Score, log_weights: Sequence[Score]) -> None:
        self._score, self._terms, self._best = score, list(log_weights), -np.inf

    def log_weight(self, U: Array) -> Array:
        return sum((term(U) for term in self._terms), np.zeros(len(U)))

    def __call__(self, U: Array) -> Array:
        values = self._score(U)
        if len(self._terms) <= 2:  # there is too little to save
            totals = values + self.log_weight(U)
            return np.where(np.isnan(totals), -np.inf, totals)
        if self._best == -np.inf:
            self._pilot(U[::_PILOT_SHARE], values[::_PILOT_SHARE])
        floor, totals = self._best - _HOPELESS, np.full(len(U), -np.inf)
        rows = np.flatnonzero(values >= floor)
        values = values[rows]
        for term in self._terms:
            if len(rows):
                values = values + term(U[rows])
                rows, values = rows[values >= floor], values[values >= floor]
        totals[rows] = values
        self._best = max(self._best, totals.max())
        return totals

    def _pilot(self, U: Array, values: Array) -> None:
        """Find a score to beat, and order the terms by how many candidates each rules out."""
        logs = np.array([term(U) for term in self._terms])
        self._best = np.nanmax(values + logs.sum(axis=0), initial=-np.inf)
        n_ruled_out = (values + logs < self._best - _HOPELESS).sum(axis=1)
        self._terms = [self._terms[j] for j in np.argsort(-n_ruled_out, kind="stable")]
