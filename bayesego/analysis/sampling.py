"""Quasi-random points from the inputs' distributions, and the error of averaging over them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.stats import qmc

from bayesego._types import Array
from bayesego.analysis.scores import TAILS
from bayesego.errors import InputError, unknown
from bayesego.space import Space
from bayesego.space.inputs import Choice, Input, Integer, Real

Distributions = Mapping[str, Any] | None

# Consecutive eighths of a Sobol sequence are each well spread, so they show its error.
BLOCKS = 8
_EDGE = 1e-3  # an unbounded distribution is drawn out to this probability


@dataclass(frozen=True, eq=False)
class Marginal:
    """One input's distribution. `quantile` turns probabilities into values."""

    input: Input
    quantile: Callable[[Array], Array]

    def encode(self, probabilities: Array) -> Array:
        return self.input.encode(self.quantile(probabilities))

    def grid(self, size: int) -> tuple[Array, Array]:
        """At most `size` values that span the distribution, and the probability of each."""
        fine = pd.Series(self.quantile((np.arange(5040) + 0.5) / 5040))
        shares = fine.value_counts(sort=False, normalize=True)
        if isinstance(self.input, Choice) or len(shares) <= size:
            return shares.index.to_numpy(), shares.to_numpy()
        ends = self.quantile(np.array([0.0, 1.0]))
        if not np.isfinite(ends).all() or (self.input.log and ends[0] <= 0):
            ends = self.quantile(np.array([_EDGE, 1 - _EDGE]))
        values = (np.geomspace if self.input.log else np.linspace)(ends[0], ends[1], size)
        if isinstance(self.input, Integer):
            values = np.unique(np.rint(values))
        nearest = np.searchsorted((values[1:] + values[:-1]) / 2, fine)
        return values, np.bincount(nearest, minlength=len(values)) / len(fine)


def marginals(space: Space, distributions: Distributions) -> dict[str, Marginal]:
    """Each input's distribution: the one given, or else uniform over its range on its scale."""
    if distributions is not None and not isinstance(distributions, Mapping):
        raise InputError("Give the distributions as a dict by input name.")
    given = distributions or {}
    for name in given.keys() - set(space.names):
        raise unknown("input", name, space.names)
    found = {}
    for name, input_ in space.inputs.items():
        try:
            found[name] = Marginal(input_, _quantile_function(input_, given.get(name)))
        except InputError as error:
            raise InputError(f"The distribution of {name!r}: {error}") from None
    return found


def sobol_sequence(n: int, dim: int, rng: np.random.Generator) -> Array:
    """The first `n` points of a scrambled Sobol sequence, clear of 0 and 1."""
    return qmc.Sobol(dim, rng=rng).random(n) + 2.0**-31


def encode(inputs: Mapping[str, Marginal], probabilities: Array) -> Array:
    """Coded points, from one column of probabilities per input."""
    return np.hstack([m.encode(p) for m, p in zip(inputs.values(), probabilities.T, strict=True)])


def power_of_two(at_most: float, low: int, high: int) -> int:
    """The size of a balanced Sobol sample that fits a budget."""
    return int(np.clip(2 ** int(np.log2(max(at_most, 1))), low, high))


def integrate(statistic: Callable[[slice], Array], n: int) -> tuple[Array, Array, Array]:
    """The posterior mean and 90% interval of a statistic of `n` quasi-random points.

    `statistic(points)` gives its value on each path, along the first axis. The interval adds
    the error of using only `n` points, which is all that remains when the surrogate is exact.
    """
    values = statistic(slice(None))
    spread = values
    if n >= BLOCKS:
        size = n // BLOCKS
        blocks = [statistic(slice(k * size, (k + 1) * size)).mean(axis=0) for k in range(BLOCKS)]
        error = np.std(blocks, axis=0, ddof=1) / np.sqrt(BLOCKS)
        levels = (np.random.default_rng(0).permutation(len(values)) + 0.5) / len(values)
        spread = values + np.multiply.outer(special.stdtrit(BLOCKS - 1, levels), error)
    low, high = np.quantile(spread, TAILS, axis=0)
    return values.mean(axis=0), low, high


def _quantile_function(input_: Input, given: Any) -> Callable[[Array], Array]:
    if given is None:
        if isinstance(input_, Choice):
            return _discrete(input_, dict.fromkeys(input_.values, 1.0))
        return lambda p: input_.decode(p[:, None])
    if inverse := getattr(given, "ppf", None) or getattr(given, "icdf", None):
        return _from_scipy(input_, inverse)
    if isinstance(given, tuple) and len(given) == 2 and not isinstance(input_, Choice):
        return _quantile_function(type(input_)(given[0], given[1], input_.log), None)
    if isinstance(given, Mapping):
        return _discrete(input_, given)
    values = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    counts = pd.Series([input_.check(value) for value in values], dtype=object).value_counts()
    return _discrete(input_, counts.to_dict())


def _discrete(input_: Input, weights: Mapping[Any, float]) -> Callable[[Array], Array]:
    is_choice = isinstance(input_, Choice)
    values = np.array([input_.check(value) for value in weights], object if is_choice else float)
    shares = pd.to_numeric(pd.Series(list(weights.values())), errors="coerce").to_numpy(float)
    if not (np.isfinite(shares).all() and (shares >= 0).all() and shares.sum() > 0):
        raise InputError("Give at least one value, with weights that are not negative.")
    order = np.arange(len(values)) if is_choice else np.argsort(values)
    edges = np.cumsum(shares[order])[:-1] / shares.sum()
    return lambda p: values[order][np.searchsorted(edges, p, side="right")]


def _from_scipy(input_: Input, inverse: Callable[[Array], Array]) -> Callable[[Array], Array]:
    if isinstance(input_, Choice):
        raise InputError("A choice needs a dict of weights by value, or a list of values.")
    try:
        lowest, _ = ends = np.asarray(inverse(np.array([2.0**-31, 1 - 2.0**-31])), dtype=float)
    except (TypeError, ValueError):
        ends = np.array([np.nan])
    if ends.shape != (2,) or not np.isfinite(ends).all():
        raise InputError("Its parameters are missing or impossible. Write, say, norm(10, 0.5).")
    if input_.log and lowest <= 0:
        raise InputError("It reaches 0, which a log scale cannot. Use lognorm or truncnorm.")
    if isinstance(input_, Real):
        return inverse
    # SciPy puts the quantile 0 of a discrete distribution one step below its support.
    return lambda p: np.rint(inverse(np.clip(p, 2.0**-31, 1 - 2.0**-31)))
