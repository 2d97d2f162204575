"""Selecting several output columns, by a list of names, by a pattern, or as one curve."""

import fnmatch
import re
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import lru_cache

from bayesego.errors import InputError, unknown
from bayesego.space.numerals import read_numeral
from bayesego.space.outputs import MAX_VALUES, curve_and_position
from bayesego.tables.names import find_all, fold, match, split_list

LEAST_FAMILY = 8  # fewer columns with numbered names may well be inputs, as x1 to x5 are
_NUMBERED = re.compile(r"(.*?)((?<![^_=\s(\[])-)?(\d+(?:\.\d*|,\d+)?(?:[eE][-+]?\d+)?|\.\d+)(\D*)")


@lru_cache(maxsize=4 * MAX_VALUES)
def family_of(column: str) -> tuple[str, float] | None:
    """Split a name into its stem and its last number, so that t0.78 gives (t, 0.78)."""
    if named := curve_and_position(column):
        return named
    if not (found := _NUMBERED.fullmatch(column)):
        return None
    head, sign, digits, tail = found.groups("")
    return (head + tail).strip(" _=-()[]") or "y", float(sign + digits.replace(",", "."))


def families_of(names: Sequence[str], decimal_mark: str) -> list[tuple[str, float] | None]:
    """`family_of` for each name. A position such as 1,000 is read as it would be in a cell."""
    found = [family_of(name) for name in names]
    numerals = [read_numeral(name.rpartition("@")[2]) if "@" in name else None for name in names]
    pairs = [(j, f, n) for j, (f, n) in enumerate(zip(found, numerals, strict=True)) if f and n]
    decimal = {(stem, n.mark) for _, (stem, _), n in pairs if n.as_thousands is None}
    for j, (stem, _), numeral in pairs if decimal_mark else ():
        is_foreign = numeral.mark != decimal_mark and (stem, numeral.mark) not in decimal
        if is_foreign and numeral.as_thousands is not None:
            found[j] = stem, numeral.as_thousands
    return found


def several_columns(
    wanted: str | Sequence[str], names: Sequence[str], spoken_for: Collection[str] = ()
) -> list[str] | None:
    """The columns that a list, a pattern or a curve's name stands for. None for one plain name."""
    if isinstance(wanted, str):
        return (
            None
            if wanted in names or match(wanted, names)
            else _expanded(wanted, names, spoken_for)
        )
    known, found = set(names), []
    for text in map(str, wanted):
        column = text if text in known else match(text, names)
        found += [column] if column else _expanded(text, names, spoken_for) or find_all(text, names)
    if not found:
        raise InputError("The list of outputs is empty. Name at least one column.")
    return list(dict.fromkeys(found))


def is_pattern(text: str) -> bool:
    return bool(re.search(r"[*?[\\]", text))


def siblings(outputs: Sequence[str], names: Sequence[str]) -> list[str]:
    """The other columns of the outputs' numbered families, which are results too."""
    stems = {name: family[0] for name in names if (family := family_of(name))}
    sizes, chosen = Counter(stems.values()), set(outputs)
    families = {stems[name] for name in chosen & stems.keys()}
    large = {stem for stem in families if sizes[stem] >= LEAST_FAMILY}
    return [name for name, stem in stems.items() if stem in large and name not in chosen]


def with_curves_shortened(names: Sequence[str]) -> dict[str, str]:
    """Map display labels to columns, with a single label for all the columns of a curve."""
    stems = {name: family[0] for name in names if (family := family_of(name))}
    sizes, shown = Counter(stems.values()), dict[str, str]()
    for name in names:
        size = sizes[stems.get(name, "")]
        label = f"{size:,} columns of {stems[name]!r}" if size >= LEAST_FAMILY else repr(name)
        shown.setdefault(label, name)
    return shown


def longest_family(names: Sequence[str]) -> list[str]:
    """The columns that are likeliest to be a curve; none if no family is long enough."""
    stems = {name: family[0] for name in names if (family := family_of(name))}
    stem, size = next(iter(Counter(stems.values()).most_common(1)), ("", 0))
    return [name for name in stems if stems[name] == stem and size >= LEAST_FAMILY]


def _expanded(text: str, names: Sequence[str], spoken_for: Collection[str]) -> list[str] | None:
    free = [name for name in names if name not in spoken_for]
    stems = [family[0] if (family := family_of(name)) else "" for name in free]
    curve = [name for name, stem in zip(free, stems, strict=True) if fold(stem) == fold(text)]
    if len(curve) >= LEAST_FAMILY or (curve and all(map(curve_and_position, curve))):
        return curve
    found = []
    if is_pattern(text):
        found = [name for name in free if fnmatch.fnmatchcase(name, text)]
        with suppress(re.error):
            found = found or list(filter(re.compile(text).fullmatch, free))
    if not found and (parts := split_list(text)) != [text.strip()]:
        return several_columns(parts, names, spoken_for)
    if not is_pattern(text):
        return None
    if not found:
        raise unknown("column or pattern", text, [*names[:30], *["..."] * (len(names) > 30)])
    # Beside t0.78, t0.79, ..., the pattern t* does not mean theta.
    by_name = dict(zip(free, stems, strict=True))
    sizes = Counter(by_name[name] for name in found)
    members = [name for name in found if by_name[name] and sizes[by_name[name]] >= LEAST_FAMILY]
    return members if len(members) >= 0.75 * len(found) else found
