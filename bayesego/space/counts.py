"""A discrete distribution as a table of its probabilities.

SciPy's own quantiles of counts are infinite or NaN far in the upper tail, and for a family such as
`zipf` the search for them exhausts the memory. Sums of the `pmf` from each end have neither fault.
"""

from typing import Any

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.space.families import parameters_of, uses_default

_NEGLIGIBLE = 1e-21  # a probability well beyond that of the farthest score
_EVERY_COUNT = 2**14  # farther than this from the centre, the listed counts are thinned
_PER_DOUBLING = 512


class Counts:
    """A table of counts. Each probability is spread evenly over the gap up to its count."""

    def __init__(self, counts: Any, probabilities: Any) -> None:
        self.counts = np.asarray(counts, float)
        self.probabilities = np.asarray(probabilities, float)
        alike = self.counts.ndim == 1 and self.counts.shape == self.probabilities.shape
        is_valid = alike and (self.probabilities >= 0).all() and self.probabilities.sum() > 0
        if not is_valid or (np.diff(self.counts) <= 0).any():
            raise InputError("Give the counts in increasing order, and a probability for each.")
        self._shares = self.probabilities / self.probabilities.sum()

    @classmethod
    def of(cls, law: Any) -> "Counts":
        """The table of one of SciPy's discrete distributions."""
        shift = 0.0
        if hasattr(law, "dist"):  # a fractional `loc` would take the counts off the lattice
            parameters = parameters_of(law)
            shift = parameters.pop("loc", 0.0)
            law = law.dist(**parameters)
        low, high = map(float, law.support())
        centre = low if uses_default(law, "_cdf") and np.isfinite(low) else float(law.median())
        if not np.isfinite(centre):
            raise ValueError("The parameters are impossible.")
        below, above = _outwards(law, centre, low), _outwards(law, centre, high)
        counts, pmf = np.hstack([below[:, :0:-1], above])
        # The trapezoidal rule for a sum, which is exact between neighbouring counts.
        gaps = np.diff(counts)
        shares = np.r_[pmf[0], (gaps + 1) / 2 * pmf[1:] + (gaps - 1) / 2 * pmf[:-1]]
        if counts[-1] - centre >= 2**52:  # a tail that goes on beyond the floats' whole numbers
            shares[-1] += max(1 - shares.sum(), 0.0)
        kept = (np.cumsum(shares) > _NEGLIGIBLE) & (np.cumsum(shares[::-1])[::-1] > _NEGLIGIBLE)
        return cls(counts[kept] + shift, shares[kept])

    def at_scores(self, scores: Array) -> Array:
        """The least count whose cumulative probability reaches that of each normal score."""
        tails, upper = special.ndtr(-np.abs(scores)), scores > 0
        up_to, from_top = np.cumsum(self._shares), np.cumsum(self._shares[::-1])
        last = len(self.counts) - 1
        index = np.where(
            upper, last - np.searchsorted(from_top, tails, "right"), np.searchsorted(up_to, tails)
        ).clip(0, last)
        beyond = np.r_[0.0, from_top][last - index]
        spare = np.where(upper, tails - beyond, up_to[index] - tails)
        gaps = np.rint(np.diff(self.counts, prepend=self.counts[0] - 1))[index]
        return self.counts[index] - np.floor(gaps * spare / self._shares[index]).clip(0, gaps - 1)

    def support(self) -> tuple[float, float]:
        return self.counts[0], self.counts[-1]

    def to_record(self) -> dict[str, Any]:
        return {"counts": self.counts.tolist(), "probabilities": self.probabilities.tolist()}


def _outwards(law: Any, centre: float, end: float) -> Array:
    """Two rows, counts and their `pmf`, from the centre to the end or until nothing is left."""
    side, reach = np.sign(end - centre), abs(end - centre)
    parts, start = [np.array([[centre], [law.pmf(centre)]])], 0.0
    while start < min(reach, 2**52):
        stop = min(max(2 * start, 64), reach)
        size = int(stop - start) if stop <= _EVERY_COUNT else int(min(_PER_DOUBLING, stop - start))
        counts = centre + side * np.rint(np.linspace(start, stop, size + 1)[1:])
        with np.errstate(all="ignore"):
            pmf = np.nan_to_num(law.pmf(counts), posinf=0.0)
        parts.append(np.array([counts, pmf]))
        start = stop
        has_peaked = pmf[-1] < max(part[1].max() for part in parts)
        # A short support is read to its end, where a second mode may lie.
        if reach > _EVERY_COUNT and has_peaked and pmf.max() * stop < _NEGLIGIBLE:
            break
    return np.hstack(parts)
