"""Writing tables in which every number reads back exactly and no text is a formula."""

import csv
import io
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from bayesego._files import replacing

# Text that already starts with apostrophes gains one more, so that `unguard` is exact.
_FORMULA = re.compile(r"'*(\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n])")
_SIGNED_NUMBER = re.compile(r"[+-](\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?")
# A spreadsheet that splits on semicolons or tabs would start a new cell there, quoted or not.
_INNER_FORMULA = re.compile(r"(?<=[;\t\n\r])(?='*[ \"]*[=+\-@])")
_INNER_GUARD = re.compile(r"(?<=[;\t\n\r])'(?='*[ \"]*[=+\-@])")


def write_csv(
    frame: pd.DataFrame, target: str | os.PathLike[str] | TextIO, *, delimiter: str = ","
) -> None:
    """Write a frame, without its index, to a path or a text stream.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which
    `read_table` takes off again. A file already at the path survives a failure.
    """
    if isinstance(target, str | os.PathLike):
        text = io.StringIO()
        write_csv(frame, text, delimiter=delimiter)
        content = text.getvalue()
        with replacing(target) as stream:
            # Without a byte-order mark, Excel reads UTF-8 in the local code page.
            stream.write(content.encode("utf-8" if content.isascii() else "utf-8-sig", "replace"))
        return
    writer = csv.writer(target, delimiter=delimiter, lineterminator="\n")
    for row in _rows(frame):
        writer.writerow([guard(cell) if isinstance(cell, str) else cell for cell in row])


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a workbook, TSV or else CSV, as the name of the file asks."""
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx":
        _write_workbook(frame, path)
    else:
        write_csv(frame, path, delimiter="\t" if suffix == ".tsv" else ",")


def guard(text: str) -> str:
    """Keep a spreadsheet from running the text."""
    text = _INNER_FORMULA.sub("'", text.replace("\r\n", "\n").replace("\r", "\n"))
    return f"'{text}" if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text) else text


def unguard(text: str) -> str:
    """Undo `guard`."""
    text = _INNER_GUARD.sub("", text)
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _rows(frame: pd.DataFrame) -> Iterator[list[Any]]:
    yield [str(name) for name in frame.columns]
    for row in frame.itertuples(index=False, name=None):
        yield [_plain(value) for value in row]


def _plain(value: Any) -> str | float | None:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, int | float):
        return None if value != value else value
    return str(value)


def _write_workbook(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet()

    def cell(value: str | float | None) -> Any:
        if isinstance(value, float) and np.isfinite(value):
            text, kind = repr(value), "n"  # openpyxl would keep only 16 digits
        elif isinstance(value, str | float):
            text, kind = ILLEGAL_CHARACTERS_RE.sub(" ", str(value)), "s"
        else:
            return value
        made = WriteOnlyCell(sheet, text)
        made.data_type = kind  # text that starts with "=" would otherwise be a formula
        return made

    for row in _rows(frame):
        sheet.append([cell(value) for value in row])
    with replacing(path) as stream:
        book.save(stream)
