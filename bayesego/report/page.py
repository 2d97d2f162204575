"""Self-contained HTML reports, which are readable without scripts and fetch nothing."""

import base64
import functools
import io
import os
import warnings
from typing import Any

import jinja2
import pandas as pd
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from bayesego._files import replacing
from bayesego._version import __version__
from bayesego._wording import number
from bayesego.report.style import styled


@styled
def inline_image(figure: Figure) -> str:
    """The figure as a `data:` address, for the `src` of an image."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # The browser sets the text, with fonts that Matplotlib may lack.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        # `savefig` would draw the figure twice, the first time only to lay it out.
        figure.set_dpi(160)
        FigureCanvasSVG(figure).print_svg(buffer, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode("ascii")


def render(template: str, **context: Any) -> str:
    """Fill a template of `report/templates/`. Every value is escaped."""
    return _environment().get_template(template).render(**context)


def write_page(path: str | os.PathLike[str], html: str) -> None:
    """Save a report. If that fails, an existing file is left unchanged."""
    with replacing(path) as stream:
        stream.write(html.encode("utf-8", errors="replace"))


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesego.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(inline_image=inline_image, number=number)
    environment.tests.update(numeric=pd.api.types.is_numeric_dtype)
    environment.globals.update(version=__version__)
    return environment
