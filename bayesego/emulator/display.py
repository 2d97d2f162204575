"""An emulator as a terminal and a notebook show it."""

import html
from typing import TYPE_CHECKING

from bayesego.tables.bounds import describe_input

if TYPE_CHECKING:
    from bayesego.emulator.emulator import Emulator

_MOST_INPUTS, _MOST_CHARACTERS = 20, 70


def as_text(emulator: "Emulator") -> str:
    heading, rows, remarks = _parts(emulator)
    width = max(len(name) for name, _ in rows)
    lines = [heading, *(f"  {name:{width}}  {values}" for name, values in rows), *remarks]
    # A name must not steer the terminal.
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)


def as_html(emulator: "Emulator") -> str:
    heading, rows, remarks = _parts(emulator)
    left = 'style="text-align: left"'
    table = "".join(
        f"<tr><th {left}>{html.escape(name)}</th><td {left}>{html.escape(values)}</td></tr>"
        for name, values in rows
    )
    # These classes stop a notebook from setting the text between two "$" as a formula.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><strong>{html.escape(heading)}</strong></p><table>{table}</table>"
        f"{''.join(f'<p>{html.escape(remark)}</p>' for remark in remarks)}</div>"
    )


def _parts(emulator: "Emulator") -> tuple[str, list[tuple[str, str]], list[str]]:
    y, inputs = emulator.y, list(emulator.space.inputs.items())
    y = y[y == y] if y.ndim > 1 else y  # some of several outputs may be missing
    digits = next((d for d in range(4, 15) if f"{y.min():.{d - 2}g}" != f"{y.max():.{d - 2}g}"), 15)
    ends = " to ".join(dict.fromkeys(f"{end:.{digits}g}" for end in (y.min(), y.max())))
    heading = f"Emulator of {emulator.response}: {len(emulator.runs):,} runs, giving {ends}"
    rows = [(name, _shortened(describe_input(i))) for name, i in inputs[:_MOST_INPUTS]]
    if len(inputs) > _MOST_INPUTS:
        rows.append(("...", f"and {len(inputs) - _MOST_INPUTS} more inputs"))
    found = emulator.describe() if emulator.varies else None
    return heading, rows, [text for text in (found, emulator.flatness, *emulator.notes) if text]


def _shortened(text: str) -> str:
    return text if len(text) <= _MOST_CHARACTERS else f"{text[: _MOST_CHARACTERS - 3]}..."
