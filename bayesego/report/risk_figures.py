"""The figures of the response's distribution, its thresholds and its optimum."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesego._types import Array
from bayesego._wording import digits_between, number
from bayesego.report.axes import (
    dots,
    inputs_of,
    label_input,
    one_per_input,
    positions,
    response_of,
    response_scale,
)
from bayesego.report.style import BLUE, GREY, INK, ORANGE, RED, SKY, panels, plain, styled
from bayesego.space.inputs import Choice, Input

PLAUSIBLE = 0.05
_CHANCES = (
    ("Probability under 5%", GREY, "."),
    ("5% to 50%", ORANGE, "^"),
    ("50% or more", RED, "s"),
)


@styled
def propagation_figure(table: pd.DataFrame) -> Figure:
    """Plot the cumulative distribution function of the response, with its 90% band.

    Args:
        table: The result of `propagate`.

    Returns:
        A Matplotlib figure.
    """
    figure, (axes,) = panels(height=2.9)
    quantiles = table[table.index.str.endswith("%")]
    quantiles = quantiles.set_axis(quantiles.index.str[:-1].astype(float)).sort_index()
    shares = quantiles.index
    axes.fill_betweenx(shares, quantiles.low, quantiles.high, color=BLUE, alpha=0.22, linewidth=0)
    axes.plot(quantiles.estimate, shares, color=BLUE, marker="o" if len(shares) < 15 else "")
    digits = max(digits_between(quantiles.low.min(), quantiles.high.max()), 6)
    for side in ("above", "below"):
        if (limit := table.attrs.get(side)) is not None:
            axes.axvline(limit, color=RED, linestyle="--", linewidth=1.2)
            axes.annotate(
                number(limit, digits), (limit, 50), (4, 0), textcoords="offset points", color=RED
            )
    axes.set(xlabel=response_of(table, 80), ylabel="Cumulative probability", ylim=(0, 100))
    response_scale(axes, table, "x")
    axes.yaxis.set_major_formatter(PercentFormatter(decimals=0))
    return figure


@styled
def exceedance_figure(table: pd.DataFrame, names: Sequence[str] | None = None) -> Figure:
    """Plot each design's prediction against its inputs, marked by its probability of failure.

    Args:
        table: The result of `exceedance`.
        names: The inputs to plot. The default is all of them.

    Returns:
        A Matplotlib figure.
    """
    inputs, names = inputs_of(table), list(names or table.index.names)
    figure, grid = one_per_input(len(names), sharey=True)
    kinds = np.searchsorted([PLAUSIBLE, 0.5], table.probability, side="right")
    jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(table))
    for axes, name in zip(grid, names, strict=True):
        x = positions(inputs[name], table.index.get_level_values(name))
        x = x + jitter * isinstance(inputs[name], Choice)
        axes.axhspan(*table.attrs["seen"], color=SKY, alpha=0.15, lw=0, label="Range of the runs")
        for kind in np.unique(kinds):
            label, colour, marker = _CHANCES[kind]
            here = kinds == kind
            dots(axes, x[here], table["mean"][here], colour, marker=marker, label=label, ms=3)
        for limit in {table.attrs["above"], table.attrs["below"]} - {None}:
            axes.axhline(limit, color=INK, linestyle="--", linewidth=1)
        label_input(axes, name, inputs[name])
    response_scale(grid[0], table, "y")
    figure.supylabel(f"Predicted {response_of(table, 24)}")
    handles, labels = grid[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper right", ncols=4, markerscale=2)
    return figure


@styled
def optimum_figure(table: pd.DataFrame) -> Figure:
    """Plot the posterior of the optimum's location in each input, and of its value.

    Args:
        table: The result of `optimum`.

    Returns:
        A Matplotlib figure.
    """
    inputs = {name: inputs_of(table)[name] for name in table if name != table.attrs["response"]}
    labels = [plain(name, 26) for name in inputs]
    row_height = 0.28 + 0.14 * max(label.count("\n") + 1 for label in labels)
    height = max(2.3, 0.8 + row_height * len(inputs))
    figure, (places, values) = panels(2, height=height, width_ratios=(2, 1))
    jitter = np.random.default_rng(0).uniform(-0.13, 0.13, len(table))
    for row, (name, input_) in enumerate(inputs.items()):
        places.hlines(row, 0, 1, color=GREY, linewidth=0.8)
        dots(places, _along(input_, table[name]), row + jitter, BLUE, alpha=0.3, rasterized=True)
        marks = input_.values if isinstance(input_, Choice) else (input_.low, input_.high)
        digits = 6 if isinstance(input_, Choice) else digits_between(input_.low, input_.high)
        for mark, x in zip(marks, _along(input_, marks), strict=True):
            side = "left" if x == 0 else "right" if x == 1 else "center"
            text = plain(number(mark, digits), 40 // len(marks) + 2).partition("\n")[0]
            places.text(x, row + 0.2, text, ha=side, va="top", fontsize=7)
    places.set_yticks(range(len(inputs)), labels)
    places.set(xticks=[], ylim=(len(inputs) - 0.3, -0.5), title="Location of the optimum")
    places.tick_params(length=0)
    places.spines[:].set_visible(False)
    places.grid(False)

    best = table[table.attrs["response"]]
    # Room for the bins if every path agrees.
    margin = max(1e-6 * np.ptp(best), 1e-13 * best.abs().max(), 1e-300)
    values.hist(best, bins=20, range=(best.min() - margin, best.max() + margin), color=BLUE)
    values.set(title="Optimal value", xlabel=response_of(table, 28), ylabel="Posterior draws")
    values.xaxis.set_major_locator(MaxNLocator(3))
    values.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    if height > 4:
        values.set(box_aspect=1.0, anchor="N")
    return figure


def _along(input_: Input, values: object) -> Array:
    """Values as shares of the way through the input's range."""
    if isinstance(input_, Choice):
        return positions(input_, values) / max(len(input_.values) - 1, 1)
    low, high = input_.encode([input_.low, input_.high])[:, 0]
    return (input_.encode(values)[:, 0] - low) / (high - low)
