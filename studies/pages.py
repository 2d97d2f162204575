"""Tables and figures for the docs."""

import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from bayesego.report.style import styled

DOCS = Path(__file__).resolve().parents[1] / "docs"
IMAGES = DOCS / "images"


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = (header, ["---"] * len(header), *rows)
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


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
