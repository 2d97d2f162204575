"""The outputs of some runs as one matrix, and which of its columns make up curves."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.emulator.dataset import Curve, Outputs
from bayesego.errors import InputError
from bayesego.space.outputs import MAX_VALUES, as_curve, column_name, curve_and_position
from bayesego.tables.families import LEAST_FAMILY, families_of

_ALIKE = 0.8  # the usual correlation between neighbours on a curve
_MOST_POSITIONS = 400  # on a generated common grid, unless every run has more
_BRIDGED = 4  # a gap of up to this many grid spacings is interpolated


def of_columns(
    names: Sequence[str], Y: Array, positions: Any = None, decimal_mark: str = ""
) -> Outputs:
    """Group columns into curves.

    Columns named `name@position` always form a curve, and numbered columns do if neighbouring ones
    are similar. The table's `decimal_mark` decides whether `v@1,000` is at position 1 or 1000.
    """
    families: dict[str, list[tuple[float, int]]] = defaultdict(list)
    for j, family in enumerate(families_of(names, decimal_mark)):
        if family:
            families[family[0]].append((family[1], j))
    sizes = [len(members) for members in families.values()]
    if (most := max([*sizes, len(names) - sum(sizes)])) > MAX_VALUES:
        raise InputError(f"{most:,} outputs exceed the limit of {MAX_VALUES:,}. Use fewer.")
    if positions is not None:
        stem = next(iter(families)) if len(families) == 1 else "y"
        families = {
            stem: list(zip(_checked(positions, len(names)), range(len(names)), strict=True))
        }
    curves, Y = {}, Y.copy()
    for stem, members in families.items():
        places, columns = (np.array(part) for part in zip(*sorted(members), strict=True))
        is_named = all(curve_and_position(names[j]) for j in columns)
        bridged = np.array([_resampled(places, row, places) for row in Y[:, columns]])
        is_curve = is_named or positions is not None or _looks_like_curve(bridged)
        if is_named and len(twins := np.flatnonzero(np.diff(places) == 0)):
            first, second = (names[j] for j in columns[twins[0] :][:2])
            raise InputError(
                f"The columns {first!r} and {second!r} are at the same position. Remove one."
            )
        if is_curve and len(columns) > 1 and np.diff(places).all() and stem not in names:
            curves[stem], Y[:, columns] = Curve(columns, places, is_named), bridged
    return Outputs(list(names), Y, curves)


def of_runs(results: Sequence[Mapping[str, Any]], wanted: Sequence[str]) -> Outputs:
    """Collect a campaign's outputs, which are numbers and curves that may have different grids."""
    names: list[str] = []
    columns, curves = [], {}
    for name in wanted:
        values = [result.get(name) for result in results]
        if not any(isinstance(value, tuple) for value in values):
            numbers = [v if isinstance(v, float) and np.isfinite(v) else np.nan for v in values]
            names.append(name)
            columns.append(np.array(numbers)[:, None])
            continue
        traces = traces_of(name, values)
        grid = _common_grid([trace[0] for trace in traces if len(trace[0])])
        curves[name] = Curve(len(names) + np.arange(len(grid)), grid)
        names += [column_name(name, position) for position in grid]
        columns.append(np.array([_resampled(*trace, grid) for trace in traces]))
    return Outputs(names, np.hstack(columns), curves)


def traces_of(name: str, values: Sequence[Any]) -> list[tuple[Array, Array]]:
    """Each run's positions and values. They are empty for a run that lacks the curve."""
    given = [as_curve(name, value) if isinstance(value, tuple) else None for value in values]
    bare = {len(trace[1]) for trace in given if trace and trace[0] is None}
    grids = [trace[0] for trace in given if trace and trace[0] is not None]
    fitting = [grid for grid in grids if {len(grid)} == bare]
    if len(bare) > 1 or (bare and grids and not fitting):
        lengths = sorted({len(trace[1]) for trace in given if trace})
        raise InputError(
            f"The runs' curves {name!r} are ragged: they have from {lengths[0]} to {lengths[-1]} "
            "values, and some have no positions. Give each as (positions, values), or pad it with "
            "NaN."
        )
    usual = fitting[0] if fitting else np.arange(float(max(bare, default=0)))
    nothing = np.empty(0), np.empty(0)
    return [nothing if t is None else (usual if t[0] is None else t[0], t[1]) for t in given]


def _checked(positions: Any, n: int) -> list[float]:
    try:
        places = np.asarray(positions, dtype=float)
    except (TypeError, ValueError):
        places = np.empty(0)
    if places.shape != (n,) or not np.isfinite(places).all() or len(np.unique(places)) < n:
        raise InputError(f"positions must be {n} different numbers, one for each output.")
    return places.tolist()


def _looks_like_curve(Y: Array) -> bool:
    if Y.shape[1] < LEAST_FAMILY or len(Y) < 3:
        return False
    centred = np.ma.masked_invalid(Y).anom(axis=0).filled(0.0)
    sizes = np.linalg.norm(centred, axis=0)
    pairs = (sizes[1:] > 0) & (sizes[:-1] > 0)
    # Unlike a correlation, this also requires neighbours to vary by similar amounts.
    overlap = (centred[:, 1:] * centred[:, :-1]).sum(axis=0)[pairs]
    alike = 2 * overlap / (sizes[1:] ** 2 + sizes[:-1] ** 2)[pairs]
    return bool(pairs.any() and np.median(alike) > _ALIKE)


def _common_grid(grids: list[Array]) -> Array:
    """The runs' shared positions, or else quantiles of them over the range that most runs cover."""
    every, longest = np.concatenate(grids), max(map(len, grids))
    if len(union := np.unique(every)) <= longest:
        return union
    low, high = (np.sort([grid[k] for grid in grids]) for k in (0, -1))
    low, high = low[len(low) // 2], high[(len(high) - 1) // 2]
    size = max(min(2 * longest, _MOST_POSITIONS), min(map(len, grids)))
    inside = every[(low <= every) & (every <= high)]
    places = np.quantile([low, *inside, high], np.linspace(0, 1, size))
    return np.unique([float(f"{place:.12g}") for place in places])


def _resampled(positions: Array, values: Array, grid: Array) -> Array:
    """A run's values on a grid. They are NaN beyond its ends, and across a long hole."""
    seen = ~np.isnan(values)
    if seen.sum() < 2:
        return values if positions is grid else np.full(len(grid), np.nan)
    if seen.all():
        slack = 1e-9 * np.ptp(positions)
        inside = (positions[0] - slack <= grid) & (grid <= positions[-1] + slack)
        return np.where(inside, np.interp(grid, positions, values), np.nan)
    known, steps = positions[seen], np.diff(positions[seen])
    after = np.clip(np.searchsorted(known, grid), 1, len(known) - 1)
    around = np.maximum(np.append(steps[1:], 0), np.append(0, steps[:-1]))
    bridged = (steps <= _BRIDGED * np.maximum(around, np.median(steps)))[after - 1]
    found = np.interp(grid, known, values[seen], left=np.nan, right=np.nan)
    return np.where(bridged | np.isin(grid, known), found, np.nan)
