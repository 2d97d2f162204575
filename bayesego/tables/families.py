"""Several columns of results: named in a list, by a pattern, or as one curve."""

import fnmatch
import re
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress

from bayesego.errors import InputError, unknown
from bayesego.space.outputs import curve_and_position
from bayesego.tables.names import find_all, fold, match

LEAST_FAMILY = 8  # fewer columns with numbered names may well be inputs, as x1 to x5 are
_NUMBERED = re.compile(r"(.*?)((?<![^_=\s(\[])-)?(\d+\.?\d*(?:[eE][-+]?\d+)?|\.\d+)(\D*)")


def family_of(column: str) -> tuple[str, float] | None:
    """What is left of a name without its last number, and that number: t0.78 gives (t, 0.78)."""
    if named := curve_and_position(column):
        return named
    if not (found := _NUMBERED.fullmatch(column)):
        return None
    head, sign, digits, tail = found.groups("")
    return (head + tail).strip(" _=-()[]") or "y", float(sign + digits)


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
    if not is_pattern(text):
        return find_all(text, names) if re.search("[,;]", text) else None
    found = [name for name in free if fnmatch.fnmatchcase(name, text)]
    with suppress(re.error):
        found = found or list(filter(re.compile(text).fullmatch, free))
    if not found:
        raise unknown("column or pattern", text, [*names[:30], *["..."] * (len(names) > 30)])
    # Beside t0.78, t0.79, ..., the pattern t* does not mean theta.
    by_name = dict(zip(free, stems, strict=True))
    sizes = Counter(by_name[name] for name in found)
    members = [name for name in found if by_name[name] and sizes[by_name[name]] >= LEAST_FAMILY]
    return members if len(members) >= 0.75 * len(found) else found
