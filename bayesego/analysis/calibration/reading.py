"""Reading measurements in any form. Every row and column is used, or reported as unused."""

import dataclasses
import itertools
import numbers
import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego._wording import listing
from bayesego.analysis.calibration.observed import Observed, Simulated, refuse_other_unit
from bayesego.analysis.calibration.stated_errors import stated_errors
from bayesego.errors import InputError
from bayesego.space import Space
from bayesego.space.numerals import Numeral
from bayesego.space.outputs import as_curve, curve_and_position, error_name
from bayesego.tables.layout import rows_text
from bayesego.tables.names import find, match, match_each, stem
from bayesego.tables.outcomes import discarded, is_status, read_outcomes
from bayesego.tables.points import refuse_misspelt, values_of
from bayesego.tables.roles import could_be_response, why_not_input
from bayesego.tables.standard_errors import (
    error_factor,
    error_source,
    exported_error,
    looks_like_error,
)
from bayesego.tables.table import Table, open_table, table_of

_LEAST_ALONG = 5  # rows needed at one setting before a column can be taken as positions
_SMOOTHER = 0.75  # sorting by the positions leaves at most this share of a curve's total variation
_ERROR_WORDS = {"error", "err", "se", "sd", "std", "sigma", "stderr", "uncertainty"}
_ENTRY = ["output", "label", "value", "position", "place", "row", "error"]


def read_observed(
    observed: Any,
    space: Space,
    error: Any,
    along: str | None = None,
    simulated: Simulated | None = None,
) -> Observed:
    """Check measurements against the inputs, and against the outputs if those are known yet."""
    if isinstance(observed, Observed):
        return observed if simulated is None else observed.given(simulated)
    found = _read(observed, space, error, along, simulated)
    if simulated is not None:
        return found
    _refuse_swapped_letters(found, space)
    alternatives = {}
    for scalars, curves in itertools.product([[], [found.guessed_error or ""]], [[], [""]]):
        other = Simulated(scalars, curves)
        if (name := found.alternative_name(other)) and name not in alternatives:
            with suppress(InputError):  # the given errors rule out that interpretation
                alternatives[name] = dataclasses.asdict(_read(observed, space, error, along, other))
    return dataclasses.replace(found, alternatives=alternatives)


def _read(
    observed: Any, space: Space, error: Any, along: str | None, simulated: Simulated | None
) -> Observed:
    is_records = isinstance(observed, list) and observed and isinstance(observed[0], Mapping)
    if isinstance(observed, str | os.PathLike):
        found = _of_table(open_table(observed), space, error, along, simulated)
    elif isinstance(observed, pd.DataFrame) or is_records:
        found = _of_table(table_of(pd.DataFrame(observed)), space, error, along, simulated)
    elif hasattr(observed, "keys") and all(isinstance(key, str) for key in observed.keys()):  # noqa: SIM118
        found = _of_dict(dict(observed), space, error, along, simulated)
    else:
        found = _of_dict({"y": observed}, space, error, along, simulated)
    held = {name: [value] * len(found.values) for name, value in space.at_top().held.items()}
    if len(held | found.settings) == len(space.names):
        raise InputError(
            "The observed data give every input, so no parameter is left to calibrate. Leave out "
            "the columns of the inputs that are unknown."
        )
    return dataclasses.replace(found, settings=held | found.settings)


def _refuse_swapped_letters(observed: Observed, space: Space) -> None:
    """Refuse only anagrams of inputs. Before any run, another similar name may be an output."""
    for name in dict.fromkeys([*observed.outputs, observed.axis or ""]):
        letters = sorted(stem(name))
        alike = [
            n for n in space.names if n not in observed.settings and sorted(stem(n)) == letters
        ]
        refuse_misspelt([name], alike, "The observed data")


def _settings_among(columns: list[str], space: Space) -> dict[str, str]:
    """The column of each input that has one."""
    found = match_each(space.names, columns)
    for column in set(columns) - set(found.values()):
        refuse_other_unit(column, [name for name in space.names if name not in found])
    return found


def _assembled(
    entries: pd.DataFrame, settings: dict[str, list[Any]], error: Any, **rest: Any
) -> Observed:
    """The entries that have a value, with their errors. See `stated_errors` for their form."""
    used = entries[entries.value.notna()]
    if used.empty:
        raise InputError("The observed data hold no value of any output. Add the measurements.")
    errors, covariance = stated_errors(entries, error)

    def listed(values: Any, kind: type = float) -> list[Any]:
        return [None if pd.isna(value) else kind(value) for value in values]

    columns = listed(used.value), listed(used.position), listed(used.place, int), listed(errors)
    matrix = None if covariance is None else covariance.tolist()
    return Observed(used.output.tolist(), *columns, settings, matrix, **rest)


def _of_dict(
    given: dict[str, Any], space: Space, error: Any, along: str | None, simulated: Simulated | None
) -> Observed:
    columns = _settings_among(list(given), space)
    has_text = any(np.ndim(v) and isinstance(next(iter(v), 0), str) for v in _lists(given))
    is_rows = has_text or any(np.ndim(given[c]) for c in columns.values())
    if along or isinstance(error, str) or is_rows:
        lengths = {name: len(v) for name, v in given.items() if np.ndim(v)}
        if len(set(lengths.values())) > 1:
            raise InputError(
                f"The observed columns are ragged: their lengths are {lengths}. "
                "Give each a value for every row, with NaN where there is none."
            )
        # Series keep their own labels, by which pandas aligns them.
        frame = pd.DataFrame(given) if lengths else pd.DataFrame([given])
        found = _of_table(table_of(frame), space, error, along, simulated)
        return dataclasses.replace(found, is_table=False)
    rows: list[tuple[str, str, float, float | None, int | None]] = []
    for name in (name for name in given if name not in columns.values()):
        value = given[name]
        if isinstance(value, numbers.Real | None) or getattr(value, "shape", None) == ():
            curve, position = curve_and_position(name) or (name, None)
            rows.append((curve, name, np.nan if value is None else float(value), position, None))
            continue
        positions, values = as_curve(name, value, sort=False)
        for k, each in enumerate(values.tolist()):
            position, place = (None, k) if positions is None else (positions[k], None)
            rows.append((name, name, each, position, place))
    entries = pd.DataFrame(rows, columns=_ENTRY[:5]).reindex(columns=_ENTRY)
    entries["value"] = entries.value.where(np.isfinite(entries.value.astype(float)))
    n = int(entries.value.notna().sum())
    settings = {name: [space.inputs[name].check(given[c])] * n for name, c in columns.items()}
    missing = listing(entries.label[entries.value.isna()].unique())
    notes = [f"Left out {len(rows) - n} missing value(s) of {missing}."] if n < len(rows) else []
    return _assembled(entries, settings, error, notes=notes)


def _lists(given: dict[str, Any]) -> list[Any]:
    """The values that could be columns of a table, which excludes (positions, values) pairs."""
    return [v for v in given.values() if np.iterable(v) and not any(map(np.ndim, v))]


def _of_table(
    whole: Table, space: Space, error: Any, along: str | None, simulated: Simulated | None
) -> Observed:
    if not len(whole.rows):
        raise InputError(f"{whole.source} has a header but no rows. Add the measurements.")
    source = error_source(whole, error)
    common, axis = source if isinstance(source, str) else None, along and find(along, whole.names)
    columns = _settings_among([n for n in whole.names if n not in (common, axis)], space)
    ended = read_outcomes(whole, [], columns.values())[1] == "done"
    ended &= ~discarded(whole, columns.values())
    if not ended.any():
        raise InputError(
            f"The status of every row of {whole.source} says that it failed or has not finished. "
            "Clear the status of the rows that you want to use."
        )
    table = whole.subset(ended)
    others = [name for name in table.names if name not in (*columns.values(), common, axis)]
    outputs = {name for name in others if simulated is not None and simulated.has(name)}
    names = [name for name in others if name in outputs or _could_be_measured(table, name)]
    ignored = [name for name in others if name not in names and not is_status(whole, name)]
    own = _error_columns(table, names, outputs)
    names = [name for name in names if name not in own.values()]
    guessed = next((n for n in names if len(names) > 1 and _is_error(table, n, simulated)), None)
    names = [name for name in names if name != guessed]
    common = common or guessed
    absent = [name for name in space.names if name not in columns]
    refuse_misspelt(ignored, absent, table.source)
    if axis is None and (simulated is None or simulated.curves):
        curves = [n for n in names if simulated and match(n, simulated.curves, "output")]
        axis = _axis_among(table, names, list(columns.values()), outputs, curves)
        names = [name for name in names if name != axis]
        if axis is not None:
            table.note(f"Used {axis!r} as the positions along the curve.")
            refuse_misspelt([axis] if simulated else [], absent, table.source)

    values = np.full((len(whole.rows), len(names)), np.nan)
    for j, name in enumerate(names):
        values[ended, j] = table.numbers(name)
    filled = ~np.isnan(values).all(axis=1)
    table, errors = whole.subset(filled), np.full(values.shape, np.nan)
    # A number that is given as the argument replaces the columns.
    replaced = {n for n in own if _replaces(source, n)}
    for j, name in enumerate(names):
        column = source if isinstance(source, Numeral) else own.get(name, common)
        if column is not None and name not in replaced:
            errors[filled, j] = _errors_in(table, column, name)
    used_errors = [own.get(name, common) for name in names if name not in replaced]
    for column in dict.fromkeys(filter(None, [common, guessed, *own.values()])):
        if column not in used_errors:
            ignored.append(column)
        elif column != source:
            table.note(f"Used {column!r} as the measurements' standard deviation.")

    row, which = np.indices(values.shape).reshape(2, -1)
    labels = [curve_and_position(name) or (name, None) for name in names]
    positions = np.array([position for _, position in labels], dtype=float)[which]
    if axis is not None:
        for place in np.flatnonzero(np.isnan(table.numbers(axis)))[:1]:
            raise table.error(
                place, axis, "the position is missing. Fill it in, or delete the row."
            )
        positions[filled[row]] = table.numbers(axis).repeat(len(names))
    parts = [labels[j][0] for j in which], [names[j] for j in which], values.ravel(), positions
    rest = np.nan, whole.rows[row], errors.ravel()
    entries = pd.DataFrame(dict(zip(_ENTRY, [*parts, *rest], strict=True)))
    places = np.nonzero(~np.isnan(values[filled]))[0]
    settings = {
        n: values_of(table, c, space.inputs[n])[places].tolist() for n, c in columns.items()
    }
    if ignored:
        table.note(f"The column(s) {listing(map(repr, ignored), 20)} were not used.")
    left_out = {
        "the status says that they failed, have not finished or are discarded": ~ended,
        "they have no measured value": ended & ~filled,
    }
    unused = [
        f"Left out {rows_text(whole.rows[rows])} of the measurements: {reason}."
        for reason, rows in left_out.items()
        if rows.any()
    ]
    given = None if isinstance(source, str | Numeral) else source
    facts = {"axis": axis, "guessed_error": guessed, "unused": unused, "notes": list(table.notes)}
    return _assembled(entries, settings, given, is_table=True, **facts)


def _could_be_measured(table: Table, name: str) -> bool:
    return could_be_response(table, name) and why_not_input(table, name) != "an index"


def _error_columns(table: Table, names: list[str], outputs: set[str]) -> dict[str, str]:
    """For each column that has one, the column that is named as its error."""
    free = [name for name in names if name not in outputs]
    own = {n: c for n in names for c in {error_name(n), exported_error(n)}.intersection(free)}
    if len(names) < 50:
        # Until the outputs are known, time_error may be one of them. If it has negative values, it
        # is a residual.
        sizes = [c for c in free if not (table.numbers(c) <= 0).any()]
        spellings = {
            k: n for n in outputs for w in _ERROR_WORDS for k in (stem(n) + w, w + stem(n))
        }
        own = {spellings[stem(c)]: c for c in sizes if stem(c) in spellings} | own
        own |= {n: c for c in free for n in names if looks_like_error(c, [n])}
    return own


def _is_error(table: Table, name: str, simulated: Simulated | None) -> bool:
    """Whether a column with a name such as `sigma` holds the errors, and not an output."""
    if stem(name) not in _ERROR_WORDS:
        return False
    return not (simulated.has(name) if simulated else (table.numbers(name) < 0).any())


def _replaces(error: Any, name: str) -> bool:
    if isinstance(error, Mapping):
        return any(match(str(key), [name]) for key in error)
    return not isinstance(error, str | None)


def _errors_in(table: Table, error: str | Numeral, name: str) -> Array:
    """The errors of a column, in its unit."""
    if isinstance(error, Numeral):
        errors, column = np.full(len(table.rows), error.value), name
    else:
        errors, column = table.numbers(error), error
    errors = errors * error_factor(table, error, name)
    for row in np.flatnonzero(~(errors > 0) & ~np.isnan(table.numbers(name)))[:1]:
        raise table.error(row, column, "an error must be above zero. Correct the cell.")
    return errors


def _axis_among(
    table: Table, names: list[str], settings: list[str], outputs: set[str], curves: list[str]
) -> str | None:
    """The column of positions: the first that is sorted at each setting.

    If none is, the rows may be shuffled, so it is the column that sorts them into smooth curves.
    """
    if len(names) < 2 or len(table.rows) < _LEAST_ALONG or any(map(curve_and_position, names)):
        return None
    keys = [np.zeros(len(table.rows)), *(np.array(table.labels(name)) for name in settings)]
    for name in (name for name in names[:2] if name not in outputs):
        traces = [
            t
            for _, t in pd.Series(table.numbers(name))
            .dropna()
            .groupby([pd.Series(k) for k in keys])
        ]
        ordered = (t.is_monotonic_increasing or t.is_monotonic_decreasing for t in traces)
        if all(ordered) and min((t.nunique() for t in traces), default=0) >= _LEAST_ALONG:
            return name
    if not curves:
        return None
    rows = pd.DataFrame({name: table.numbers(name) for name in curves})

    def variation(order: Array) -> Array:
        steps = rows.iloc[order].groupby([k[order] for k in keys]).diff()
        return steps.abs().sum().to_numpy() + np.finfo(float).tiny

    as_given = variation(np.arange(len(rows)))
    shares = {
        name: (variation(np.argsort(table.numbers(name), kind="stable")) / as_given).max()
        for name in names
        if name not in outputs
    }
    return min((n for n in shares if shares[n] < _SMOOTHER), key=shares.__getitem__, default=None)
