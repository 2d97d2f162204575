"""Reading a curve from a table that a program wrote, however long and however tightly packed."""

import codecs
import re
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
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

_NOT_LETTERS = re.compile(r"nan|inf(?:inity)?|[^a-cf-pr-z]+", re.IGNORECASE)


def read_curve(name: str, path: Path, column: str | int, along: str | int | None) -> Any:
    """A column's values, or with `along` their positions and values."""
    try:
        table, was_thinned = _open(path, column if isinstance(column, str) else None)
        values = _numbers(table, column)
        positions = None if along is None else _numbers(table, along)
    except InputError as error:
        raise RunFailed(f"no curve for {name}: {error}") from None
    if (~np.isnan(values)).sum() < 2 or (positions is not None and np.isnan(positions).any()):
        raise RunFailed(f"{name} has under 2 values, or lacks a position, in {path.name}")
    rows = sorted(_evenly(len(values), MAX_VALUES))
    if was_thinned or len(rows) < len(values):
        warnings.warn(f"{name} has over {MAX_VALUES:,} values, and was thinned.", stacklevel=1)
    return values[rows] if positions is None else (positions[rows], values[rows])


def _numbers(table: Table, column: str | int) -> Array:
    if isinstance(column, str):
        return table.numbers(find(column, table.names))
    if column > len(table.names):
        raise InputError(f"It has only {len(table.names)} column(s).")
    return table.numbers(table.names[column - 1])


def _evenly(count: int, most: int) -> set[int]:
    """Evenly spaced rows and the last. An adaptive solver takes more steps than a curve needs."""
    stride = 1 if count <= most else -(-count // (most - 1))
    return {*range(0, count, stride), count - 1}


def _open(path: Path, expected: str | None) -> tuple[Table, bool]:
    """The table, from a copy whose fields are apart, and whether rows were left out."""
    with path.open("rb") as stream:
        start = stream.read(4096)
    if is_workbook(start, str(path)):
        return open_table(path, expected=expected), False
    # Latin-1 keeps each byte as it is, and leaves the true encoding to the table reader.
    is_wide = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    encoding = "utf-16" if is_wide else "latin-1"

    def read() -> Iterator[str]:
        with path.open(encoding=encoding, errors="replace") as stream:
            yield from (line.rstrip("\n") for line in stream)

    count = sum(1 for _ in read())
    is_long = count > MAX_ROWS or path.stat().st_size > MAX_FILE_BYTES
    lines = _thinned(read) if is_long else list(read())
    repaired = map(fields.with_exponent_letters, fields.separated(lines, path.name))
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, path.name)).write_text("\n".join(repaired), encoding=encoding)
        try:
            table = open_table(copy, expected=expected)
        except InputError as error:
            raise InputError(str(error).replace(str(copy), str(path))) from None
    return replace(table, source=str(path)), len(lines) < count


def _thinned(read: Callable[[], Iterator[str]]) -> list[str]:
    """Thin the rows, which are the lines with the commonest words, and keep the header."""
    counts = [fields.count_fields(line) for line in islice(read(), HEAD_ROWS)]
    n_fields = Counter(filter(None, counts)).most_common(1)[0][0] if any(counts) else 0
    first = counts.index(n_fields)

    def words(line: str) -> str | None:
        return _NOT_LETTERS.sub("", line) if re.search(r"\d", line) else None

    seen = Counter(map(words, islice(read(), first, None)))
    common = {key for key, n in seen.items() if n > MAX_VALUES and key is not None}
    chosen, row, kept = _evenly(sum(seen[key] for key in common), MAX_VALUES), -1, []
    for number, line in enumerate(read()):
        is_common = number >= first and words(line) in common
        row += is_common
        if row in chosen if is_common else line.strip():
            kept.append(line)
    return kept
