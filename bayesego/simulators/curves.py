"""Reading a curve from a program's output table, of any length and with fields that may touch."""

import codecs
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.errors import MAX_FILE_BYTES, MAX_ROWS, InputError, RunFailed
from bayesego.space import fields
from bayesego.space.outputs import MAX_VALUES
from bayesego.tables.layout import HEAD_ROWS
from bayesego.tables.names import find
from bayesego.tables.table import Table, open_table
from bayesego.tables.workbook import is_workbook

_NEGLIGIBLE = 1e-4  # thinning may lower a peak by this fraction of the curve's range


def read_curve(name: str, path: Path, column: str | int, along: str | int | None) -> Any:
    """Return a column's values or, if `along` is given, the positions and the values."""
    columns = [column] if along is None else [along, column]
    try:
        tables = _tables(path, column if isinstance(column, str) else None)
        curve = np.hstack([[_numbers(table, each) for each in columns] for table in tables])
    except InputError as error:
        raise RunFailed(f"no curve for {name}: {error}") from None
    if (~np.isnan(curve[-1])).sum() < 2 or np.isnan(curve[:-1]).any():
        raise RunFailed(f"{name} has under 2 values, or lacks a position, in {path.name}")
    if len(curve[-1]) > MAX_VALUES:
        warnings.warn(f"{name} has over {MAX_VALUES:,} values, and was thinned.", stacklevel=1)
        curve = curve[:, _thinned(curve[-1])]
    return curve[0] if along is None else tuple(curve)


def _numbers(table: Table, column: str | int) -> Array:
    if isinstance(column, str):
        return table.numbers(find(column, table.names))
    if column > len(table.names):
        raise InputError(f"It has only {len(table.names)} column(s).")
    return table.numbers(table.names[column - 1])


def _thinned(values: Array) -> Array:
    """Select evenly spaced rows, the last row, and any peaks that those would miss.

    An adaptive solver takes more time steps than a curve needs. Runs with the same number of rows
    keep the same rows where possible, so that they share a grid.
    """
    stride = -(-len(values) // (MAX_VALUES - 3))
    rows = np.append(np.arange(0, len(values), stride), len(values) - 1)
    negligible = _NEGLIGIBLE * (np.nanmax(values) - np.nanmin(values))
    for signed in (values, -values):
        peak = np.nanargmax(signed)
        if not (signed[rows] >= signed[peak] - negligible).any():
            rows = np.append(rows, peak)
    return np.unique(rows)


def _tables(path: Path, expected: str | None) -> Iterator[Table]:
    """Yield the table in pieces that are each within the limits on a table's size."""
    with path.open("rb") as stream:
        start = stream.read(4096)
    if is_workbook(start, str(path)):
        yield open_table(path, expected=expected)
        return
    # Latin-1 keeps each byte as it is, and leaves the true encoding to the table reader.
    is_wide = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    encoding = "utf-16" if is_wide else "latin-1"
    with path.open(encoding=encoding, errors="replace") as stream:
        lines = (line.rstrip("\n") for line in stream)
        head = list(islice(lines, HEAD_ROWS))
        # Using half the limit leaves room for the spaces that are inserted between fields.
        most = min(MAX_ROWS, MAX_FILE_BYTES // 2 // max([1, *map(len, head)]))
        n_lines = max(most - len(head), HEAD_ROWS)
        yield _parsed(head + list(islice(lines, n_lines)), path, encoding, expected)
        # Each later piece is read below the same head, and so with the same layout.
        while piece := list(islice(lines, n_lines)):
            table = _parsed(head + piece, path, encoding, expected)
            yield table.subset(table.rows > len(head))


def _parsed(lines: list[str], path: Path, encoding: str, expected: str | None) -> Table:
    """Parse some lines of a file as a table, from a copy in which the fields are separated."""
    repaired = map(fields.with_exponent_letters, fields.separated(lines, path.name))
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, path.name)).write_text("\n".join(repaired), encoding=encoding)
        try:
            table = open_table(copy, expected=expected)
        except InputError as error:
            raise InputError(str(error).replace(str(copy), str(path))) from None
    return replace(table, source=str(path))
