"""Matching the names that users type with those in a file."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from bayesego.errors import InputError, unknown
from bayesego.space.outputs import MAX_VALUES

_UNIT_SUFFIX = re.compile(r"(?<=.)(\s*(\([^()]*\)|\[[^\[\]]*\]))+$")


def tidy(name: str) -> str:
    """Give a name single spaces, and its accents the usual encoding."""
    return " ".join(unicodedata.normalize("NFC", name).split())


@lru_cache(maxsize=4 * MAX_VALUES)
def fold(name: str) -> str:
    """Remove differences of case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


@lru_cache(maxsize=4 * MAX_VALUES)
def stem(name: str) -> str:
    """Like `fold`, but also remove units and punctuation: "Wall gap (mm)" gives "wallgap"."""
    return _letters(_UNIT_SUFFIX.sub("", name))


def match(name: str, names: Sequence[str], what: str = "column") -> str | None:
    """Return the one name that matches, preferring the closest kind of match."""
    for key in (str, fold, _letters, stem):
        wanted = key(name)
        found = [other for other in names if key(other) == wanted != ""]
        if key is stem:  # "t (s)" must not match "t (ms)"
            found = [other for other in found if stem(name) in (_letters(name), _letters(other))]
        if len(found) > 1:
            raise InputError(
                f"The {what} {name!r} could be {' or '.join(map(repr, found))}. Write it exactly."
            )
        if found:
            return found[0]
    return None


def match_each(names: Sequence[str], columns: Sequence[str]) -> dict[str, str]:
    """The column of each name that has one."""
    found = {name: column for name in names if (column := match(name, columns))}
    # Beside an input "t", a lone column "t" must not also serve for the input "T".
    taken = list(found.values())
    return {name: c for name, c in found.items() if name == c or taken.count(c) == 1}


def find(name: str, names: Sequence[str], what: str = "column") -> str:
    """Like `match`, but a name that is absent is an error."""
    found = match(name, names, what)
    if found is None:
        raise unknown(what, name, names)
    return found


def find_all(texts: str | Sequence[str], names: Sequence[str]) -> list[str]:
    """Find the names in strings such as "a,b", allowing for a name that contains a comma."""
    found = []
    for text in [texts] if isinstance(texts, str) else texts:
        whole = fold(text) in map(fold, names)
        found += [find(part, names) for part in ([text.strip()] if whole else split_list(text))]
    return list(dict.fromkeys(found))


def read_assignments(
    given: Mapping[str, Any] | Sequence[str] | None, names: Sequence[str]
) -> dict[str, Any]:
    """Values under their inputs' exact names, from a dict or from texts NAME=VALUE."""
    from bayesego.space.distribution_forms import split_texts  # it loads SciPy

    if not isinstance(given, Mapping):
        texts = [given] if isinstance(given, str) else given or ()
        if bare := [text for text in texts if not text.partition("=")[2].strip()]:
            raise InputError(f"Cannot read {bare[0]!r}. Write NAME=VALUE.")
        given = dict(split_texts(texts, names))
    return {find(name, names, "input"): value for name, value in given.items()}


def split_list(text: str) -> list[str]:
    """The items of "a, b". A comma inside brackets, or in "v@0,5", separates none."""
    text = re.sub(r"(@-?\d+),(?=\d+\s*([,;]|$))", "\\1\0", text)
    parts = re.split(r"[,;](?![^(\[]*[)\]])", text)
    return [part.replace("\0", ",").strip() for part in parts if part.strip()]


def spell_constraints(texts: Sequence[str] | None, names: Sequence[str]) -> list[str]:
    """Write the names in constraints as the table spells them, and in backticks."""
    forms = {*names, *(_UNIT_SUFFIX.sub("", name) for name in names)}
    odd = sorted((form for form in forms if not form.isidentifier()), key=len, reverse=True)
    # A name that is itself a sum or a number cannot be told from arithmetic.
    literal = [re.escape(name) for name in odd if re.match(r"[^\W\d]", name)]
    word = "|".join([r"'[^']*'", r'"[^"]*"', r"`[^`]*`", *literal, r"[^\W\d]\w*+(?!\()"])

    def spelt(found: re.Match[str]) -> str:
        if found[0][0] in "'\"" or found[0] in ("and", "or", "not", "in"):
            return found[0]
        name = match(found[0].strip("`"), names, "input")
        return found[0] if name is None else f"`{name}`"

    pattern = re.compile(rf"(?<![\w.])(?:{word})(?!\w)", re.IGNORECASE)
    return [pattern.sub(spelt, text) for text in texts or ()]


def _letters(name: str) -> str:
    return re.sub(r"[\s_.'()\[\]-]", "", fold(name))
