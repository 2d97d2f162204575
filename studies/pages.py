"""Tables and figures for the docs."""

import io
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from bayesego.report.style import styled

DOCS = Path(__file__).resolve().parents[1] / "docs"
IMAGES = DOCS / "images"


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = (header, ["---"] * len(header), *rows)
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def number(value: float, digits: int = 2) -> str:
    if value == 0 or 0.001 <= abs(value) < 1e5:
        return f"{float(f'{value:.{digits}g}'):,g}"
    return f"{value:.{max(digits, 2) - 1}e}".replace("e-0", "e-").replace("e+0", "e")


def quartiles(values: pd.Series, show: Callable[[float], str] = number) -> str:
    """The median and, from four values on, the quartiles in brackets."""
    low, middle, high = map(show, np.quantile(values.dropna(), [0.25, 0.5, 0.75]))
    return f"{middle} ({low} to {high})" if values.count() >= 4 else middle


def share(flags: pd.Series) -> str:
    return f"{flags.sum():.0f} of {len(flags)}"


def least_in_bold(values: pd.Series, show: Callable[[float], str] = number) -> list[str]:
    """Values that tie with the least, as they are shown, are bold too."""
    return [f"**{text}**" if text == show(values.min()) else text for text in map(show, values)]


def fill_page(name: str, blocks: Mapping[str, str]) -> None:
    """Put each block of a page in docs/ between its `<!-- table: NAME -->` and `<!-- end -->`."""
    text = re.sub(
        rf"(?s)<!-- table: ({'|'.join(blocks)}) -->.*?<!-- end -->",
        lambda match: f"<!-- table: {match[1]} -->\n\n{blocks[match[1]]}\n\n<!-- end -->",
        (DOCS / name).read_text("utf-8"),
    )
    (DOCS / name).write_text(text, "utf-8")


@styled
def save(figure: Figure, path: Path) -> None:
    """With a palette, a PNG is a third of the size."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    Image.open(buffer).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(path)
