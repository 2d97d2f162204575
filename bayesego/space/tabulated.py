"""A distribution known by its quantiles at some normal scores."""

from typing import Any

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.errors import InputError

FARTHEST = 8.5  # the normal score beyond which no input is drawn: a probability of 1e-17


class Tabulated:
    """A distribution whose quantiles are linear in the normal score between the given points."""

    def __init__(self, scores: Any, quantiles: Any) -> None:
        self.scores, self.quantiles = np.asarray(scores, float), np.asarray(quantiles, float)
        alike = self.scores.ndim == 1 and self.scores.shape == self.quantiles.shape
        if not alike or (np.diff(self.scores) <= 0).any() or (np.diff(self.quantiles) < 0).any():
            raise InputError("Give as many scores as quantiles, both in increasing order.")

    @classmethod
    def of_sample(cls, values: Array) -> "Tabulated":
        """Tabulate a sample. The tails extrapolate its outer tenths, without changing sign."""
        inner = np.linspace(-1, 1, min(len(values), 101)) * -special.ndtri(0.5 / len(values))
        places = special.ndtr(inner)
        body, outer = np.quantile(values, places, method="hazen"), np.linspace(0, 1, 9)[1:]
        beyond = outer * (FARTHEST - inner[-1])

        def tail(side: int) -> Array:
            end, start = body[::side][-1], np.quantile(values, 0.5 + side * 0.4)
            slope = abs(end - start) / max(inner[-1] - special.ndtri(0.9), 0.5)
            if side * end < 0:  # it runs towards zero
                return end * np.exp(-slope * beyond / abs(end))
            return end + side * slope * beyond * (end != 0)

        scores = np.concatenate([inner[0] - beyond[::-1], inner, inner[-1] + beyond])
        return cls(scores, np.concatenate([tail(-1)[::-1], body, tail(1)]))

    def at_scores(self, scores: Array) -> Array:
        return np.interp(scores, self.scores, self.quantiles)

    def support(self) -> tuple[float, float]:
        return self.quantiles[0], self.quantiles[-1]

    def to_record(self) -> dict[str, Any]:
        return {"scores": self.scores.tolist(), "quantiles": self.quantiles.tolist()}
