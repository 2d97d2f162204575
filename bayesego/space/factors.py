"""The independent factors of an input distribution: SciPy distributions and weighted points."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.space.counts import Counts
from bayesego.space.families import family_by_name, family_record, is_discrete
from bayesego.space.inputs import Choice, Input, Integer, Ordinal, Real
from bayesego.space.joint import Dependence
from bayesego.space.quantiles import Quantiles
from bayesego.space.rank_correlation import SCORES, Ranks
from bayesego.space.space import Space
from bayesego.space.tabulated import FARTHEST, Tabulated

_EDGE = 1e-3  # an unbounded distribution is drawn out to this probability
_TAIL = 2.0**-31  # no sample lies farther out
_FINE = 5040  # divisible by every small number, so that equal shares come out equal
_REACH = 8.0  # runs of an unbounded input may go out to this normal score


@dataclass(frozen=True, eq=False)
class Marginal:
    """One input's distribution. `quantile` turns probabilities into values."""

    input: Input
    quantile: Callable[[Array], Array]
    law: "Law | None" = None

    @classmethod
    def over(cls, input_: Input) -> Self:
        """Uniform over the input's range, on its scale."""
        if isinstance(input_, Choice):
            return cls.weighted(input_, dict.fromkeys(input_.values, 1.0))
        return cls(input_, lambda p: input_.decode(p[:, None]))

    @classmethod
    def weighted(cls, input_: Input, shares: Mapping[Any, float]) -> Self:
        """A few values, each with its weight."""
        is_choice = isinstance(input_, Choice)
        ordered = list(shares) if is_choice else sorted(shares)
        values = np.array(ordered, object if is_choice else float)
        return cls(input_, lambda p: values[_rank([shares[value] for value in ordered], p)])

    def encode(self, probabilities: Array) -> Array:
        """The input's coded columns at these probabilities."""
        return self.input.encode(self.quantile(probabilities))

    def at_scores(self, scores: Array) -> Array:
        """The values whose probabilities are those of these standard normal numbers."""
        if self.law is None:
            return self.quantile(special.ndtr(scores))
        values = self.law.at_scores(scores)
        if getattr(self.input, "log", False) and (values <= 0).any():
            values[values <= 0] = self.law.quantile(np.array([_TAIL]))[0]
        return values

    def grid(self, size: int) -> tuple[Array, Array]:
        """At most `size` values that span the distribution, and the probability of each."""
        fine = self.quantile(_middles(_FINE))
        counts = Counter(fine.tolist())
        if isinstance(self.input, Choice) or len(counts) <= size:
            return np.array(list(counts), fine.dtype), np.array(list(counts.values())) / _FINE
        ends = self.quantile(np.array([0.0, 1.0]))
        if not np.isfinite(ends).all() or (self.input.log and ends[0] <= 0):
            ends = self.quantile(np.array([_EDGE, 1 - _EDGE]))
        values = (np.geomspace if self.input.log else np.linspace)(ends[0], ends[1], size)
        if isinstance(self.input, Integer):
            values = np.unique(np.rint(values))
        nearest = np.searchsorted((values[1:] + values[:-1]) / 2, fine)
        return values, np.bincount(nearest, minlength=len(values)) / _FINE


@dataclass(frozen=True)
class Discrete:
    """Weighted points of one input or several. `values` has a row for each."""

    names: list[str]
    values: list[list[Any]]
    weights: list[float]

    def shares(self, name: str) -> dict[Any, float]:
        """The weight of each value of one input."""
        shares, j = defaultdict[Any, float](float), self.names.index(name)
        for row, weight in zip(self.values, self.weights, strict=True):
            shares[row[j]] += weight
        return dict(shares)

    def marginal(self, name: str, input_: Input) -> Marginal:
        return Marginal.weighted(input_, self.shares(name))

    def at_scores(self, scores: Array) -> Array:
        """For one input, as `Marginal.at_scores`."""
        ranked = self.ranked()
        values = [value for (value,) in ranked.values]
        is_text = any(isinstance(value, str) for value in values)
        return np.array(values, object if is_text else None)[ranked.rank(special.ndtr(scores))]

    def ranked(self) -> "Discrete":
        """For one input, sort its values: numbers in increasing order, and strings as given."""
        shares = self.shares(self.names[0])
        values = list(shares) if any(isinstance(v, str) for v in shares) else sorted(shares)
        return Discrete(self.names, [[value] for value in values], [shares[v] for v in values])

    def holding(self, name: str) -> Input:
        """Return an input that takes only these values."""
        values = list(self.shares(name))
        unordered = len(values) == 1 or any(isinstance(value, str) for value in values)
        return Choice(values) if unordered else Ordinal(values)

    def to_record(self) -> dict[str, Any]:
        return asdict(self)

    def rank(self, probabilities: Array) -> Array:
        """The number of the point in whose share each probability falls."""
        return _rank(self.weights, probabilities)

    def place(self, U: Array, space: Space, index: Array) -> None:
        """Write the point `index[i]` into row i of U."""
        for name, values in zip(self.names, zip(*self.values, strict=True), strict=True):
            input_ = space.inputs[name]
            U[:, space.columns[name]] = input_.encode([input_.check(v) for v in values])[index]


@dataclass(frozen=True)
class Law:
    """A distribution of one input, rounded if `whole`.

    `scipy` is a distribution of either of SciPy's interfaces, a `Tabulated` or a `Counts`.
    """

    names: list[str]
    scipy: Any
    whole: bool = False

    def __post_init__(self) -> None:
        try:
            is_single = np.shape(self._curve.support()) == (2,)
            sound = is_single and np.isfinite(self.at_scores(np.array([-1.0, 0.0, 1.0]))).all()
        except (TypeError, ValueError):
            sound = False
        if not sound:
            raise InputError(
                "Its parameters are missing or impossible. For example, write norm(10, 0.5)."
            )

    @cached_property
    def _curve(self) -> Counts | Quantiles | Tabulated:
        record = family_record(self.scipy)
        return _curve_of(self.scipy) if record is None else _family_curve(json.dumps(record))

    @property
    def is_discrete(self) -> bool:
        return isinstance(self._curve, Counts)

    @property
    def is_count(self) -> bool:
        """Whether all its values are whole numbers."""
        return self.whole or (self.is_discrete and self._curve.support()[0] % 1 == 0)

    @property
    def may_have_ties(self) -> bool:
        return self.whole or not isinstance(self._curve, Quantiles)

    def quantile(self, probabilities: Array) -> Array:
        if self.whole or self.is_discrete:
            return self.at_scores(special.ndtri(np.clip(probabilities, _TAIL, 1 - _TAIL)))
        values = self.at_scores(special.ndtri(np.where(probabilities % 1, probabilities, 0.5)))
        return np.select([probabilities == 0, probabilities == 1], self._curve.support(), values)

    def marginal(self, name: str, input_: Input) -> Marginal:
        if getattr(input_, "log", False) and self.quantile(np.array([_TAIL]))[0] <= 0:
            raise InputError(
                f"The distribution of {name!r} reaches 0, which a log scale cannot. "
                "Use lognorm or truncnorm."
            )
        return Marginal(input_, self.quantile, self)

    def at_scores(self, scores: Array) -> Array:
        """The values whose probabilities are those of these standard normal numbers."""
        values = self._curve.at_scores(np.clip(scores, -FARTHEST, FARTHEST))
        if self.whole:  # halves go towards the median, so that the ends of a range stay within it
            return np.where(scores > 0, np.ceil(values - 0.5), np.floor(values + 0.5)) + 0.0
        return values

    def listed(self) -> tuple[list[float], list[float]]:
        """The values of a discrete distribution that are not negligible, with their weights."""
        table: Any = self._curve
        kept = table.probabilities > _TAIL
        return table.counts[kept].tolist(), table.probabilities[kept].tolist()

    def holding(self, name: str, reach: float = _REACH) -> Input:
        """Return an input whose range covers the distribution out to this normal score."""
        low, under, over, high = self.at_scores(np.array([-reach, -1.0, 1.0, reach])).tolist()
        if low == high:
            return Choice([int(low) if self.is_count else low])
        log = low > 0 and high > 1e3 * over
        if not log:
            # Beyond this, as in Cauchy's tails, the bulk would be lost in the range's rounding.
            most = 1e6 * (over - under or 1.0)
            low, high = max(low, under - most), min(high, over + most)
        if self.is_count:
            return Integer(int(low), int(high), log)
        return Real(low, high, log, step=1.0 if self.is_discrete else None)

    def to_record(self) -> dict[str, Any]:
        """One of SciPy's families by its name and parameters, and any other as a table."""
        record = family_record(self.scipy) or self._curve.to_record()
        is_rounded = self.whole and isinstance(self.scipy, Tabulated)
        return record | {"whole": True} if is_rounded else record


def _curve_of(law: Any) -> Counts | Quantiles | Tabulated:
    if isinstance(law, Counts | Tabulated):
        return law
    return Counts.of(law) if is_discrete(law) else Quantiles(law)


@lru_cache(maxsize=256)  # stored distributions are read again and again, and tables take time
def _family_curve(record: str) -> Counts | Quantiles | Tabulated:
    parameters = json.loads(record)
    return _curve_of(family_by_name(parameters.pop("distribution"), [], parameters))


@dataclass(frozen=True, eq=False)
class Copula:
    """One factor for each input, joined so that they have the rank correlations of a `Joint`."""

    parts: list[Discrete | Law]
    joint: Dependence
    normal_correlation: Array  # that of the inputs' normal scores

    @property
    def names(self) -> list[str]:
        return [part.names[0] for part in self.parts]

    @classmethod
    def of(cls, parts: list[Discrete | Law], joint: Dependence) -> Self:
        is_correlated = np.count_nonzero(joint.correlation, axis=0) > 1
        parts = [part.ranked() if isinstance(part, Discrete) else part for part in parts]
        ranks = [
            Ranks.of(part.at_scores(SCORES))
            if correlated and (isinstance(part, Discrete) or part.may_have_ties)
            else None
            for part, correlated in zip(parts, is_correlated, strict=True)
        ]
        return cls(parts, joint, joint.normal_correlation_for(ranks))

    def marginal(self, name: str, input_: Input) -> Marginal:
        return self.parts[self.names.index(name)].marginal(name, input_)

    def to_record(self) -> dict[str, Any]:
        marginals = {part.names[0]: part.to_record() for part in self.parts}
        return {"marginals": marginals, "correlation": self.joint.correlation.tolist()}


Factor = Discrete | Law | Copula


def _middles(n: int) -> Array:
    return (np.arange(n) + 0.5) / n


def _rank(weights: list[float], probabilities: Array) -> Array:
    return np.searchsorted(np.cumsum(weights)[:-1] / np.sum(weights), probabilities, side="right")
