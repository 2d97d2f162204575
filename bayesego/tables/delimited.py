"""Splitting text into rows and cells, with whichever separator it uses."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from bayesego.errors import MAX_ROWS, InputError
from bayesego.space.fields import is_row, separated
from bayesego.tables.cells import Row, is_date, is_export, is_number, too_many_rows
from bayesego.tables.comment_headers import with_plain_header
from bayesego.tables.layout import (
    HEAD_ROWS,
    MAX_COLUMNS,
    comment_mark,
    first_rows,
    too_many_columns,
)

_SPACES, _WIDE_SPACES, _ONE_COLUMN = " ", "  ", "\0"
# In order of preference: a comma may also be a decimal mark, and a space part of a name.
_SEPARATORS = ("\t", ";", "|", ",", _SPACES, _WIDE_SPACES, _ONE_COLUMN)
_WORD = {
    _SPACES: re.compile(r'"([^"]*)"(?!\S)|([^ \t]+(?: [(\[][^\d()\[\]][^()\[\]]*[)\]](?!\S))?)'),
    _WIDE_SPACES: re.compile(r'"([^"]*)"(?!\S)|([^ \t]+(?: [^ \t]+)*)'),
}
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_FILLED_LINE = re.compile(r"^[ \t,;|]*+[^\n]", re.MULTILINE)
# A spreadsheet that opened a table as one column saves each line in quotation marks.
_QUOTED_LINES = re.compile(r'"[^"\n,;]+[,;][^"\n]+"\n"(?:[^"\n]|"")*+"$', re.MULTILINE)
_JOINT = re.compile(r"[\d.][+*-][\d.*NnIi]|\*[\d.+-]|\.\d*+(?:[EeDd][+-]\d++)?\.")
_LONGEST_LINE = 100 * MAX_COLUMNS


def read_delimited(text: str, source: str) -> tuple[Iterator[Row], str]:
    """Return the non-empty rows of a text, and its separator."""
    if text.count("\n") > MAX_ROWS:
        text = text.rstrip(" \t,;\n")  # a spreadsheet may save a million empty rows
        _check_length(text, source)
    if _QUOTED_LINES.match(text):
        text = re.sub(r'(?m)^"(.*)"$', lambda line: line[1].replace('""', '"'), text)
    text = with_plain_header(text, source)
    if exported := _export_separator(text):
        rows = _split_fields(_lines(text, source), exported, source, is_exact=True)
        return (row for row in rows if any(row.cells)), exported
    # Excel takes a first line such as "sep=;" for the separator.
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*(?=\n)', text, re.IGNORECASE):
        text, separator = text[declared.end() :], declared[1]
    else:
        filled = (line for line in _lines(text, source) if line.strip())
        head = first_rows(filled, lambda line: len(line) // 10)
        separator = max(_SEPARATORS, key=lambda candidate: _score(head, candidate))
        if separator in (*_WORD, _ONE_COLUMN) and _have_touching_fields(text):
            text, separator = "\n".join(separated(text.split("\n"), source)), _SPACES
    return _split(_lines(text, source), separator, source), separator


def _export_separator(text: str) -> str | None:
    """The separator of a campaign's export, whose names and reasons may hold any other."""
    if not (found := re.match(r"(?:run_)*id([,\t])(?:run_)*status\1", text)):
        return None
    with suppress(csv.Error):
        if is_export(next(csv.reader(_lines(text, ""), delimiter=found[1]))):
            return found[1]
    return None


def _have_touching_fields(text: str) -> bool:
    """Whether some row of a table without separators holds numbers that run together.

    A row with a word for each name above it holds none: its 0.5-1.0 is a label.
    """
    if not _JOINT.search(text):
        return False
    width = None
    for line in text.split("\n"):
        words = line.lstrip("#% ").split()
        joined = [word for word in words if _JOINT.search(word) and is_row(word)]
        joined = [word for word in joined if not (is_number(word) or is_date(word))]
        if words and not joined and not any(map(is_number, words)):
            width = len(words)
        elif joined and len(words) != width and not line.lstrip().startswith(("#", "%", "!")):
            return True
    return False


def _check_length(text: str, source: str) -> None:
    """Refuse a table that is plainly too long before any cell is made."""
    if next(islice(_FILLED_LINE.finditer(text), 2 * MAX_ROWS, None), None):
        raise too_many_rows(source)


def _lines(text: str, source: str) -> Iterator[str]:
    for found in _LINE.finditer(text):
        if found.end() - found.start() > _LONGEST_LINE:
            raise too_many_columns(source)
        yield found[0]


def _score(head: list[str], separator: str) -> float:
    """Score how much the lines look like a table: equal rows of numbers below a matching header."""
    if separator not in (_ONE_COLUMN, _SPACES) and not any(separator in line for line in head):
        return -1
    try:
        rows = [row.cells for row in islice(_split(head, separator, ""), HEAD_ROWS)]
    except InputError:
        return 0.5  # let the error be reported if nothing else fits
    body = [cells for cells in rows if not comment_mark(cells[0])] or rows
    numeric = [cells for cells in body if any(map(is_number, cells))]
    widths = Counter(len(cells) for cells in numeric or body)
    if separator != _ONE_COLUMN:
        del widths[1]
    if not widths:
        return -1
    width, count = widths.most_common(1)[0]
    if not numeric:
        return 0.1 * count / len(body)
    words = (cells for cells in rows if not any(map(is_number, cells)))
    if separator == _ONE_COLUMN:  # "x" above 1,5 is one column, and "x,y" two
        words = (
            cells for cells in words if re.fullmatch(r"[^,]*[^\d\s.,+eE-][^,]*|[eE]", cells[0])
        )
    headed = any(width <= len(cells) <= width + (cells[0] == "#") + 1 for cells in words)
    if separator not in _WORD and headed:
        count = sum(widths.values())  # typed by hand, rows may well end early
    # 220 110,5 is two numbers. A file with commas between its cells groups no digits by spaces.
    is_grouped = separator == "," and any(re.fullmatch(r"-?\d+( \d+)+", c) for c in numeric[0])
    return count / len(body) + headed - 0.01 * is_grouped


def _split(lines: Iterable[str], separator: str, source: str) -> Iterator[Row]:
    if separator in _WORD:
        rows = _split_words(lines, _WORD[separator])
    else:
        rows = _split_fields(lines, separator, source)
    return (row for row in rows if any(row.cells))


def _split_words(lines: Iterable[str], word: re.Pattern[str]) -> Iterator[Row]:
    for number, line in enumerate(lines, start=1):
        line = re.sub(r"(?<=\d)\s+[#!](\s.*)?$", "", line.strip())  # a comment after the numbers
        yield Row(number, [(quoted or bare).strip() for quoted, bare in word.findall(line)])


def _split_fields(
    lines: Iterable[str], separator: str, source: str, is_exact: bool = False
) -> Iterator[Row]:
    """With `is_exact`, a program wrote the quotation marks, and a cell may hold any lines."""
    if not is_exact:  # a quotation mark in a comment must not open a cell
        lines = (s.replace('"', "") if s[0] == "#" and s.count('"') % 2 else s for s in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=is_exact)
    number = 1
    try:
        for cells in reader:
            is_suspect = reader.line_num > number and not is_exact
            if is_suspect and any(_holds_rows(cell, separator) for cell in cells):
                raise csv.Error
            yield Row(number, list(map(str.strip, cells)))
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{source}, row {number}: a quotation mark is opened and not closed. "
            "Close or remove it."
        ) from None


def _holds_rows(cell: str, separator: str) -> bool:
    """Whether a cell of several lines has swallowed the rows below it."""
    lines = (line.split(separator) for line in cell.split("\n")[1:])
    return any(sum(is_number(part.strip()) for part in parts) > 1 for parts in lines)
