"""Photograph the top of the amplifier's report, in two columns, for the README.

`python -m studies.analysis.picture` needs ngspice and Chromium.
"""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

import bayesego as be
from studies.analysis.tolerances import LIMIT, PARTS, fit
from studies.pages import IMAGES

WIDTH, COLUMN = 930, 1300


def screenshot(page: Path) -> Image.Image:
    with tempfile.TemporaryDirectory() as folder:
        flags = ["headless", "hide-scrollbars", "disable-background-networking"]
        flags += [f"window-size={WIDTH},{3 * COLUMN}", f"user-data-dir={folder}"]
        flags += [f"screenshot={folder}/page.png"] + ["no-sandbox"] * (os.geteuid() == 0)
        command = ["chromium", *(f"--{flag}" for flag in flags), page.resolve().as_uri()]
        subprocess.run(command, check=True, capture_output=True)
        return Image.open(f"{folder}/page.png").convert("RGB")


def last_gap(image: Image.Image, before: int) -> int:
    """The last place above a height where 24 rows are blank, so that nothing is cut in half."""
    blank = np.asarray(image)[:before].min(axis=(1, 2)) == 255
    return int(np.flatnonzero(np.convolve(blank, np.ones(24), "valid") == 24)[-1]) + 12


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        be.report.analyze(fit("auto", 0), PARTS, above=LIMIT).save(page := Path(folder, "r.html"))
        image = screenshot(page)
    first = last_gap(image, COLUMN)
    second = last_gap(image, first + COLUMN - 20)
    sheet = Image.new("RGB", (2 * WIDTH, max(first, second - first + 20) + 10), "white")
    sheet.paste(image.crop((0, 0, WIDTH, first)), (0, 0))
    sheet.paste(image.crop((0, first, WIDTH, second)), (WIDTH, 20))
    framed = ImageOps.expand(sheet, 1, "#d9dee3")
    framed.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        IMAGES / "report.png", optimize=True
    )


if __name__ == "__main__":
    main()
