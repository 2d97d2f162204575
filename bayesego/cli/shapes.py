"""`--monotone` and `--response-range`: a known shape on the command line."""

from typing import Annotated, Any

from typer import Option

from bayesego.errors import InputError

Monotone = Annotated[
    list[str] | None,
    Option(
        "--monotone",
        metavar="NAME=HOW",
        help="Declare that the response is increasing or decreasing in an input, as in "
        "T=decreasing. Repeat the option for up to three inputs. With several outputs, write "
        "OUTPUT:NAME=HOW.",
    ),
]
ResponseRange = Annotated[
    list[str] | None,
    Option(
        "--response-range",
        metavar="LO:HI",
        help="Declare a range that the response never leaves. Either end may be omitted. With "
        "several outputs, write OUTPUT=LO:HI.",
    ),
]


def read_shape(monotone: list[str] | None, ranges: list[str] | None) -> dict[str, Any]:
    """Convert the two options to the arguments `monotone` and `response_range`."""
    directions: dict[str, str] = {}
    for text in monotone or ():
        name, _, direction = (part.strip() for part in text.rpartition("="))
        if not name or not direction:
            raise InputError(
                f"Cannot read --monotone {text!r}. Write NAME=increasing or NAME=decreasing."
            )
        if directions.setdefault(name, direction) != direction:
            raise InputError(f"--monotone gives {name} two directions. Keep one.")
    ends: dict[str, Any] = {}
    for text in ranges or ():
        output, _, given = (part.strip() for part in text.rpartition("="))
        if ends.setdefault(output, own := _ends(given, text)) != own:
            raise InputError("--response-range gives one output two ranges. Keep one.")
    if "" in ends and len(ends) > 1:
        raise InputError("Name the output in every --response-range, or in none.")
    return {"monotone": directions or None, "response_range": ends.get("", ends or None)}


def _ends(given: str, text: str) -> list[float | None]:
    from bayesego.space.numerals import read_number

    form = "LOW:HIGH, LOW: or :HIGH"
    if len(parts := given.split(":")) != 2 or not given.strip(": "):
        raise InputError(f"Cannot read --response-range {text!r}. Write {form}.")
    return [read_number(part, text, form) if part.strip() else None for part in parts]
