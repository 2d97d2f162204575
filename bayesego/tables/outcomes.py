"""Deciding whether each row of a table is done, failed or pending, for every command."""

import re
from collections.abc import Callable, Collection, Sequence
from difflib import get_close_matches

import numpy as np

from bayesego._types import Array
from bayesego.tables.cells import is_failure, is_pending, is_under_way
from bayesego.tables.names import stem
from bayesego.tables.table import Table

_STATUS = re.compile(r"(run|job|trial|case|sim|simulation|solver|exit)*(status|state)")
_STATUS_WORDS = ("failed", "crashed", "aborted", "discarded", "running")
_REMEDY = (
    "Correct the cell: leave it empty for a pending run, or write NaN for a failed one. Write a "
    "censored result with its bound, as in <0.01."
)


def read_outcomes(
    table: Table, results: Sequence[str], inputs: Collection[str]
) -> tuple[dict[str, Array], Array]:
    """The numbers in the columns `results`, and each row's status: done, failed or pending."""
    taken = {*inputs, *results}
    _refuse_misspelt_status(table, taken)
    failed = said_to_fail(table, taken)
    # A DataFrame has only NaN for an awaited result, so its status column must say "pending".
    announced = _stated(table, taken, lambda cell: bool(cell) and is_pending(cell))
    pending, values = np.zeros(len(failed), dtype=bool), {}
    # A crashed program may leave anything for its result: 0, or its last message.
    rest = table.subset(~failed) if failed.any() else table
    for name in results:
        values[name] = np.full(len(failed), np.nan)
        values[name][~failed] = rest.numbers(name, _REMEDY)
    lost = failed.copy()
    for name in results:
        gaps = np.isnan(values[name])
        waiting = _where(table.columns[name], is_pending, gaps) | (gaps & announced)
        pending, lost = pending | waiting, lost | (gaps & ~waiting)
    # A number beside "pending" is a filled-in export, but one beside "running" is provisional.
    gave = np.isfinite(list(values.values())).any(axis=0) if values else True
    early = _stated(table, taken, is_under_way) & gave & ~lost
    if early.any():
        table.warn(
            f"{early.sum()} row(s) have a result, but a status that says they have not ended, so "
            "they count as pending. If the result is final, change the status to done."
        )
        pending |= early
        for column in values.values():
            column[early] = np.nan
    status = np.where(lost, "failed", np.where(pending, "pending", "done"))
    return values, status.astype(object)


def needs_error(table: Table, source: object, sides: Array | None) -> Array:
    """Which rows must have a standard error in `source`. A censored one may leave it empty."""
    if sides is None or not isinstance(source, str):
        return np.ones(len(table.rows), dtype=bool)
    return (sides == 0) | ~table.is_blank(source)


def said_to_fail(table: Table, taken: Collection[str] = ()) -> Array:
    """The rows that a status column calls failed. `taken` are columns with another role."""
    return _stated(table, taken, is_failure)


def unfinished_rows(table: Table) -> Array:
    """The rows that a status column says have failed, have not ended, or are not to be used."""
    return _stated(table, (), lambda cell: bool(cell) and (_is_not_done(cell) or is_pending(cell)))


def discarded(table: Table, taken: Collection[str] = ()) -> Array:
    """The rows that a status column says are not to be used."""
    return _stated(table, taken, _is_discarded)


def _refuse_misspelt_status(table: Table, taken: Collection[str]) -> None:
    """Refuse a status such as "fialed", which would let a failed row count as a result."""
    for name, cells in table.columns.items():
        if name in taken or not _STATUS.fullmatch(stem(name)):
            continue
        for cell in dict.fromkeys(cells.tolist()):
            key = cell.casefold()
            near = get_close_matches(key, _STATUS_WORDS, n=1, cutoff=0.85)
            near += [word for word in _STATUS_WORDS if sorted(word) == sorted(key)]
            if near and not (_is_not_done(cell) or is_pending(cell)):
                place = cells.tolist().index(cell)
                raise table.error(
                    place, name, f"{cell!r} is not a status. Did you mean {near[0]!r}?"
                )


def _is_discarded(cell: str) -> bool:
    return cell.strip().casefold() == "discarded"


def is_status(table: Table, name: str) -> bool:
    """Whether a column holds the status of runs, unlike a `state` that is solid or liquid."""
    return bool(_STATUS.fullmatch(stem(name)) and _where(table.columns[name], _is_not_done).any())


def _is_not_done(cell: str) -> bool:
    return is_failure(cell) or is_under_way(cell) or _is_discarded(cell)


def _stated(table: Table, taken: Collection[str], test: Callable[[str], bool]) -> Array:
    """The rows in which a status column, other than those `taken`, passes a test."""
    found = np.zeros(len(table.rows), dtype=bool)
    for name, cells in table.columns.items():
        if name not in taken and _STATUS.fullmatch(stem(name)):
            found |= _where(cells, test)
    return found


def _where(cells: Array, test: Callable[[str], bool], among: Array | None = None) -> Array:
    found = np.ones(len(cells), dtype=bool) if among is None else among.copy()
    texts = cells[found].tolist()
    verdicts = {text: test(text) for text in set(texts)}
    found[found] = [verdicts[text] for text in texts]
    return found
