"""The unit in a column's name, and the factor between two units of one quantity."""

import math
import re
import unicodedata
from collections import Counter

_PREFIXES = {"": 1.0, "p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "c": 1e-2, "d": 0.1}
_PREFIXES |= {"h": 1e2, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
# Each unit as a multiple of others. Those that are their own definition are the base units.
_PREFIXED = {name: (1.0, name) for name in ("m", "g", "s", "A", "K", "mol", "rad")} | {
    "N": (1.0, "kg*m/s^2"),
    "Pa": (1.0, "N/m^2"),
    "J": (1.0, "N*m"),
    "Nm": (1.0, "J"),
    "W": (1.0, "J/s"),
    "Wh": (3600.0, "J"),
    "eV": (1.602176634e-19, "J"),
    "cal": (4.184, "J"),
    "V": (1.0, "W/A"),
    "Ω": (1.0, "V/A"),
    "ohm": (1.0, "Ω"),
    "Ohm": (1.0, "Ω"),
    "S": (1.0, "A/V"),
    "F": (1.0, "A*s/V"),
    "H": (1.0, "V*s/A"),
    "T": (1.0, "V*s/m^2"),
    "Hz": (1.0, "1/s"),
    "bar": (1e5, "Pa"),
    "L": (1.0, "dm^3"),
    "l": (1.0, "L"),
    "M": (1.0, "mol/L"),
}
_OTHERS = {
    "1": (1.0, ""),
    "-": (1.0, ""),
    "%": (1e-2, ""),
    "ppm": (1e-6, ""),
    "pcm": (1e-5, ""),
    "Å": (1e-10, "m"),
    "in": (0.0254, "m"),
    "ft": (0.3048, "m"),
    "lb": (0.45359237, "kg"),
    "lbf": (4.4482216152605, "N"),
    "psi": (1.0, "lbf/in^2"),
    "ksi": (1e3, "psi"),
    "atm": (101325.0, "Pa"),
    "sec": (1.0, "s"),
    "min": (60.0, "s"),
    **dict.fromkeys(("h", "hr"), (3600.0, "s")),
    **dict.fromkeys(("°", "deg"), (math.pi / 180, "rad")),
    **dict.fromkeys(("°C", "degC", "C"), (1.0, "K")),
    **dict.fromkeys(("°F", "degF"), (5 / 9, "K")),
}
_UNITS = {
    prefix + name: (size, name) if prefix else definition
    for prefix, size in _PREFIXES.items()
    for name, definition in _PREFIXED.items()
} | _OTHERS
_BRACKETED = re.compile(r"(?<=.)(?:\(((?:[^()]|\([^()]*\))*)\)|\[([^\[\]]*)\])$")
_STATISTIC = re.compile(
    r"(±|\+/?-)? ?([12] ?)?(s\.?[de]\.?m?|std(ev|err)?|sigma|σ|err(or)?|mean|avg|average|abs)\.?|±",  # noqa: RUF001
    re.IGNORECASE,
)


def unit_in(name: str) -> str:
    """The unit in the brackets that end a name: "gap (mm)" has "mm". "" if there is none."""
    found = _BRACKETED.search(name)
    unit = (found[1] or found[2] or "").strip() if found else ""
    return "" if _STATISTIC.fullmatch(unit) else unit


def last_word(name: str) -> str:
    """The word of a name that may be its unit, as in "gap_mm" or "gap in mm"."""
    return re.split("[_ ]", name)[-1] if re.search(r"\S[_ ]", name) else ""


def difference_factor(unit: str, target: str) -> float | None:
    """Return the factor that converts a difference in `unit` to `target`; None if unknown."""
    if unit.replace(" ", "") == target.replace(" ", ""):
        return 1.0
    try:
        (size, powers), (target_size, target_powers) = _in_base_units(unit), _in_base_units(target)
    except KeyError:
        return None
    return float(f"{size / target_size:.14g}") if powers == target_powers else None


def _in_base_units(unit: str) -> tuple[float, Counter[str]]:
    """The size of a unit such as "W/(m*K)" or "m s-1", and the power of each base unit in it."""
    size, powers = 1.0, Counter[str]()
    unit = unicodedata.normalize("NFKC", unit).replace("\u2212", "-").replace("° ", "°")
    for place, product in enumerate(unit.replace("**", "^").split("/")):
        for term in re.findall(r"[^*·. ]+", product.strip("() ")):
            found = re.fullmatch(r"(.+?)(?:\^?(-?\d))?", term)
            name, exponent = found.groups("1") if found else (term, "1")
            power = int(exponent) * (-1 if place else 1)
            factor, definition = _UNITS[name]
            inner, bases = (1.0, {name: 1}) if definition == name else _in_base_units(definition)
            size *= (factor * inner) ** power
            powers.update({base: power * n for base, n in bases.items()})
    return size, powers
