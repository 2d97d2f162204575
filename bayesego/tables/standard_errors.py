"""The column that holds each result's standard error."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.space.numerals import read_numeral
from bayesego.space.outputs import error_name
from bayesego.tables.names import find, fold, match, stem
from bayesego.tables.points import refuse
from bayesego.tables.table import Table

_WORD = r"(se|sem|sd|std|stdev|stddev|stderr|stderror|standarderror|unc|uncertainty)"


def looks_like_error(name: str, of: Sequence[str]) -> bool:
    """Whether a column is named as the error of one of those, as keff_se is of keff."""
    if any(fold(name) == fold(error_name(other)) for other in of):
        return True
    results = "|".join(re.escape(stem(other)) for other in of if other != name and stem(other))
    in_words = re.search(r"\w[\s_.]+\w", name)  # "dose" is no error of "do"
    pattern = rf"({results}){_WORD}|{_WORD}({results})"
    return bool(results and in_words and re.fullmatch(pattern, stem(name)))


def error_source(table: Table, error: Any) -> Any:
    """A column's name as the table spells it, or else numbers."""
    if not isinstance(error, str):
        return error
    numeral = None if match(error, table.names) else read_numeral(error)
    return numeral.value if numeral else find(error, table.names)


def read_errors(table: Table, source: Any, done: Array, all_rows: Array) -> Array:
    """An error for each row that is done, and NaN for the others.

    An array has one for each of `all_rows`, the rows before any were skipped.
    """
    errors = np.full(len(done), math.nan)
    if isinstance(source, str):
        finished = table.subset(done)
        errors[done] = finished.numbers(source)
        wrong = ~(np.isfinite(errors) & (errors >= 0))[done]
        refuse(finished, source, wrong, "is no standard error. Give 0 or more for each result.")
        return errors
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
