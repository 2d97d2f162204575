"""Finding the rows of a table whose results are penalty values or error codes."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Literal

import numpy as np

from bayesego._types import Array
from bayesego._wording import argument
from bayesego.errors import InputError
from bayesego.space.derivatives import is_derivative
from bayesego.space.outputs import curve_and_position
from bayesego.space.penalties import are_unmistakable, least_penalty, penalties_among
from bayesego.tables.families import LEAST_FAMILY, family_of
from bayesego.tables.layout import rows_text
from bayesego.tables.table import Table

# With "codes", a value such as 1e7 is left for the campaign to judge, since it knows whether high
# values are good.
Screening = Literal["all", "codes", "none"]

_SHORT_CODES = (-1.0, -9.0, -99.0)
_MOST_WITNESSES = 50
_MARK = "If those runs failed, put NaN in its place."


def set_aside_penalties(
    table: Table,
    results: Mapping[str, Array],
    status: Array,
    inputs: Collection[str],
    screening: Screening,
) -> None:
    """Mark the runs with penalties as failed in `status`, and put NaN in their `results`."""
    if screening == "none":
        return
    remedy = f" If it is a real result, pass {argument('keep_penalties', True)}."

    def fail(rows: Array, what: str) -> None:
        if rows.any():
            status[rows] = "failed"
            table.warn(
                f"Took {what} for a penalty, and counted {rows_text(table.rows[rows])} as "
                "failed." + remedy
            )
            for values in results.values():
                values[rows] = np.nan

    groups = _groups(results)
    for value, rows, gaps in _shared_values(table, results, inputs, status == "done"):
        what = f"{value:g} in {len(gaps):,} outputs at once"
        if _are_codes(np.array(value)) and gaps.max() > 0.5:
            fail(rows, what)
        elif gaps.min() > 1 and len(groups) == len(results):
            table.warn(f"Kept {what}, in {rows_text(table.rows[rows])}. {_MARK}")
    for group, names in groups.items():
        Y = np.column_stack([results[name] for name in names])
        if len(names) > 1 and (padding := _padding(Y)).any():
            what = f"{_listed(Y[padding])} in the curve {group!r}"
            Y[padding] = np.nan
            fail(padding.any(axis=1) & np.isnan(Y).all(axis=1), what)
            if (partly := padding.any(axis=1) & (status != "failed")).any():
                table.warn(f"Took {what} for missing values, in {rows_text(table.rows[partly])}.")
            for name, cells in zip(names, padding.T, strict=True):
                results[name][cells] = np.nan
        level = _level(Y)
        found = penalties_among(level) & (are_unmistakable(level) | (screening == "all"))
        fail(found, f"{group!r} of {_listed(level[found])}")
        if screening == "all":
            _warn_of_plateau(table, group, np.where(status == "done", level, np.nan))


def _are_codes(y: Array) -> Array:
    """The values that are codes if several outputs of a run share them."""
    return np.isin(y, _SHORT_CODES) | are_unmistakable(y)


def _groups(names: Collection[str]) -> dict[str, list[str]]:
    """The columns of each curve, and each other column alone."""
    families = defaultdict(list)
    for name in names:
        families[family[0] if (family := family_of(name)) else name].append(name)
    groups: dict[str, list[str]] = {}
    for stem, members in families.items():
        is_curve = len(members) >= LEAST_FAMILY or all(map(curve_and_position, members))
        groups |= {stem: members} if is_curve else {name: [name] for name in members}
    return groups


def _level(Y: Array) -> Array:
    """Each row's mean, by which a campaign judges a curve too. NaN if the row is empty."""
    counts = np.isfinite(Y).sum(axis=1)
    return np.where(counts, np.nansum(Y / np.maximum(counts, 1)[:, None], axis=1), np.nan)


def _padding(Y: Array) -> Array:
    """Find the cells of curves that hold an error code, as a solver writes after it stops."""
    codes = are_unmistakable(Y)
    if not codes.any():
        return codes
    rest = Y[~codes & np.isfinite(Y)]
    sample = np.quantile(rest, np.linspace(0, 1, 101)) if len(rest) else rest
    values = np.unique(Y[codes])
    return np.isin(Y, values[penalties_among(np.append(values, sample))[: len(values)]])


def _shared_values(
    table: Table, results: Mapping[str, Array], inputs: Collection[str], done: Array
) -> Iterator[tuple[float, Array, Array]]:
    """Yield each value that some runs have in all `results`, and in at least two outputs.

    Each comes with a mask of those runs, and with its distance from each output's other values, in
    units of their range. Numeric columns that were not requested count as outputs too.
    """
    columns = list(results.values())
    unused = [n for n in table.names if n not in results and n not in inputs]
    for name in [n for n in unused if not is_derivative(n)][-_MOST_WITNESSES:]:
        with suppress(InputError):
            columns += [table.numbers(name)] if table.is_numeric(name) else []
    Y = np.column_stack(columns)
    same = Y[:, :1] == Y
    alike = done & same[:, : len(results)].all(axis=1) & (same.sum(axis=1) > 1)
    values = np.unique(Y[alike, 0])
    coded = alike & _are_codes(Y[:, 0])
    # Many such values come from a column that repeats another, as the best so far does.
    for value in values.tolist() if len(values) <= 3 else np.unique(Y[coded, 0]).tolist():
        rows = alike & (Y[:, 0] == value)
        if len(others := Y[done & ~coded & ~rows]) < 3:
            continue
        real = others[:, same[rows].all(axis=0) & np.isfinite(others).any(axis=0)]
        low, high = np.nanmin(real, axis=0), np.nanmax(real, axis=0)
        with np.errstate(all="ignore"):
            gaps = np.nan_to_num(np.maximum(low - value, value - high) / (high - low))
        # On a coarse grid, such as -1, 0, 1, 2, a gap or a change of sign is no evidence.
        is_fine = (np.diff(np.sort(real, axis=0), axis=0) > 0).sum(axis=0) >= 3
        is_positive = (low > 0) | ((low == 0) & (real % 1 > 0).any(axis=0))
        if len(gaps) > 1:
            yield (
                value,
                rows,
                np.where(is_fine, np.where(is_positive & (value < 0), np.inf, gaps), 0),
            )


def _warn_of_plateau(table: Table, name: str, y: Array) -> None:
    """Warn of an outlying value, such as -1 or 5000, that is kept as it may be a real plateau."""
    known = y[~np.isnan(y)]
    values = [side * least_penalty(side * known, len(known)) for side in (1, -1)]
    positive = known[known >= 0]
    if len(np.unique(positive)) > 3 and (known == -1).sum() == (known < 0).sum() > 1:
        values.append(-1.0)
    for value in values:
        if (rows := y == value).sum() > 1:
            table.warn(
                f"Kept {name!r} of {value:g} in {rows_text(table.rows[rows])}, which lies apart "
                f"from the other results. {_MARK}"
            )


def _listed(values: Array) -> str:
    distinct = [f"{value:.10g}" for value in np.unique(values)]
    return " and ".join(distinct) if len(distinct) < 3 else f"{distinct[0]} to {distinct[-1]}"
