"""The rows of an xlsx workbook, as text."""

import io
import os
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from bayesego.errors import MAX_FILE_BYTES, MAX_ROWS, InputError, unknown
from bayesego.tables.cells import Row, as_cell, is_number, too_many_rows
from bayesego.tables.layout import HEAD_ROWS

LAST_ROW = 2**20  # of any sheet that Excel can make
_MAX_SHEET_BYTES = 10 * MAX_FILE_BYTES  # sheets are streamed, and their XML is wordy
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, NotImplementedError),
    *(KeyError, IndexError, ValueError, TypeError, SyntaxError),
)

# What XML forbids or alters. A workbook spells such a character _xHHHH_ (ECMA-376, ST_Xstring).
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9a-fA-F]{4})")
_ESCAPE = re.compile(r"_x(00[01][0-9A-F]|005F|FFF[EF])_")


def escape(text: str) -> str:
    """Text as a workbook's XML can hold it."""
    text = text.encode(errors="replace").decode()  # a lone surrogate cannot be encoded
    return _UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", text)


def _unescape(text: str) -> str:
    return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text) if "_x" in text else text


def split_sheet(path: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """Split "book.xlsx#Sheet" into the file and the sheet."""
    found = re.fullmatch(r"(.+\.xls[xm])#(.+)", os.fspath(path), re.IGNORECASE)
    return (Path(found[1]), found[2]) if found and not Path(path).exists() else (Path(path), None)


def is_workbook(content: bytes, source: str) -> bool:
    """Tell by the content, since files are often misnamed."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{source} is an old or password-protected Excel file. Save it as plain xlsx or CSV."
        )
    return content.startswith(b"PK\x03\x04")


def read_sheet(content: bytes, name: str | None, source: str, notes: list[str]) -> Iterator[Row]:
    """Return the non-empty rows of the named sheet, or of the first with a table of numbers."""
    from openpyxl import load_workbook

    with _reading(source), warnings.catch_warnings(action="ignore"):  # about dropped styles
        _check_size(content, source)
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if name is None:
            name = max(sheets, key=lambda title: _sheet_rank(sheets[title], source))
            if len(sheets) > 1:
                notes.append(f"Read the sheet {name!r}. For another, write {source}#SHEET.")
    for title, sheet in sheets.items():
        if title.casefold() == name.casefold():
            return _rows(sheet, source)
    raise unknown("sheet", name, sheets)


@contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(
            f"{source} is not an xlsx workbook, or is damaged. Save it again as xlsx or CSV."
        ) from None


def _check_size(content: bytes, source: str) -> None:
    """Refuse from the raw XML what would take long or much memory to parse."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = [part for part in archive.infolist() if part.filename.endswith((".xml", ".rels"))]
        sheets = [part for part in parts if Path(part.filename).parent.name == "worksheets"]
        for part in parts:
            limit = _MAX_SHEET_BYTES if part in sheets else MAX_FILE_BYTES
            if part.file_size > limit:
                raise InputError(
                    f"A part of {source} unpacks to over the limit of {limit >> 20} MB. "
                    "Save the runs alone as CSV."
                )
        if len(sheets) == 1:
            with archive.open(sheets[0]) as stream:
                filled = 0
                while block := stream.read(2**20):
                    filled += block.count(b"</v></c></row>")
                    if filled > MAX_ROWS + HEAD_ROWS:
                        raise too_many_rows(source)


def _sheet_rank(sheet: Any, source: str) -> tuple[bool, int]:
    """Rank a cover sheet or a short list of settings below a sheet of runs."""
    counts = [sum(map(is_number, row.cells)) for row in islice(_rows(sheet, source), 50)]
    return sheet.sheet_state == "visible", min(sum(n for n in counts if n > 1), 12) + any(counts)


def _rows(sheet: Any, source: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state them wrongly
    with _reading(source):
        for number, values in enumerate(islice(sheet.values, LAST_ROW), start=1):
            cells = [_unescape(as_cell(value)) for value in values]
            if any(cells):
                yield Row(number, cells)
