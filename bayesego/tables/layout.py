"""Finding the header and the runs among titles, comments, units and footers."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice, product
from typing import TypeVar

from bayesego.errors import MAX_FILE_BYTES, MAX_INPUTS, InputError
from bayesego.space.outputs import MAX_VALUES
from bayesego.tables.cells import Row, is_date, is_export, is_missing, is_number, is_unit
from bayesego.tables.names import fold, stem

HEAD_ROWS = 200  # the layout is decided from these
HEAD_CELLS = 50_000  # or from fewer rows, if they hold that many cells
FEWEST_HEAD_ROWS = 12
MAX_COLUMNS = 10 * MAX_VALUES
MAX_CELLS = MAX_FILE_BYTES // 2

_Item = TypeVar("_Item")

_COMMENT = re.compile(r"#+|%+|//|!")
_RULE = re.compile(r"[-=_+:~*]{3,}|")
_TOTAL = re.compile(
    r"((grand |sub)?totals?|sum(me)?|count|stdev|st(an)?d(ard)?\.? dev\w*)[:.]?", re.I
)
_STATISTIC = re.compile(r"(mean|average|avg|median|min(imum)?|max(imum)?|std|sd)[:.]?", re.I)


def comment_mark(cell: str) -> str:
    """The sign with which a row's first cell starts a comment, if it does."""
    found = _COMMENT.match(cell)
    is_error_value = cell.isupper() and " " not in cell and is_missing(cell)
    return found[0] if found and not is_error_value else ""


def too_many_columns(source: str) -> InputError:
    """The error for a table over the limit."""
    return InputError(
        f"{source} is too wide: the limits are {MAX_INPUTS} inputs and {MAX_COLUMNS:,} columns. "
        "Give one row per run, with only the columns that are needed."
    )


def first_rows(rows: Iterator[_Item], n_cells: Callable[[_Item], int]) -> list[_Item]:
    """The rows from which a layout is decided."""
    head, total = [], 0
    for row in islice(rows, HEAD_ROWS):
        head.append(row)
        total += n_cells(row)
        if total > HEAD_CELLS and len(head) >= FEWEST_HEAD_ROWS:
            break
    return head


class Layout:
    """Finds the header and the rows that are runs. Skipped rows are described in `notes`.

    `expected` holds the likely names of a column. They decide between rows that could each be the
    header. `is_text` says that the cells were split from lines, where a title may split too.
    """

    def __init__(
        self,
        rows: Iterable[Row],
        source: str,
        notes: list[str],
        expected: Iterable[str],
        *,
        is_text: bool,
    ) -> None:
        self._is_text = is_text
        self.source, self.notes, self._expected = source, notes, set(map(stem, expected))
        self._rest = (row for row in rows if not _is_rule(row))
        head = first_rows(self._rest, lambda row: len(row.cells))
        if not head:
            raise InputError(f"{source} is empty. It needs a header and one row per run.")
        if max(_extent(row.cells) for row in head) > MAX_COLUMNS:
            raise too_many_columns(source)
        self._marks_labels = _marks_are_labels(head)
        self._survey([row for row in head if not self._is_comment(row)] or head)
        self.n_numeric = len(self._numeric)
        self.units: list[str] = []
        header, start = self._find_header(head)
        self.has_header = header is not None
        self._head = head[start:]
        self.names = header or [""] * self._width
        if self._has_row_names():
            self.names.insert(0, "")

    def runs(self) -> Iterator[Row]:
        """The rows below the header, each with one cell per name."""
        width = len(self.names)
        order = None
        skipped: dict[str, list[int]] = {}
        for row in chain(self._head, self._rest):
            if not self._starts_like_a_run(row.cells):
                if (repeated := self._repeated_header(row.cells)) is not None:
                    order = repeated
                    continue
                if kind := self._why_not_run(row):
                    skipped.setdefault(kind, []).append(row.number)
                    continue
            if order:
                cells = dict(zip(order, row.cells, strict=False))
                row = Row(row.number, [cells.get(j, "") for j in range(width)])
            yield row if len(row.cells) == width else self._fit(row)
        self.notes.extend(f"Skipped {rows_text(rows)}: {kind}." for kind, rows in skipped.items())

    def _survey(self, rows: list[Row]) -> None:
        """Find which columns are filled and numeric, from the lower rows, which must be runs."""
        with_numbers = [row.cells for row in rows if any(map(is_number, row.cells))]
        sample = with_numbers or [row.cells for row in rows]
        sample = sample[len(sample) // 3 :]
        filled = Counter(j for cells in sample for j, cell in enumerate(cells) if cell)
        numbers = Counter(j for cells in sample for j, cell in enumerate(cells) if is_number(cell))
        self._filled = [j for j in sorted(filled) if 2 * filled[j] >= len(sample)] or [*filled]
        self._numeric = [j for j in self._filled if 2 * numbers[j] >= filled[j]]
        self._width = max(filled) + 1
        texts = {j: {_at(cells, j) for cells in with_numbers} for j in self._filled}
        self._categories = {
            j: values
            for j, values in texts.items()
            if j not in self._numeric
            and len(values) <= max(len(with_numbers) / 2, 3)
            and not any(map(is_date, values))
        }

    def _find_header(self, head: list[Row]) -> tuple[list[str] | None, int]:
        """The header's cells, and the place in `head` of the first run."""
        if is_export(head[0].cells):  # whatever its inputs are called, and however many runs failed
            return head[0].cells, 1
        whole = [i for i, row in enumerate(head) if self._is_whole_run(row)]
        headers = [i for i, row in enumerate(head) if self._is_header(row)]
        if not self._numeric:  # no runs yet, or only categories
            place = headers[0] if headers else 0
            return head[place].cells, place + 1
        first = next((i for i in whole if headers and i > headers[0]), None)
        if first is None and headers and len(whole) < 2:
            first = headers[0] + 1
        if first is None:
            return self._unusual_header(head, whole[0] if whole else 0)
        above = [i for i in headers if i < first]
        named = [i for i in above if self._has_expected_name(head[i])]
        if named and named[-1] < above[-1] and not _are_units(head[named[-1] + 1].cells):
            skipped = [row.number for row in head[named[-1] + 1 : above[-1] + 1]]
            self.notes.append(f"Skipped {rows_text(skipped)}: units or descriptions.")
            return head[named[-1]].cells, above[-1] + 1
        while len(above) > 1 and self._is_below_header(head[above[-1]], head[above[-2]]):
            above.pop()
        header, start = head[above[-1]].cells, above[-1] + 1
        # A title of several words may be followed by the true header, written as a comment.
        if commented := self._commented_header(head[start:first], better_than=header):
            header = commented
        return header, self._skip_units(head, start)

    def _unusual_header(self, head: list[Row], first: int) -> tuple[list[str] | None, int]:
        """A header in a comment, one with numbers for some names, or none."""
        if commented := self._commented_header(head[:first]):
            return commented, first
        cells = head[first].cells
        if len(cells) > 2 and [c for c in cells if c] == [*map(str, range(sum(map(bool, cells))))]:
            return cells, first + 1  # pandas numbers the columns that have no names
        above = [i for i in range(first) if not self._is_comment(head[i])]
        for i in above:
            words = [cell for cell in head[i].cells if re.match(r"[^\W\d]", cell)]
            # Names too few for the rows are still a header: the rows are then refused.
            fits = self._is_wide(head[i].cells) or (i == above[-1] and len(words) > 1)
            if fits and words and not all(map(is_missing, words)):
                return head[i].cells, i + 1
        return None, next((i for i in above if any(map(is_number, head[i].cells))), first)

    def _commented_header(
        self, rows: list[Row], better_than: list[str] | None = None
    ) -> list[str] | None:
        if better_than and _extent(better_than) >= self._width:
            return None
        # Names such as T and V look like units. They serve if there are no others.
        for may_be_units, row in product((False, not better_than), reversed(rows)):
            first, *others = row.cells
            name = first if re.match(r"%|# ?of ", first) else first.lstrip("#/! ") or first
            for cells in ([name, *others], others if name == comment_mark(name) else []):
                named = not any(map(is_number, cells)) and (may_be_units or not _are_units(cells))
                if comment_mark(first) and named and _extent(cells) == self._width:
                    return cells
        return None

    def _skip_units(self, head: list[Row], start: int) -> int:
        for row in head[start : start + 2]:
            if _are_units(row.cells) and not self._is_whole_run(row):
                self.units = row.cells
                self.notes.append(f"Skipped row {row.number}: units.")
                return head.index(row) + 1
        return start

    def _is_below_header(self, lower: Row, upper: Row) -> bool:
        """Whether the lower of two rows of words holds units, or repeats the upper."""
        if sum(map(bool, upper.cells)) < sum(map(bool, lower.cells)) or not self._is_wide(
            upper.cells
        ):
            return False
        # A row wider than the runs is a split title, or a header that ends in empty columns.
        is_title = (
            self._is_text
            and _extent(upper.cells) > max(self._width, len(lower.cells))
            and (self._has_expected_name(lower) or not self._has_expected_name(upper))
        )
        return lower.cells == upper.cells or (_are_units(lower.cells) and not is_title)

    def _has_expected_name(self, row: Row) -> bool:
        is_full = all(_at(row.cells, j) for j in self._numeric)
        return is_full and not self._expected.isdisjoint(map(stem, row.cells))

    def _is_comment(self, row: Row) -> bool:
        return bool(comment_mark(row.cells[0])) and not self._marks_labels

    def _is_wide(self, cells: list[str]) -> bool:
        return 2 * sum(bool(_at(cells, j)) for j in self._filled) > len(self._filled)

    def _is_header(self, row: Row) -> bool:
        cells = [_at(row.cells, j) for j in self._numeric or self._filled]
        words = [cell for cell in cells if cell and not is_number(cell)]
        enough = 2 * len(words) > len(cells) or (words and not row.cells[0])
        if self._is_comment(row) or any(map(is_number, cells)) or not enough:
            return False
        is_title = sum(map(bool, row.cells)) == 1 and len(self._filled) > 1 + (not row.cells[0])
        # A run with a typo for its input and NaN for its response has no numbers either.
        return not is_title and not all(is_missing(w) or re.match(r"-?\.?\d", w) for w in words)

    def _is_whole_run(self, row: Row) -> bool:
        cells = [_at(row.cells, j) for j in self._numeric]
        return all(map(is_number, cells)) and not self._is_comment(row)

    def _has_row_names(self) -> bool:
        """R writes a header that is one cell short, and starts each row with its number."""
        rows = [row.cells for row in self._head if not self._is_comment(row)]
        return bool(rows) and all(
            _extent(cells) == len(self.names) + 1 and cells[0] == str(i + 1)
            for i, cells in enumerate(rows)
        )

    def _starts_like_a_run(self, cells: list[str]) -> bool:
        """A quick test that lets nearly every row skip the slower ones."""
        return len(cells) > 1 and bool(cells[1]) and cells[0].lstrip("-")[:1].isdigit()

    def _repeated_header(self, cells: list[str]) -> list[int] | None:
        """Return the column order of a repeated header: [] if unchanged, or None if not one."""
        cells = cells[: _extent(cells)]
        if cells == self.names[: len(cells)] and len(cells) == _extent(self.names):
            return []
        places = [_place(cell, self.names) for cell in cells if cell and not cell[0].isdigit()]
        known = [place for place in places if place is not None]
        return known if len(set(known)) == len(cells) and not self._is_label(cells) else None

    def _is_label(self, cells: list[str]) -> bool:
        return len(cells) == 1 and len(self._numeric) > 2

    def _why_not_run(self, row: Row) -> str:
        """Describe a row that is not a run, or return "" for a run."""
        filled = [cell for cell in row.cells if cell]
        if self._is_comment(row):
            return "comments"
        if row.cells == self.units:
            return "units"
        # Among categories, "max" or "average" may well be one.
        known = self._categories.get(row.cells.index(filled[0]), set())
        is_category = known and self._is_whole_run(row)
        if _TOTAL.fullmatch(filled[0]) or (_STATISTIC.fullmatch(filled[0]) and not is_category):
            return "a summary"
        lone_text = len(filled) == 1 < len(self._filled) or (
            len(filled) > 2 and len(self._numeric) > 1 and not any(map(is_number, filled))
        )
        is_text = (
            self._numeric and lone_text and not is_number(filled[0]) and filled[0] not in known
        )
        return "text that is not a run" if is_text else ""

    def _fit(self, row: Row) -> Row:
        """Pad a short row. Cut a long one, unless its cells may have slipped to the right."""
        width = len(self.names)
        extra = [cell for cell in row.cells[width:] if cell]
        if extra and (
            is_number(extra[0])
            or (width - 1 not in self._numeric and is_number(row.cells[width - 1]))
        ):
            raise InputError(
                f"{self.source}, row {row.number} has {_extent(row.cells)} cells, but the header "
                f"has {width}. Name every column, and quote cells that hold the separator."
            )
        return Row(row.number, row.cells[:width] + [""] * (width - len(row.cells)))


def rows_text(numbers: Iterable[int]) -> str:
    """Name a few rows, and count the rest."""
    numbers = list(numbers)
    more = f" and {len(numbers) - 8:,} more" if len(numbers) > 8 else ""
    return f"row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:8]))}{more}"


def _marks_are_labels(head: list[Row]) -> bool:
    """Whether runs are labelled "#1", "#2" and so on, rather than commented out."""
    runs = [row.cells for row in head if any(map(is_number, row.cells[1:]))]
    return bool(runs) and all(re.match(r"#\w", cells[0]) for cells in runs)


def _are_units(cells: list[str]) -> bool:
    """Whether cells are units: most are known ones, or some repeat, which names cannot.

    "-" and "1" mark a dimensionless number.
    """
    filled = [cell.lstrip("# ") for cell in cells if cell.lstrip("# ")]
    words = [cell for cell in filled if cell != "1" and not is_missing(cell)]
    if not words or any(is_number(cell) or is_missing(f"#{cell}") for cell in words):
        return False
    return 2 * sum(map(is_unit, filled)) >= len(filled) or len(set(words)) < len(words)


def _is_rule(row: Row) -> bool:
    return not row.cells[0][:1].isalnum() and all(map(_RULE.fullmatch, row.cells))


def _place(name: str, names: list[str]) -> int | None:
    if name in names:
        return names.index(name)
    return next((j for j, other in enumerate(names) if fold(other) == fold(name)), None)


def _extent(cells: list[str]) -> int:
    return next((j + 1 for j in reversed(range(len(cells))) if cells[j]), 0)


def _at(cells: list[str], j: int) -> str:
    return cells[j] if j < len(cells) else ""
