"""Detection of points outside the region that the runs cover, with the reason for each."""

import math
import operator
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego.emulator import conditions
from bayesego.emulator.gaps import RIM, Box, Gap, GapSearch, Side, influential
from bayesego.sampling.thinning import thinned
from bayesego.space import Space
from bayesego.space.inputs import Choice
from bayesego.surrogates.columns import encode
from bayesego.surrogates.formula.expression import Expr, lift
from bayesego.tables.layout import rows_text

# An analysis warns if the extrapolated share of a result exceeds this.
NOTABLE_SHARE = 0.05

_EVEN_POINTS, _MOST_CHECKED = 2048, 4096
_RESPONSE_REACH = 0.25  # of the span of the runs' responses
_MOST_CAUSES = 4  # the number of causes that get separate messages


class ExtrapolationWarning(UserWarning):
    """A result depends on predictions outside the region that the runs cover."""


class Support:
    """The region that the runs cover: their ranges and categories, minus any gaps among them.

    Args:
        space: The inputs.
        U: The runs, coded by `space`. The methods take points coded in the same way.
        y: The responses. With them, fewer runs are needed to detect a gap in influential inputs.
    """

    def __init__(self, space: Space, U: Array, y: Array | None = None) -> None:
        self._y = y if y is not None and y.ndim == 1 else np.zeros(len(U))
        self._space, self._inputs = space, list(space.inputs.values())
        self._is_category = np.array([isinstance(each, Choice) for each in self._inputs])
        self._coded = self._by_input(U)
        low, high = np.fmin.reduce(self._coded), np.fmax.reduce(self._coded)
        # The constraints bound the covered region only if every run satisfies them.
        self._constraints = space.constraints if space.constraints and space.obeys(U).all() else []
        self._ranges = np.array([low, high])
        self._origin = np.where(self._is_category, 0.0, np.nan_to_num(low))
        self._unit = np.where(self._is_category | ~(high > low), 1.0, high - low)

    def beyond(self, U: Array) -> Array:
        """Which points are extrapolations."""
        return np.any([np.zeros(len(U), dtype=bool), *(rows for rows, _ in self.causes(U))], axis=0)

    def beyond_responses(self, y: Array) -> Array:
        """Which predictions are far outside the range of the observed responses."""
        reach = _RESPONSE_REACH * np.ptp(self._y)
        return (y < self._y.min() - reach) | (y > self._y.max() + reach)

    def causes(self, U: Array) -> list[tuple[Array, str]]:
        """For each cause of extrapolation, a mask of the affected points and a description."""
        coded = self._by_input(U)
        found = {cause: rows for rows, cause in self._outside_ranges(coded)}
        if self._constraints and (rows := ~self._space.obeys(U)).any():
            found[f"no run violates {' or '.join(self._constraints)}"] = rows
        left = ~np.any([np.zeros(len(U), dtype=bool), *found.values()], axis=0)
        positions = self._positions(coded)
        # The search for gaps is expensive, and a run is never inside a gap.
        for gap in self._gaps if left.any() and not self._are_runs(coded) else []:
            if (rows := left & gap.holds(positions, RIM)).any():
                cause = self._describe(gap)
                found[cause], left = found.get(cause, False) | rows, left & ~rows
        return [(rows, cause) for cause, rows in found.items()]

    def messages(self, points: pd.DataFrame) -> list[str]:
        """Warnings that name the extrapolating rows of validated points in the user's units."""
        found = self.causes(encode(self._space, points))
        if len(rest := found[_MOST_CAUSES:]) > 1:
            found[-len(rest) :] = [(np.any([rows for rows, _ in rest], axis=0), "no run is nearby")]
        return [
            f"Extrapolating in {rows_text(points.index[rows])}: {cause}. Those predictions are "
            "less reliable."
            for rows, cause in found
        ]

    def formula(self, x: Sequence[Expr]) -> Expr:
        """`beyond` for one point in the user's units, where a category is its index."""
        space, coded = self._space, np.empty(len(x), dtype=object)
        allowed = conditions.nearest(space, x)
        inactive: dict[str, Any] = conditions.inactive(space, allowed)
        for j, (name, input_) in enumerate(space.inputs.items()):
            code: Any = x[j]
            if not isinstance(input_, Choice):
                start, end = input_.scaled_ends()
                code = ((np.log(code) if input_.log else code) - start) / (end - start)
            coded[j] = np.where(inactive.get(name, False), np.nan, code)
        found = [self._is_outside(j, code) for j, code in enumerate(coded)]
        found += [~conditions.obeys(space, allowed)] if self._constraints else []
        positions = self._positions(coded)
        found += [gap.holds(positions, RIM) for gap in self._gaps]
        return reduce(operator.or_, map(lift, found))

    def covered_range(self, name: str) -> tuple[float, float]:
        """A numeric input's bounds, narrowed to the runs where they stop well short of a bound."""
        j, input_ = self._space.names.index(name), self._space.inputs[name]
        assert not isinstance(input_, Choice)
        (low, high), (first, last) = input_.bounds, (self._value(j, u) for u in self._ranges[:, j])
        is_short = self._is_outside(j, input_.encode([low, high])[:, 0]) & ~np.isnan(first)
        return first if is_short[0] else min(low, first), last if is_short[1] else max(high, last)

    def _are_runs(self, coded: Array) -> bool:
        runs = self._run_keys
        return all(point.tobytes() in runs for point in coded)

    @cached_property
    def _run_keys(self) -> set[bytes]:
        return {run.tobytes() for run in self._coded}

    def _by_input(self, U: Array) -> Array:
        """A column for each input: its code, or its category's index; NaN where it is inactive."""
        space, columns = self._space, {}
        for name, input_ in space.inputs.items():
            own = U[:, space.columns[name]]
            if isinstance(input_, Choice):
                is_last = (own[:, 0] > 0.5) * (len(input_.values) - 1)
                columns[name] = 1.0 * (own.argmax(axis=1) if input_.width > 1 else is_last)
            else:
                columns[name] = own[:, 0]
        if space.conditions:
            values = {n: i.decode(U[:, space.columns[n]]) for n, i in space.inputs.items()}
            for name, inactive in space.idle(values).items():
                columns[name] = np.where(inactive, np.nan, columns[name])
        return np.column_stack(list(columns.values()))

    def _positions(self, coded: Array) -> Array:
        """Scale to the positions of `gaps`. The fidelity is ignored, since all levels count."""
        positions = (coded - self._origin) / self._unit
        if self._space.fidelity:
            positions[..., self._space.names.index(self._space.fidelity[0])] = 0.0
        return positions

    def _outside_ranges(self, coded: Array) -> Iterator[tuple[Array, str]]:
        least, most = self._surely_covered
        for j in np.flatnonzero(~((coded >= least) & (coded <= most)).all(axis=0)).tolist():
            name, input_ = self._space.names[j], self._inputs[j]
            if not np.any(rows := self._is_outside(j, coded[:, j])):
                continue
            if isinstance(input_, Choice):
                unseen = (str(input_.values[int(k)]) for k in np.unique(coded[rows, j]))
                yield rows, f"no run has {name} = {' or '.join(unseen)}"
            elif np.isnan(self._coded[:, j]).all():
                yield rows, f"no run uses {name}"
            else:
                low, high = (f"{self._value(j, end):.6g}" for end in self._ranges[:, j])
                yield rows, f"{name} is outside the range of the fitted runs, {low} to {high}"

    @cached_property
    def _surely_covered(self) -> Array:
        """The coded interval in which each input is certainly covered; NaN if there is none."""
        ends = self._ranges + np.outer([-RIM, RIM], np.ptp(self._ranges, axis=0))
        for j, input_ in enumerate(self._inputs):
            if isinstance(input_, Choice):
                has_unseen = np.any(self._is_outside(j, np.arange(len(input_.values))))
                ends[:, j] = np.nan if has_unseen else self._ranges[:, j]
        return ends

    def _is_outside(self, j: int, new: Any) -> Any:
        """Which coded values of an input are outside its runs. `new` is an array or a formula."""
        input_, seen = self._inputs[j], self._coded[:, j]
        if isinstance(input_, Choice):
            unseen = np.setdiff1d(range(len(input_.values)), seen)
            return reduce(np.logical_or, (new == k for k in unseen), False)
        if np.isnan(seen).all():
            return ~np.isnan(new)
        low, high = self._ranges[:, j]
        below, above = (np.where((new >= 0) & (new <= 1), rim, RIM) for rim in self._rims(j))
        width = high - low
        return (new < low - below * width - 1e-9) | (new > high + above * width + 1e-9)

    def _rims(self, j: int) -> Array:
        """The allowance below and above an input's runs, within its bounds, as shares of range."""
        n, values = self._spread_counts[j], np.sort(self._distinct[:, j])
        values = values[~np.isnan(values)]
        # A design stops short of its bounds if it is small, or if its runs thin out towards them.
        tails = np.array([np.ptp(values[:3]), np.ptp(values[-3:])]) * self._is_continuous[j]
        by_chance = np.maximum((3 + math.log(len(self._inputs))) / n, tails)
        return by_chance.clip(RIM, max(2 / n, 0.25))

    @cached_property
    def _distinct(self) -> Array:
        return pd.DataFrame(self._positions(self._coded)).drop_duplicates().to_numpy()

    @cached_property
    def _is_continuous(self) -> Array:
        """Which inputs are neither categories nor the levels of a grid."""
        return ~self._is_category & (3 * _n_values(self._distinct) > self._n_active)

    @cached_property
    def _n_active(self) -> Array:
        return np.count_nonzero(~np.isnan(self._distinct), axis=0)

    @cached_property
    def _spread_counts(self) -> Array:
        """The number of runs along each input, where a cluster counts as one."""
        n = self._n_active
        return np.where(self._is_continuous, _n_values((self._distinct * n).round()), n)

    @cached_property
    def _gaps(self) -> list[Gap]:
        rng = np.random.default_rng(0)
        runs, is_continuous = rng.permutation(self._distinct), self._is_continuous
        if len(runs) < 3:
            return []
        levels = [np.unique(column[~np.isnan(column)]) for column in runs.T]
        # The reference design is uniform over the feasible region or, without constraints, over the
        # runs' ranges and levels.
        space = Space(self._space.inputs, self._constraints)
        even = self._positions(self._by_input(space.sample(_EVEN_POINTS, rng)))
        for j, values in enumerate(levels):
            used = ~np.isnan(even[:, j])
            if not space.constraints and space.names[j] not in self._switches and len(values):
                drawn = rng.random(len(even)) if is_continuous[j] else rng.choice(values, len(even))
                even[used, j] = drawn[used]
        even = np.asfortranarray(even)  # the search reads it by column
        matters = influential(
            thinned(self._positions(self._coded), 500), thinned(self._y, 500), self._is_category
        )
        return GapSearch(runs, len(self._y), even, matters, self._is_category, is_continuous).gaps()

    @property
    def _switches(self) -> set[str]:
        """The inputs that decide whether others are active."""
        return {name for rule in self._space.conditions.values() for name in rule.names}

    def _describe(self, gap: Gap) -> str:
        if isinstance(gap, Box):
            return f"no run has {' with '.join(map(self._describe_side, gap.sides))}"
        weights = {
            self._space.names[j]: weight
            for j, weight in sorted(zip(gap.inputs, gap.normal, strict=True))
            if abs(weight) > 0.1 * np.abs(gap.normal).max()
        }
        if len(weights) != 2:
            return f"no run combines {', '.join(weights)} in that way"
        parts = (f"such {'high' if w > 0 else 'low'} {name}" for name, w in weights.items())
        return f"no run combines {' with '.join(parts)}"

    def _describe_side(self, side: Side) -> str:
        j = side.input
        name, input_ = self._space.names[j], self._inputs[j]
        if isinstance(input_, Choice):
            return f"{name} = {input_.values[round(side.low + 0.5)]}"
        ends = {
            word: self._value(j, self._origin[j] + end * self._unit[j])
            for word, end in (("above", side.low), ("below", side.high))
            if math.isfinite(end)
        }
        return f"{name} " + " and ".join(f"{word} {end:.6g}" for word, end in ends.items())

    def _value(self, j: int, code: float) -> float:
        """Decode a numeric input's value, without clipping or rounding it."""
        input_ = self._inputs[j]
        assert not isinstance(input_, Choice)
        start, end = input_.scaled_ends()
        scaled = start + code * (end - start)
        scaled = 0.0 if abs(scaled) < 1e-12 * (end - start) else scaled
        return float(f"{math.exp(scaled) if input_.log else scaled:.14g}")


def _n_values(runs: Array) -> Array:
    """The number of distinct values in each column, NaN aside."""
    return np.array([len(np.unique(column[~np.isnan(column)])) for column in runs.T])


def extrapolated_share(
    support: Support, U: Array, weights: Array | None = None
) -> tuple[float, str]:
    """The share of weighted points that extrapolate, and the cause that accounts for most of it."""
    weights = np.ones(len(U)) if weights is None else np.asarray(weights, dtype=float)
    rows = np.flatnonzero(weights > 0)
    rows = np.random.default_rng(0).permutation(rows)[:_MOST_CHECKED]
    if not len(rows) or not (causes := support.causes(U[rows])):
        return 0.0, ""
    shares = weights[rows] / weights[rows].sum()
    beyond = np.any([own for own, _ in causes], axis=0)
    return min(float(shares @ beyond), 1.0), max(causes, key=lambda each: shares @ each[0])[1]


def flag_extrapolation(
    support: Support, U: Array, what: str, weights: Array | None = None, prefix: str = ""
) -> dict[str, Any]:
    """Warn if much of `what` is extrapolated, and return the share and cause for `attrs`."""
    share, cause = extrapolated_share(support, U, weights)
    if share > NOTABLE_SHARE:
        warnings.warn(
            f"Extrapolating for {share:.0%} of {what}: {cause}. The result is less reliable, "
            "unless you add runs there.",
            ExtrapolationWarning,
            stacklevel=3,
        )
    return {f"{prefix}beyond_runs": share, f"{prefix}beyond_cause": cause}
