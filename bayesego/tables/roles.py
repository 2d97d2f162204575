"""Distinguishing inputs from the other columns that people keep: indexes, dates and notes."""

import difflib
import re
from collections import Counter

import numpy as np

from bayesego._types import Array
from bayesego._wording import argument
from bayesego.space.numerals import read_numeral
from bayesego.tables.cells import is_date, is_missing
from bayesego.tables.layout import HEAD_ROWS
from bayesego.tables.names import fold, stem, tidy
from bayesego.tables.outcomes import is_status
from bayesego.tables.table import Table

MAX_CATEGORIES = 20
COUNTS_UP = "it counts up like an index"
SELDOM_REPEATS = "text that seldom repeats"

_THING = r"(run|row|case|trial|sample|test|exp|experiment|sim|simulation|job|specimen|design|point)"
_IDENTIFIER = re.compile(
    rf"#|id|uuid|idx|unnamed:\d+|serial|seed|rep|replicate|{_THING}(id|no|nr|num|number|index|#)"
)
_COUNTER = re.compile(rf"{_THING}|index|no|nr|number|obs|iter|iteration|(run|std)order")
_SERIAL = re.compile(r"candidate.*|(sample|specimen)(id|no|nr|number)?")
_SAMPLE = re.compile(rf"{_SERIAL.pattern}|{_THING}(id)?|.*(name|label|code|smiles)")
_DATE = re.compile(r"(run|start|end|test)?(date|datum|datetime|timestamp)|created|started|finished")
_NOTES = re.compile(
    r"notes?|comments?|remarks?|description|reason|status|name|label|file(name)?|path|folder"
    r"|operator|author|user|bemerkung(en)?|kommentar|commentaires?|notas?"
)


def why_not_input(table: Table, name: str) -> str | None:
    """Return why a column is not an input by default, or None if it is one."""
    cells = table.columns[name]
    filled = cells[~table.is_blank(name)]
    if reason := _role_from_name(table, name):
        return reason
    sample = filled[:HEAD_ROWS].tolist()
    if 2 * sum(map(is_date, sample)) > len(sample):
        return "dates"
    if not len(filled):
        return "it is empty" if len(cells) or _COUNTER.fullmatch(stem(name)) else None
    if name in table.levels:
        return "it names each run" if len(set(filled.tolist())) == len(cells) > 4 else None
    if table.is_numeric(name):
        if 2 * len(filled) < len(cells):
            return "it is mostly empty"
        return _why_not_numeric_input(table.numbers(name, typo_remedy(name)), stem(name))
    levels = len(set(categories(table, name)))
    if levels > MAX_CATEGORIES or levels > max(len(cells) / 2, min(len(cells) - 1, 4)):
        return SELDOM_REPEATS
    return "notes" if len(filled) < 0.8 * len(cells) else None


def names_samples(table: Table, name: str) -> bool:
    """Whether a column has a label for nearly each run, unlike a category with many values."""
    labels = [label for label in table.labels(name) if label]
    if len(set(labels)) < 0.8 * len(labels):
        return False
    if table.is_numeric(name):
        is_whole = all(label.isdecimal() for label in labels)
        return is_whole and bool(_SERIAL.fullmatch(stem(name)))
    return len(set(labels)) > MAX_CATEGORIES or bool(_SAMPLE.fullmatch(stem(name)))


def could_be_response(table: Table, name: str) -> bool:
    """Whether a column holds numbers, or is still empty."""
    waiting = all(map(is_missing, table.columns[name][:HEAD_ROWS].tolist()))
    bare = table.without_signs([name])[0]
    return not _role_from_name(table, name) and (waiting or bare.is_numeric(name))


def typo_remedy(name: str) -> str:
    """What to do about text in a column of numbers."""
    remedy = argument("bounds", f"{name}=choice")
    return f"Correct the cell or, if the column holds categories, pass {remedy}."


def categories(table: Table, name: str) -> list[str]:
    """A column's labels, with "Steel" and "steel " spelt alike, and "" where one is missing."""
    labels = ["" if _is_gap(label) else tidy(label) for label in table.labels(name)]
    if name in table.levels:
        return labels
    counts = Counter(labels)
    usual: dict[str, str] = {}
    for label, _ in counts.most_common():
        first = usual.setdefault(_spelling(label), label)
        if first != label:
            table.note(f"Read {label!r} in {name!r} as {first!r}.")
    return [usual[_spelling(label)] for label in labels]


def note_near_misses(table: Table, name: str, labels: list[str]) -> None:
    """Point to a category that occurs once and is spelt much like a common one."""
    counts = Counter(labels)
    common = [label for label, count in counts.items() if count > 1]
    for label in (label for label, count in counts.items() if count == 1 and label.isalpha()):
        for near in difflib.get_close_matches(label, common, n=1, cutoff=0.8):
            row = table.rows[labels.index(label)]
            table.note(f"Row {row} has {label!r} in {name!r}. If that means {near!r}, correct it.")


def _role_from_name(table: Table, name: str) -> str | None:
    key = stem(name)
    if name in table.unnamed:
        return "it has no name"
    if _IDENTIFIER.fullmatch(key) or re.search(r"[ _]id$", name, re.IGNORECASE):
        cells = table.columns[name][:HEAD_ROWS].tolist()
        fractions = any(numeral.value % 1 for cell in cells if (numeral := read_numeral(cell)))
        return None if fractions else "an index"  # ID may be an inner diameter
    if _NOTES.fullmatch(key) or is_status(table, name):
        return "notes"
    return "dates" if _DATE.fullmatch(key) else None


def _why_not_numeric_input(values: Array, key: str) -> str | None:
    values = values[~np.isnan(values)]
    if (values % 1).any() or len(np.unique(values)) < len(values):
        return None
    if _COUNTER.fullmatch(key):
        return "an index"
    counts_up = len(values) >= 5 and (np.diff(values) == 1).all()
    if counts_up and (values[0] in (0, 1) or len(values) >= 10) and not re.fullmatch(r"x\d*", key):
        return COUNTS_UP
    return None


def _is_gap(label: str) -> bool:
    """Whether a label marks a missing value and cannot be a category, as "none" could be."""
    return label.casefold() == "nan" or (label.startswith("#") and is_missing(label))


def _spelling(label: str) -> str:
    return fold(label).rstrip(".") if len(label) > 2 else label  # "Co" is not "CO"
