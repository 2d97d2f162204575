"""A study's figures as PDF and SVG, and its tables as LaTeX, for a paper."""

import re
import unicodedata
from pathlib import Path

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from bayesego._files import replacing
from bayesego._wording import number
from bayesego.report.study_parts import Section
from bayesego.report.style import styled

_LATEX = str.maketrans(
    {
        **{char: f"\\{char}" for char in "&%$#_{}"},
        **{char: f"{{{char}}}" for char in "[*"},  # at the start of a row, `\\` would take them
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",
        "\N{NO-BREAK SPACE}": "~",
    }
)


def export_sections(sections: list[Section], folder: Path) -> None:
    """Write each exhibit to SECTION-EXHIBIT.pdf and .svg, or .tex."""
    folder.mkdir(exist_ok=True)
    taken = set()
    for section in sections:
        stem = re.sub(r"\W+", "_", section.name.lower())[:50]
        while stem in taken:
            stem += "_"
        taken.add(stem)
        for name, content, caption, _ in section.exhibits:
            path = folder / f"{stem}-{name}"
            if isinstance(content, Figure):
                _save(content, path)
            elif not content.empty:
                with replacing(f"{path}.tex") as stream:
                    text = f"% {escape(section.title)}. {escape(caption)}\n{tabular(content)}"
                    stream.write(text.encode())


def tabular(frame: pd.DataFrame) -> str:
    """A table for `\\input`. It needs the package booktabs."""
    sides = "".join("lr"[pd.api.types.is_numeric_dtype(kind)] for kind in frame.dtypes)
    head, *body = (
        " & ".join(escape(number(cell)) for cell in row) + r" \\"
        for row in (frame.columns, *frame.itertuples(index=False, name=None))
    )
    rules = [r"\toprule", head, r"\midrule", *body, r"\bottomrule"]
    return "\n".join([rf"\begin{{tabular}}{{{sides}}}", *rules, r"\end{tabular}", ""])


def escape(text: str) -> str:
    """Text as LaTeX must get it to print it as typed."""
    text = "".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in text)
    text = re.sub(r"([-',])(?=\1)", r"\1{}", text.translate(_LATEX))  # a pair would be a ligature
    return re.sub(r"(?:^|(?<=[(~]))-(?=\d)", "$-$", text)


@styled
def _save(figure: Figure, stem: Path) -> None:
    # Journals refuse Type 3 fonts. Without a date, the same figure gives the same bytes.
    for kind, date in (("pdf", "CreationDate"), ("svg", "Date")):
        with mpl.rc_context({"pdf.fonttype": 42}), replacing(f"{stem}.{kind}") as stream:
            figure.savefig(stream, format=kind, metadata={date: None})
