"""The independent factors of a distribution over inputs: SciPy's laws, and weighted points."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.space.inputs import Choice, Input, Integer
from bayesego.space.joint import Joint
from bayesego.space.space import Space
from bayesego.space.tabulated import FARTHEST, Tabulated

_EDGE = 1e-3  # an unbounded distribution is drawn out to this probability
_TAIL = 2.0**-31  # no sample lies farther out
_FINE = 5040  # divisible by every small number, so that equal shares come out equal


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
        return self.law.at_scores(scores) if self.law else self.quantile(special.ndtr(scores))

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

    def discretise(self, n: int) -> "Discrete":
        return self

    def at_scores(self, scores: Array) -> Array:
        """For one input, as `Marginal.at_scores`."""
        shares = self.shares(self.names[0])
        is_text = any(isinstance(value, str) for value in shares)
        values = list(shares) if is_text else sorted(shares)
        index = _rank([shares[value] for value in values], special.ndtr(scores))
        return np.array(values, dtype=object if is_text else None)[index]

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
    """A SciPy distribution of one input, rounded if `whole`. `points` fixes its discrete size."""

    names: list[str]
    scipy: Any
    whole: bool = False
    points: int | None = None

    def __post_init__(self) -> None:
        try:
            ends = self.quantile(np.array([_TAIL, 1 - _TAIL]))
        except (TypeError, ValueError):
            ends = np.array([np.nan])
        if ends.shape != (2,) or not np.isfinite(ends).all():
            raise InputError("Its parameters are missing or impossible. Write, say, norm(10, 0.5).")

    def quantile(self, probabilities: Array) -> Array:
        inverse = getattr(self.scipy, "ppf", None) or self.scipy.icdf
        if self.whole:  # SciPy puts the quantile 0 of a discrete law one step below its support
            return np.rint(inverse(np.clip(probabilities, _TAIL, 1 - _TAIL)))
        return np.asarray(inverse(probabilities), dtype=float)

    def marginal(self, name: str, input_: Input) -> Marginal:
        if getattr(input_, "log", False) and self.quantile(np.array([_TAIL]))[0] <= 0:
            raise InputError(
                f"The distribution of {name!r} reaches 0, which a log scale cannot. "
                "Use lognorm or truncnorm."
            )
        return Marginal(input_, self.quantile, self)

    def at_scores(self, scores: Array) -> Array:
        """Far up, a probability has no digits left, so that tail is read from its own end."""
        scores = np.clip(scores, -FARTHEST, FARTHEST)
        from_top = getattr(self.scipy, "isf", None) or getattr(self.scipy, "iccdf", None)
        high = (scores > 3) & (from_top is not None and not self.whole)
        values = np.empty(scores.shape)
        values[~high] = self.quantile(np.minimum(special.ndtr(scores[~high]), 1 - 1e-16))
        if from_top is not None and high.any():
            values[high] = from_top(special.ndtr(-scores[high]))
        return values

    def to_record(self) -> dict[str, Any]:
        """One of SciPy's families by its name and parameters, and any other by its quantiles."""
        from scipy import stats

        law, points = self.scipy, {"points": self.points} if self.points else {}
        family: Any = getattr(law, "dist", law)
        is_scipys = type(getattr(stats, str(getattr(family, "name", "")), None)) is type(family)
        if is_scipys and family is not law:
            names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
            given = dict(zip(names, law.args, strict=False)) | law.kwds
            return {"distribution": family.name, **{k: float(v) for k, v in given.items()}} | points
        if not isinstance(law, Tabulated):
            scores = np.linspace(-FARTHEST, FARTHEST, 341)
            values = self.at_scores(scores)
            kept = np.isfinite(values)
            law = Tabulated(scores[kept], np.maximum.accumulate(values[kept]))
        return {"scores": law.scores.tolist(), "quantiles": law.quantiles.tolist()}

    def discretise(self, n: int) -> Discrete:
        """The middles of `n` equally likely slices, stretched to keep the mean and the variance."""
        n = self.points or n
        values, counts = self.quantile(_middles(n)), np.ones(n, dtype=int)
        if hasattr(self.scipy, "pmf") and not (values % 1).any():
            values, counts = np.unique(self.quantile(_middles(1000)), return_counts=True)
        elif self.whole:
            fine = self.quantile(_middles(_FINE))
            values, counts = np.unique(fine if len(set(fine)) <= n else values, return_counts=True)
        else:
            values = np.array([float(f"{value:.10g}") for value in self._stretch(values)])
        return Discrete(self.names, values[:, None].tolist(), (counts / counts.sum()).tolist())

    def _stretch(self, values: Array) -> Array:
        law = self.scipy
        sd = law.std() if hasattr(law, "std") else law.standard_deviation()
        if not (np.isfinite(sd) and values.std() > 0):
            return values
        stretched = law.mean() + (values - values.mean()) * sd / values.std()
        low, high = law.support()
        return stretched if low <= stretched[0] and stretched[-1] <= high else values


@dataclass(frozen=True, eq=False)
class Copula:
    """One factor for each input, whose normal scores have the correlations of a `Joint`."""

    parts: list[Discrete | Law]
    joint: Joint

    @property
    def names(self) -> list[str]:
        return [part.names[0] for part in self.parts]

    def marginal(self, name: str, input_: Input) -> Marginal:
        return self.parts[self.names.index(name)].marginal(name, input_)

    def discretise(self, n: int) -> Discrete:
        """Evenly spread points whose scores have exactly the right means and covariances."""
        from scipy.stats import qmc

        dim = len(self.parts)
        size = 2 ** int(np.ceil(np.log2(max(min(n**2, 512) if n > 15 else 32, 4 * dim))))
        Z = special.ndtri(qmc.Sobol(dim, rng=0).random(size // 2) + 2.0**-31)
        Z = np.vstack([Z, -Z])
        Z = np.linalg.solve(np.linalg.cholesky(Z.T @ Z / size), Z.T)
        Z = np.linalg.cholesky(self.joint.normal_correlation) @ Z
        columns = [part.at_scores(z).tolist() for part, z in zip(self.parts, Z, strict=True)]
        rows = [list(row) for row in zip(*columns, strict=True)]
        return Discrete(self.names, rows, [1 / size] * size)

    def to_record(self) -> dict[str, Any]:
        marginals = {part.names[0]: part.to_record() for part in self.parts}
        return {"marginals": marginals, "correlation": self.joint.correlation.tolist()}


Factor = Discrete | Law | Copula


def _middles(n: int) -> Array:
    return (np.arange(n) + 0.5) / n


def _rank(weights: list[float], probabilities: Array) -> Array:
    return np.searchsorted(np.cumsum(weights)[:-1] / np.sum(weights), probabilities, side="right")
