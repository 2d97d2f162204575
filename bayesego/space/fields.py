"""Numbers as Fortran writes them, and the columns of a table whose fields touch or are blank.

A Fortran field has a fixed width and is right-aligned. Nothing separates it from the previous
field, so a minus sign or a large value joins the two. A value that does not fit becomes asterisks.
"""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cache
from itertools import pairwise

from bayesego.errors import InputError

# Fortran writes D or Q for E, and drops the letter before an exponent of three digits.
NUMBER = r"[+-]?(?:(?:\d+\.\d*|\.\d+)(?:[edq][+-]?\d+|[+-]\d{3}(?![\d.]))?|\d+(?:[edq][+-]?\d+)?)"
_PIECE = re.compile(rf"{NUMBER}|\*+|[+-]?(?:nan|inf(?:inity)?)", re.IGNORECASE)
_FIELD = re.compile(rf" *(?:{_PIECE.pattern})?", re.IGNORECASE)
_ROW = re.compile(rf"(?=.*\d)(?: *+(?>{_PIECE.pattern}))++ *", re.IGNORECASE)
_UNUSUAL = re.compile(r"^ *[+-]?\.|\.$|\d[+-]\d|[edq](?![+-]\d\d$)", re.IGNORECASE)
_BARE_EXPONENT = re.compile(r"(?<![\w.])([+-]?\d*\.\d+)([+-]\d{3})(?![\w.])")
_DATE = re.compile(r"(?<![\d.])(?:\d{4}-\d\d-\d\d|\d\d-\d\d-\d{4})(?![\d.])")
_SEPARATOR = re.compile(r"[\t,;|]")
_SHAPE = str.maketrans("0123456789", "1" * 10)


def with_exponent_letters(text: str) -> str:
    """Write 1.234-100 as 1.234E-100."""
    return _BARE_EXPONENT.sub(r"\1E\2", text)


def is_row(line: str) -> bool:
    """Whether a line holds nothing but numeric fields."""
    return _ROW.fullmatch(line) is not None and not _DATE.search(line)


def count_fields(line: str) -> int:
    """Count the fields evident in one line. A run of digits or asterisks may hide more."""
    return len(_PIECE.findall(line))


def split_at_signs(word: str) -> list[str]:
    """The fields of a word that signs or stars divide. Any other word is left whole."""
    pieces = _PIECE.findall(word)
    is_divided = all(a[-1] == "*" or b[0] not in ".0123456789" for a, b in pairwise(pieces))
    # Without a decimal point it may be a date.
    return pieces if "".join(pieces) == word and is_divided and "." in word else [word]


def column_edges(rows: Collection[str]) -> list[int] | None:
    """Return the edges of these rows' fields, if their widths are fixed and can be inferred."""
    shapes = list({row.rstrip().translate(_SHAPE) for row in rows})
    ends = sorted({0} | {word.end() for shape in shapes for word in re.finditer(r"\S+", shape)})
    if len(ends) - 1 > (most := max(map(count_fields, shapes))):
        return None  # ragged: no row has as many fields as there are places where one ends
    edges = [0]
    for start, end in pairwise(ends):
        inner = _divide({shape[start:end].ljust(end - start) for shape in shapes})
        if inner is None:
            return None
        edges += [start + edge for edge in inner]
    return edges if len(edges) - 1 <= most else None


def cut(line: str, edges: Sequence[int]) -> list[str]:
    """A line's fields. The last takes the rest of the line."""
    return [line[a:b].strip() for a, b in pairwise([*edges[:-1], len(line)])]


def separated(lines: list[str], source: str) -> list[str]:
    """The lines with spaces between their fields, quotes in blank ones, and NaN for stars."""
    counts = {k: count_fields(line) for k, line in enumerate(lines) if is_row(line)}
    result = [line if _SEPARATOR.search(line) else _split_words(line) for line in lines]
    if not counts:
        return result
    # A count above the table, or a last line that was cut short, is not part of its layout.
    usual = Counter(counts.values()).most_common(1)[0][0]
    length = Counter(len(lines[k].rstrip()) for k in counts).most_common(1)[0][0]
    whole = [k for k in counts if counts[k] >= usual or len(lines[k].rstrip()) == length]
    rows = [k for k in counts if whole[0] <= k <= whole[-1]]
    edges = column_edges([lines[k] for k in rows])
    if edges is None:
        for k in rows:
            words = result[k].split()
            if len(words) < counts[k] or ("*" in lines[k] and len(words) < usual):
                raise InputError(
                    f"In {source}, the fields of {lines[k].strip()[:60]!r} run together, and "
                    "their widths cannot be inferred. Make the program write wider fields."
                )
            result[k] = "  ".join(words)  # one space might be read as a separator of thousands
        return result
    for k in rows:
        result[k] = "  ".join(re.sub(r"\*+", "nan", c) or '""' for c in cut(lines[k], edges))
    for k in [k for k in range(rows[0]) if re.search(r"\w", lines[k])][-2:]:  # names and units
        names = cut(lines[k].replace("#", " ", 1), edges)
        is_short = len(lines[k].lstrip("# ").split()) < len(names)
        if is_short and all(len(name.split()) == 1 for name in names) and k not in counts:
            result[k] = "  ".join(names)
    return result


def _split_words(line: str) -> str:
    return re.sub(r"\S+", lambda word: "  ".join(split_at_signs(word[0])), line)


def _divide(texts: set[str]) -> tuple[int, ...] | None:
    """The ends of the fewest fields that make up each of these texts of one length."""
    length = len(next(iter(texts)))

    @cache
    def cost(start: int, end: int) -> int | None:
        """None unless each text has a field there. Unusual notation costs a little more."""
        pieces = {text[start:end] for text in texts}
        if not all(map(_FIELD.fullmatch, pieces)):
            return None
        return 1000 + any(map(_UNUSUAL.search, pieces))

    if cost(0, length) is not None:
        return (length,)
    # For each position: the least cost of the fields before it, and up to two ways at that cost.
    best: dict[int, tuple[int, list[tuple[int, ...]]]] = {0: (0, [()])}
    for end in range(1, length + 1):
        options = [
            (total + own, (*way, end))
            for start, (total, ways) in best.items()
            if end - start < 64 + length * (start == 0) and (own := cost(start, end)) is not None
            for way in ways
        ]
        if options:
            least = min(options)[0]
            best[end] = least, [way for total, way in options if total == least][:2]
    if length not in best:
        return None
    if len(ways := best[length][1]) == 1:
        return ways[0]
    # Digits touch digits in every row. Only a repeated format, such as 3F8.3, tells them apart.
    points = Counter(tuple(j for j, sign in enumerate(text) if sign == ".") for text in texts)
    places = max(points, key=len)
    widths = {b - a for a, b in pairwise(places)}
    if len(places) != len(ways[0]) or len(widths) != 1:
        return None
    first, *ends = range(length - len(places) * (width := widths.pop()), length + 1, width)
    is_filled = first >= 0 and not any(text[:first].strip() for text in texts)
    fits = is_filled and all(cost(a, b) for a, b in pairwise([0, *ends]))
    return tuple(ends) if fits else None
