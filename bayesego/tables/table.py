"""`Table`, which holds a file's cells as text and converts columns to numbers or labels."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.dtypes import StringDType

from bayesego._types import Array
from bayesego._wording import argument
from bayesego.errors import MAX_INPUTS, MAX_ROWS, InputError
from bayesego.space.censoring import SIGN, as_reported, split_sign
from bayesego.space.inputs import plain_value
from bayesego.space.numerals import Numeral, read_numeral
from bayesego.tables.cells import as_cell, is_export, is_missing, is_number, too_many_rows
from bayesego.tables.delimited import read_delimited
from bayesego.tables.layout import HEAD_ROWS, MAX_CELLS, Layout
from bayesego.tables.names import fold, tidy
from bayesego.tables.own_files import refuse_other_kind
from bayesego.tables.text import decode, read_bytes
from bayesego.tables.units import unit_in
from bayesego.tables.workbook import is_workbook, read_sheet, split_sheet
from bayesego.tables.write import unguard

# The encoding of all the tables that one command reads, if the user names it.
ENCODING: ContextVar[str | None] = ContextVar("encoding", default=None)

_LOSSLESS = re.compile(r"|-?(0|[1-9]\d{0,14})([.,]\d+)?([eEdD][+-]?\d+)?")


@dataclass(frozen=True, eq=False)
class Table:
    """The cells of a table by column. `rows` holds their row numbers in the file, for messages."""

    source: str
    columns: dict[str, Array]
    rows: Array
    separator: str = ""  # none in a workbook
    unnamed: frozenset[str] = frozenset()  # the columns whose names were made up
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)  # from a row of units
    levels: dict[str, tuple[Any, ...]] = field(default_factory=dict)  # of pandas categoricals
    _numbers: dict[str, Array] = field(default_factory=dict, init=False, repr=False)

    @property
    def names(self) -> list[str]:
        return list(self.columns)

    def subset(self, keep: Array, names: Iterable[str] | None = None) -> "Table":
        """Return the table with only some rows and, optionally, only some columns."""
        columns = {name: self.columns[name][keep] for name in names or self.columns}
        return replace(self, columns=columns, rows=self.rows[keep])

    def without_signs(self, names: Iterable[str]) -> tuple["Table", dict[str, Array]]:
        """Replace censored cells such as ">5000" by their bounds, in the named columns.

        Also return the side of every cell, for each of those columns that has a censored one.
        """
        columns, sides = {}, {}
        for name in names:
            if re.search(SIGN, "".join(cells := self.columns[name].tolist())):
                own, numbers = zip(*map(split_sign, cells), strict=True)
                if any(own):
                    columns[name], sides[name] = np.array(numbers, StringDType()), np.array(own)
        return replace(self, columns=self.columns | columns) if sides else self, sides

    def error(self, place: int, name: str, problem: str) -> InputError:
        """The error for one cell."""
        return InputError(f"{self.source}, row {self.rows[place]}, column {name!r}: {problem}")

    def labels(self, name: str) -> list[str]:
        """A column as text."""
        return [unguard(cell) if "'" in cell else cell for cell in self.columns[name].tolist()]

    def unit(self, name: str) -> str:
        """A column's unit, from its name, the row of units or its cells. "" if none is stated."""
        if stated := unit_in(name) or self.units.get(name):
            return stated
        return self.unit_of_cells(name)

    def units_apart(self, names: Iterable[str]) -> dict[str, str]:
        """The units that the row of units or the cells give. Percentages are read as fractions."""
        found = {}
        for name in filter(self.columns.__contains__, names):
            is_plain = self._plain_numbers(self.columns[name][:HEAD_ROWS]) is not None
            in_cells = "" if is_plain else self.unit_of_cells(name)
            if in_cells != "%" and (unit := self.units.get(name) or in_cells):
                found[name] = unit
        return found

    def unit_of_cells(self, name: str) -> str:
        """The unit that most of a column's numbers are written with, as in "12 mm"."""
        numerals = map(read_numeral, self.columns[name][:HEAD_ROWS].tolist())
        units = Counter(numeral.unit for numeral in numerals if numeral)
        return max(units, key=units.__getitem__, default="")

    def is_blank(self, name: str) -> Array:
        """Which cells of a column are empty, or the NaN that stands for that in a DataFrame."""
        return (self.columns[name] == "") | (self.columns[name] == "nan")

    def is_numeric(self, name: str) -> bool:
        """Whether at least half of what a column holds is numbers. The rest would be typos."""
        if name in self.levels:
            return False
        cells = self.columns[name]
        filled = cells[cells != ""]
        sample = filled[:: 1 + len(filled) // HEAD_ROWS].tolist()
        numbers = sum(map(is_number, sample))
        return numbers > 0 and 2 * numbers >= sum(not is_missing(cell) for cell in sample)

    def numbers(self, name: str, remedy: str = "Correct the cell.") -> Array:
        """A column as floats, with NaN for what is missing or infinite."""
        if name not in self._numbers:
            values = self._plain_numbers(self.columns[name])
            if values is None:
                values = self._written_numbers(name, remedy)
            self._numbers[name] = np.where(np.isfinite(values), values, np.nan)
        return self._numbers[name]

    def integers(self, name: str) -> Array:
        """A column of whole numbers, with the digits that a float would lose."""
        values = self.numbers(name)
        if (np.abs(values) < 2**53).all():
            return values.astype(int)
        pairs = zip(self.columns[name].tolist(), values.tolist(), strict=True)
        return np.array([int(c if c.lstrip("+-").isdecimal() else v) for c, v in pairs], object)

    def to_frame(self) -> pd.DataFrame:
        """Numeric columns as numbers, and the others as text."""
        columns: dict[str, Any] = {}
        bare, sides = self.without_signs(self.names)
        for name in self.names:
            if not self.is_numeric(name):
                columns[name] = self.labels(name)
            elif name in sides:
                values = map(as_reported, bare.numbers(name).tolist(), sides[name])
                columns[name] = np.array(list(values), dtype=object)
            else:
                columns[name] = self._typed(name)
        return pd.DataFrame(columns)

    def as_given(self, name: str) -> Array | list[str]:
        """Return a column as numbers if that loses nothing, and as text otherwise, as for "007"."""
        cells = self.columns[name].tolist()
        if self.is_numeric(name) and all(map(_LOSSLESS.fullmatch, cells)):
            with suppress(InputError):
                return self._typed(name)
        return self.labels(name)

    def _typed(self, name: str) -> Array:
        values = self.numbers(name)
        digits = all(cell.lstrip("-").isdecimal() for cell in self.columns[name].tolist())
        whole = (values % 1 == 0).all() and (digits or (np.abs(values) < 2**53).all())
        return self.integers(name) if whole else values

    @cached_property
    def decimal_mark(self) -> str:
        """The mark that the table's unambiguous numbers use, if they show one."""
        cells = (cell for column in self.columns.values() for cell in column[:HEAD_ROWS].tolist())
        marked = (cell for cell in cells if "," in cell or "." in cell)
        numerals = map(read_numeral, islice(marked, 100 * HEAD_ROWS))
        marks = Counter(n.mark for n in numerals if n and n.mark and n.as_thousands is None)
        return marks.most_common(1)[0][0] if marks else ""

    def _plain_numbers(self, cells: Array) -> Array | None:
        """The fast path, for a column that Python's `float` reads correctly."""
        foreign = "_." if self.decimal_mark == "," else "_"
        if any((np.strings.find(cells, sign) >= 0).any() for sign in foreign):
            return None
        if self.decimal_mark == ",":
            cells = np.strings.replace(cells, ",", ".")
        try:
            with np.errstate(over="ignore"):
                return np.where(cells == "", "nan", cells).astype(float)
        except ValueError:
            return None

    def _written_numbers(self, name: str, remedy: str) -> Array:
        cells = self.columns[name].tolist()
        numerals = {cell: read_numeral(cell) for cell in dict.fromkeys(cells)}
        found = [numeral for numeral in numerals.values() if numeral]
        units = Counter(n.unit for cell in cells if (n := numerals[cell]) and n.unit != "%")
        # A single "12 m" among plain numbers is as likely to be a mistake as a unit.
        unit = max(units, key=lambda unit: (units[unit], unit), default="")
        is_thousands = {m: self._marks_thousands(m, found) for m in ".,"}
        values = {}
        for cell, numeral in numerals.items():
            if numeral is None and is_missing(cell):
                values[cell] = np.nan
            elif split_sign(cell)[0]:
                problem = (
                    f"{cell[:40]!r} is censored, which only a single-valued result can be. If this "
                    f"column is a result, list the real inputs with {argument('inputs')}."
                )
                raise self.error(cells.index(cell), name, problem)
            elif numeral is None or numeral.unit not in ("", "%", unit):
                raise self.error(
                    cells.index(cell), name, f"{cell[:40]!r} is not a number. {remedy}"
                )
            elif numeral.as_thousands is None or is_thousands[numeral.mark] is False:
                values[cell] = numeral.value
            elif is_thousands[numeral.mark]:
                values[cell] = numeral.as_thousands
                self.note(f"Read {numeral.mark!r} in {name!r} as a separator of thousands.")
            else:
                raise self.error(
                    cells.index(cell),
                    name,
                    f"{cell!r} may be {numeral.value:g} or {numeral.as_thousands:g}. Use one "
                    "decimal mark throughout, and no separators of thousands.",
                )
        if any(numeral.unit == "%" for numeral in found):
            self.note(f"Read the percentages in {name!r} as fractions: 45% is 0.45.")
        return np.array([values[cell] for cell in cells], dtype=float)

    def _marks_thousands(self, mark: str, column: list[Numeral]) -> bool | None:
        """Whether `mark` separates thousands in a cell such as 1,234; None if it is ambiguous."""
        certain = [n for n in column if n.mark and n.as_thousands is None]
        own = {n.mark for n in certain}
        if mark in own:
            return False
        if any(n.grouped for n in certain):
            return True
        if own:  # 0,5 beside 1.234 may be two people's typing, unless all big numbers are grouped
            return None
        if self.decimal_mark:
            return mark != self.decimal_mark
        return False if mark == "." or self.separator == ";" else None

    def note(self, text: str) -> None:
        """Record, once, a choice that the user should know of."""
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """Record a sign that the table is being misread."""
        self.warnings.append(text)


Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Table


def open_table(
    path: Source,
    *,
    expected: str | Sequence[str] | None = None,
    all_inputs: bool = False,
    encoding: str | None = None,
) -> Table:
    """Read a text table, a workbook or a DataFrame; "book.xlsx#Sheet" names a sheet.

    `expected` is the likely name of some column, or several, and helps to find the header.
    `all_inputs` says that most columns will be inputs, so that far too many are refused at once.
    """
    if isinstance(path, Table):
        return path
    if isinstance(path, pd.DataFrame):
        return table_of(path)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A table is a file or a DataFrame, not a {type(path).__name__}.")
    likely = [expected] if isinstance(expected, str) else expected or []
    file, sheet = split_sheet(path)
    source, notes = str(file), list[str]()
    refuse_other_kind(file, "table")
    content, encoding = read_bytes(file), encoding or ENCODING.get()
    if from_workbook := is_workbook(content, source):
        rows, separator = read_sheet(content, sheet, source, notes), ""
    else:
        text, used = decode(content, source, encoding)
        del content
        if not encoding and used == "cp1252" and not text.isascii():
            remedy = f"If names look wrong, give {argument('encoding')}."
            notes.append(f"Read the text as cp1252. {remedy}")
        rows, separator = read_delimited(text, source)
    layout = Layout(rows, source, notes, likely, is_text=not from_workbook)
    curves = tuple(f"{fold(name)}@" for name in likely)
    names_a_curve = any(fold(name).startswith(curves) for name in layout.names)
    may_be_wide = names_a_curve or is_export(layout.names)
    if all_inputs and not may_be_wide and layout.n_numeric > 1.2 * MAX_INPUTS:
        raise InputError(
            f"{source} has {layout.n_numeric} columns of numbers, over the limit of {MAX_INPUTS} "
            f"inputs. Choose some with {argument('inputs')} or, for a curve, give a pattern like "
            f"{argument('response', 't*')}."
        )
    numbers, cells = _collect(layout)
    kept = [j for j, name in enumerate(layout.names) if name or (cells[:, j] != "").any()]
    if not kept:
        raise InputError(f"{source} holds only comments. It needs a header and one row per run.")
    names = _name_columns(layout, kept)
    unnamed = [name for name, j in zip(names, kept, strict=True) if not layout.names[j]]
    columns = {name: cells[:, j] for name, j in zip(names, kept, strict=True)}
    stated = {j: unit.strip("#()[] ") for j, unit in enumerate(layout.units)}
    units = {name: stated[j] for name, j in zip(names, kept, strict=True) if j in stated}
    made_up = frozenset(unnamed if layout.has_header else ())
    return Table(source, columns, numbers, separator, made_up, notes, units=units)


def table_of(frame: pd.DataFrame) -> Table:
    """Convert a DataFrame to a `Table`. An integer index supplies the row numbers."""
    source, names = "The data frame", [str(name) for name in frame.columns]
    if isinstance(frame.columns, pd.MultiIndex):
        names = ["_".join(filter(None, map(str, parts))) for parts in frame.columns]
    if len(frame) > MAX_ROWS:
        raise too_many_rows(source)
    _check_distinct(names, source)
    columns = {name: _cells(values) for name, (_, values) in zip(names, frame.items(), strict=True)}
    levels = {
        name: tuple(map(_level, dtype.categories.tolist()))
        for name, dtype in zip(names, frame.dtypes, strict=True)
        if isinstance(dtype, pd.CategoricalDtype) and len(dtype.categories)
    }
    return Table(source, columns, row_numbers(frame), levels=levels)


def with_named_index(source: Source) -> Source:
    """A DataFrame whose index has a name or holds texts, with that index as its first column."""
    if not isinstance(source, pd.DataFrame):
        return source
    name = source.index.name or (None if source.index.dtype.kind in "iu" else "candidate")
    return source if name is None or name in source else source.reset_index(names=name)


def _level(value: Any) -> Any:
    """A category as a `Choice` can hold it. An interval or a date becomes its text."""
    return value if isinstance(value, str | int | float) else as_cell(value)


def row_numbers(frame: pd.DataFrame) -> Array:
    is_numbered = frame.index.dtype.kind in "iu" and frame.index.is_unique
    return frame.index.to_numpy() if is_numbered else np.arange(len(frame))


def _cells(column: pd.Series) -> Array:
    """A column as text. Among numbers, None, NA and a masked value all mean NaN."""
    if column.dtype.kind in "iuf" and isinstance(column.dtype, np.dtype):
        return np.array([as_cell(value) for value in column.tolist()], dtype=StringDType())
    values = map(plain_value, column.astype(object).where(column.notna(), None))
    cells = [None if value is None else as_cell(value) for value in values]
    texts = {cell for cell in cells[:HEAD_ROWS] if cell and not is_missing(cell)}
    gap = "nan" if not texts or any(map(read_numeral, texts)) else ""
    return np.array([gap if cell is None else cell for cell in cells], dtype=StringDType())


def read_table(path: str | os.PathLike[str], *, encoding: str | None = None) -> pd.DataFrame:
    """Read a table from CSV, TSV, whitespace-separated text or an xlsx workbook.

    The format, the decimal mark and the header are detected, and titles, comments, units and
    footers are skipped.

    Args:
        path: The file. Write "book.xlsx#Sheet" to choose a sheet.
        encoding: The encoding of a text file, such as "cp1251". UTF-8, UTF-16 and cp1252 are
            detected without it.

    Returns:
        A DataFrame. Numeric columns hold NaN where a value is missing. `attrs["notes"]` lists what
        was skipped or assumed.

    Raises:
        InputError: The file cannot be read as a table, or a numeric column has a cell that is not a
            number. The message names the cell.
    """
    table = open_table(path, encoding=encoding)
    frame = table.to_frame()
    frame.attrs["notes"] = table.notes
    return frame


def _collect(layout: Layout) -> tuple[Array, Array]:
    """Collect the cells in blocks, as NumPy strings, which take a quarter of Python's memory."""
    numbers: list[int] = []
    blocks: list[Array] = [np.empty((0, len(layout.names)), dtype=StringDType())]
    rows = layout.runs()
    while block := list(islice(rows, 1 + 100_000 // len(layout.names))):
        numbers += [row.number for row in block]
        if len(numbers) > MAX_ROWS:
            raise too_many_rows(layout.source)
        if len(numbers) * len(layout.names) > MAX_CELLS:
            raise InputError(
                f"{layout.source} is over the limit of {MAX_CELLS:,} cells. Use a subset."
            )
        blocks.append(np.array([row.cells for row in block], dtype=StringDType()))
    return np.array(numbers, dtype=int), np.concatenate(blocks)


def _name_columns(layout: Layout, kept: list[int]) -> list[str]:
    if not layout.has_header:
        layout.notes.append("There is no header, so the columns are named x1, x2, ...")
        return [f"x{i + 1}" for i in range(len(kept))]
    names = [tidy(unguard(layout.names[j])) or f"column {j + 1}" for j in kept]
    if re.match(r"(obj_fn|least_sq_term|response_fn|nln_(in)?eq_con)(_|$)", names[-1]):
        names[0] = re.sub(r"^%(?!eval_id$)", "", names[0])  # Dakota's comment mark, on a variable
    _check_distinct(names, layout.source)
    return names


def _check_distinct(names: list[str], source: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{source} has {count} columns named {name!r}. Rename one.")
