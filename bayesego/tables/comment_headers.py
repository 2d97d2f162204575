"""Reading a header that is the last comment line and has spaces in its names, as in COMSOL."""

import re

from bayesego.errors import InputError
from bayesego.tables.cells import is_number

_PREAMBLE = re.compile(r"((?:[%#].*\n)*)[%#] ?(.*)\n(?=[ \t]*+(?![%#])(.+))")
_COMSOL = re.compile(r"^% Version[:,;\t]\s*COMSOL", re.MULTILINE)
# COMSOL pads a name to 25 characters, and a longer one is followed by a single space.
_OVERFLOW = 24
_END_OF_NAME = re.compile(r"(?:\)|\]|=[^\s,]+)( )(?=[^\s@(\[])")


def with_plain_header(text: str, source: str) -> str:
    """The text with such a header as an ordinary one. Every line keeps its number."""
    if not (found := _PREAMBLE.match(text)):
        return text
    above, header, first_run = found.groups()
    is_comsol, cells = bool(_COMSOL.search(above)), first_run.split()
    if len(cells) > 1 and not re.search("[;,]", re.sub(r"\d,\d", "", first_run)):
        is_aligned = len(re.split(r"\s{2,}", header.strip())) == len(cells) < len(header.split())
        if not is_comsol and not (is_aligned and all(map(is_number, cells))):
            return text
        names = _spaced_names(header.strip(), len(cells))
        if names is None and is_comsol and is_number(cells[0]):
            raise InputError(
                f"The header of {source} does not split into {len(cells)} names. Put two spaces "
                "between the names, or export the table as CSV."
            )
        if names is None:
            return text
        separator = "\t" if "\t" in first_run else " "
        header = separator.join(f'"{name}"' for name in names)
    elif is_comsol and is_number(re.split("[,;|]", first_run)[0].strip()):
        # COMSOL does not quote an expression such as int1(x, y).
        header = re.sub(
            r'(?<![^,])[^,"()]*\([^()"]*,[^()"]*\)[^,"]*(?=,|$)|"[^"]*"', _quoted, header
        )
    else:
        return text
    return "\n" * above.count("\n") + header + "\n" + text[found.end() :]


def _quoted(name: re.Match[str]) -> str:
    return name[0] if name[0].startswith('"') else f'"{name[0]}"'


def _spaced_names(header: str, n: int) -> list[str] | None:
    """The n names in a header, or None if no way of splitting it gives that many."""
    pieces = re.split(r"\s{2,}|\t", header.replace('"', "'"))
    attempts = (
        pieces,
        *([name for piece in pieces for name in _cut(piece, least)] for least in (_OVERFLOW, 0)),
        re.split(r"\s+(?![\s(\[])", header),
    )
    return next((names for names in attempts if len(names) == n), None)


def _cut(piece: str, least: int) -> list[str]:
    """Split after each unit or value that ends a name of at least `least` characters."""
    names, start = [], 0
    for end in _END_OF_NAME.finditer(piece):
        if end.start(1) - start >= least:
            names.append(piece[start : end.start(1)])
            start = end.end(1)
    return [*names, piece[start:]]
