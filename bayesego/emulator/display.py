"""The summary of an emulator that a terminal or a notebook displays."""

import html
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bayesego._types import Array
from bayesego.emulator import coding
from bayesego.emulator.curves.blocks import Block, Single
from bayesego.emulator.dataset import Outputs
from bayesego.space import Space
from bayesego.tables.bounds import describe_input

_MOST_INPUTS, _MOST_CHARACTERS = 20, 70


class Card(NamedTuple):
    """A heading, a row for each input, and some sentences."""

    heading: str
    rows: list[tuple[str, str]]
    remarks: list[str]

    @classmethod
    def of(cls, response: str, space: Space, y: Array, remarks: Iterable[str | None]) -> "Card":
        low, high, inputs = np.nanmin(y), np.nanmax(y), list(space.inputs.items())
        digits = next((d for d in range(4, 15) if f"{low:.{d - 2}g}" != f"{high:.{d - 2}g}"), 15)
        ends = " to ".join(dict.fromkeys(f"{end:.{digits}g}" for end in (low, high)))
        rows = [(name, _shortened(describe_input(i))) for name, i in inputs[:_MOST_INPUTS]]
        if len(inputs) > _MOST_INPUTS:
            rows.append(("...", f"and {len(inputs) - _MOST_INPUTS} more inputs"))
        heading = f"Emulator of {response}: {len(y):,} runs, with values {ends}"
        return cls(heading, rows, list(filter(None, remarks)))

    def as_text(self) -> str:
        width = max(len(name) for name, _ in self.rows)
        rows = (f"  {name:{width}}  {values}" for name, values in self.rows)
        lines = [self.heading, *rows, *self.remarks]
        # Control characters in a name must not reach the terminal.
        return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)

    def as_html(self) -> str:
        left = 'style="text-align: left"'
        table = "".join(
            f"<tr><th {left}>{html.escape(name)}</th><td {left}>{html.escape(values)}</td></tr>"
            for name, values in self.rows
        )
        # These classes stop a notebook from setting the text between two "$" as a formula.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><strong>{html.escape(self.heading)}</strong></p><table>{table}</table>"
            f"{''.join(f'<p>{html.escape(remark)}</p>' for remark in self.remarks)}</div>"
        )


def describe_blocks(blocks: list[Block], table: Outputs, space: Space, several: bool) -> str:
    """What the fit of each output found, and how each curve is represented."""
    sentences, groups = [], table.groups
    for block in blocks:
        name = groups[block.columns[0]]
        if isinstance(block, Single):
            found = coding.in_user_units(block.fits[0], space).describe()
            sentences.append(f"{name}: " * several + found)
        else:
            what = f"values of {name}" if name in table.curves else "outputs"
            sentences.append(block.describe(what))
    return " ".join(sentences)


def _shortened(text: str) -> str:
    return text if len(text) <= _MOST_CHARACTERS else f"{text[: _MOST_CHARACTERS - 3]}..."
