"""The column that holds each result's standard error."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.space.numerals import Numeral, read_numeral
from bayesego.space.outputs import column_name, curve_and_position, error_name, filled
from bayesego.tables.names import find, fold, match, stem
from bayesego.tables.points import refuse
from bayesego.tables.table import Table
from bayesego.tables.units import difference_factor, last_word

_WORDS = (
    *("se", "sem", "sd", "std", "stdev", "stddev", "stderr", "stderror", "standarderror"),
    *("unc", "uncertainty"),
)


def looks_like_error(name: str, of: Sequence[str]) -> bool:
    """Whether a column is named as the error of one of those, as keff_se is of keff."""
    if fold(name).startswith("se("):
        return any(fold(name) == fold(exported_error(other)) for other in of)
    if not re.search(r"\w[\s_.]+\w", name):  # "dose" is not the error of "do"
        return False
    key = stem(name)
    rests = {key.removeprefix(word) for word in _WORDS} | {
        key.removesuffix(word) for word in _WORDS
    }
    rests -= {key, ""}
    return bool(rests) and any(stem(other) in rests for other in of if other != name)


def exported_error(column: str) -> str:
    """The column in which a campaign's export has the errors of another."""
    curve = curve_and_position(column)
    return column_name(error_name(curve[0]), curve[1]) if curve else error_name(column)


def error_source(table: Table, error: Any) -> Any:
    """A column's name as the table spells it, or else numbers. "2 mm" keeps its unit."""
    if not isinstance(error, str) or error in table.columns:
        return error
    numeral = None if match(error, table.names) else read_numeral(error)
    if numeral is None:
        return find(error, table.names)
    return numeral if numeral.unit else numeral.value


def error_factor(table: Table, error: str | Numeral, result: str) -> float | Array:
    """What to multiply a column of errors, or one error, by to have it in the result's unit.

    An error in percent of a result in another unit is relative, so each row has its own factor.
    """
    target = table.unit(result)
    if isinstance(error, Numeral):
        what, unit, as_fraction = "the error", error.unit, error.unit == "%"
    elif error == exported_error(result):
        return 1.0
    else:
        what, unit, as_fraction = repr(error), table.unit(error), table.unit_of_cells(error) == "%"
        words = last_word(error), last_word(result)
        if difference_factor(unit or words[0], target or words[1]) and all(words):
            unit, target = unit or words[0], target or words[1]
    # Cells such as 45% are read as fractions.
    scale = (100 if as_fraction else 1) / (100 if table.unit_of_cells(result) == "%" else 1)
    if unit == "%" and not target and not as_fraction:
        raise InputError(
            f"{what} is in %, and {result!r} has no unit, so it may be relative or absolute. "
            "Give both columns their unit in brackets, or convert the errors."
        )
    if unit == "%" and "%" not in target:
        table.note(f"Took {what} as a percentage of {result!r}.")
        return np.abs(table.numbers(result)) * (1 if as_fraction else 0.01)
    if not unit or not target:
        return 1.0
    factor = 1.0 if unit == "%" else difference_factor(unit, target)
    if factor is None:
        raise InputError(
            f"The units do not match: {what} is in {unit}, and {result!r} is in {target}. "
            f"Convert the errors to {target}, and give them that unit."
        )
    if factor != 1:
        table.note(f"Converted {what} from {unit} to {target}.")
    return factor * scale


def read_exported_errors(table: Table, result: str, done: Array) -> Array | None:
    """The errors that an export has for a result, with gaps filled as its campaign fills them."""
    column = exported_error(result)
    stated = done & ~table.is_blank(column)
    if not stated.any():
        return None
    errors = read_errors(table, column, stated, table.rows)
    if (stated != done).any():
        table.note(
            "A result without a standard error is given the root mean square of the other errors."
        )
        errors[done] = 0.0 if (typical := filled(errors[done])) is None else typical
    return errors


def read_errors(
    table: Table, source: Any, done: Array, all_rows: Array, of: str | None = None
) -> Array:
    """An error for each row that is done, and NaN for the others.

    An array has one for each of `all_rows`, the rows before any were skipped. Errors with a unit
    are converted to that of the column `of`.
    """
    errors = np.full(len(done), math.nan)
    if isinstance(source, str | Numeral):
        finished = table.subset(done, [n for n in (source, of) if isinstance(n, str)])
        factor = 1.0 if of is None else error_factor(finished, source, of)
    if isinstance(source, str):
        errors[done] = finished.numbers(source) * factor
        wrong = ~(np.isfinite(errors) & (errors >= 0))[done]
        refuse(finished, source, wrong, "is not a standard error. Give 0 or more for each result.")
        return errors
    if isinstance(source, Numeral):
        errors[done] = source.value * factor
        source, all_rows = errors, table.rows
    try:
        given = np.broadcast_to(np.asarray(source, dtype=float).squeeze(), len(all_rows))
    except (TypeError, ValueError):
        raise InputError(
            f"error must be a column's name, a number, or a number for each of the "
            f"{len(all_rows):,} rows."
        ) from None
    errors[done] = given[np.isin(all_rows, table.rows[done])]
    if len(wrong := errors[done & ~(np.isfinite(errors) & (errors >= 0))]):
        raise InputError(f"error holds {wrong[0]:g}. Give 0 or more for each result.")
    return errors
