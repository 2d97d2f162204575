"""The figures of a sensitivity analysis."""

import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesego.errors import InputError
from bayesego.report.axes import (
    as_factor,
    band,
    inputs_of,
    label_input,
    one_per_input,
    positions,
    response_of,
)
from bayesego.report.style import (
    BLUE,
    DIVERGING,
    GREY,
    INK,
    ORANGE,
    SEQUENTIAL,
    panels,
    plain,
    styled,
)
from bayesego.space.inputs import Choice


@styled
def sobol_figure(table: pd.DataFrame) -> Figure:
    """Plot first-order and total Sobol indices as bars, the largest first.

    Args:
        table: The result of `sobol`.

    Returns:
        A Matplotlib figure.
    """
    bars = [
        ("first", "first_low", "first_high", -0.19, BLUE, "First order (the input alone)"),
        ("total", "total_low", "total_high", 0.19, ORANGE, "Total (with its interactions)"),
    ]
    return _bars(table.sort_values("total", ascending=False), bars)


def _bars(table: pd.DataFrame, bars: list[tuple[str, str, str, float, str, str]]) -> Figure:
    labels = [plain(name, 36) for name in table.index]
    lines = max(label.count("\n") for label in labels) + 1
    figure, (axes,) = panels(height=1.0 + max(0.3, 0.16 * lines) * len(table))
    rows = np.arange(len(table))
    for kind, low, high, shift, colour, label in bars:
        axes.barh(rows + shift, table[kind], 0.36, color=colour, label=label)
        axes.hlines(rows + shift, table[low], table[high], color=INK, lw=1)
    axes.set_yticks(rows, labels)
    axes.set(ylim=(len(table) - 0.5, -0.5), xlim=(0, None))
    axes.set_xlabel(f"Share of the variance of {response_of(table, 60)}")
    axes.xaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    axes.grid(False, axis="y")
    figure.legend(loc="outside upper right", ncols=2)
    return figure


@styled
def shapley_figure(table: pd.DataFrame) -> Figure:
    """Plot Shapley effects as bars, the largest first.

    Args:
        table: The result of `shapley`.

    Returns:
        A Matplotlib figure.
    """
    return _bars(
        table.sort_values("effect", ascending=False),
        [("effect", "low", "high", 0.0, BLUE, "Shapley effect")],
    )


def _in_decades(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=3))
    axis.set_major_formatter(as_factor)


@styled
def effects_figure(table: pd.DataFrame) -> Figure:
    """Plot main effects, with a panel for each input and a common vertical scale.

    Args:
        table: The result of `main_effects`.

    Returns:
        A Matplotlib figure.
    """
    inputs, groups = inputs_of(table), table.groupby("input", sort=False)
    figure, grid = one_per_input(groups.ngroups, sharey=True)
    for axes, (name, effect) in zip(grid, groups, strict=True):
        axes.axhline(0, color=GREY, linewidth=0.8)
        band(axes, inputs[name], effect.value, effect.effect, effect.low, effect.high)
        label_input(axes, name, inputs[name])
    is_log = table.attrs.get("in_decades")
    figure.supylabel(f"{'Factor on' if is_log else 'Change in'} {response_of(table, 30)}")
    if is_log:
        _in_decades(grid[0].yaxis)
    return figure


@styled
def interaction_figure(table: pd.DataFrame) -> Figure:
    """Plot the mean response over two inputs, their interaction, and two slices through it.

    Args:
        table: The result of `interaction`.

    Returns:
        A Matplotlib figure.
    """
    figure, (whole, excess, cuts) = panels(3, columns=3, height=2.9)
    first, second = table.attrs["pair"]
    across, up = (inputs_of(table)[name] for name in (first, second))
    places = table.assign(x=positions(across, table["first"]), y=positions(up, table["second"]))
    reach, is_log = table.effect.abs().max() or 1.0, bool(table.attrs.get("in_decades"))
    response = response_of(table, 22)
    # The colour bar and the cuts show one quantity, and so have one label.
    beyond = f"{'Factor on' if is_log else 'Change in'} {response}\nbeyond the main effects"
    mean = "Geometric mean" if is_log else "Mean"
    diverging = {"cmap": DIVERGING, "vmin": -reach, "vmax": reach}
    for axes, column, title, label, look in (
        (whole, "mean", "Response", f"{mean} of {response}", {"cmap": SEQUENTIAL}),
        (excess, "effect", "Interaction", beyond, diverging),
    ):
        grid = places.pivot(index="y", columns="x", values=column)
        cells = axes.pcolormesh(grid.columns, grid.index, grid, rasterized=True, **look)
        if min(grid.shape) > 4 and not isinstance(across, Choice) and not isinstance(up, Choice):
            # Dashed below zero, the lines keep the sign when printed in grey.
            axes.contour(grid.columns, grid.index, grid, 7, colors=INK, linewidths=0.4)
            axes.set(xlim=grid.columns[[0, -1]], ylim=grid.index[[0, -1]])
        bar = figure.colorbar(cells, ax=axes, pad=0.02, aspect=25, label=label)
        bar.outline.set_visible(False)
        if is_log:
            _in_decades(bar.ax.yaxis)
        axes.set_title(title)
        axes.grid(False)
        label_input(axes, first, across)
        label_input(axes, second, up, "y")

    # The two cuts that differ most show the interaction at its strongest.
    profiles = places.pivot(index="y", columns="x", values="effect").dropna(how="all")
    strongest = profiles.loc[(profiles**2).sum(axis=1).idxmax()]
    levels = sorted({strongest.name, ((profiles - strongest) ** 2).sum(axis=1).idxmax()})
    for level, colour, dashes in zip(levels, (BLUE, ORANGE), ("-", "--"), strict=False):
        cut = places[places.y == level].sort_values("x")
        value = cut["second"].iloc[0]
        label = plain(value if isinstance(up, Choice) else f"{value:.3g}", 12)
        cuts.fill_between(cut.x, cut.low, cut.high, color=colour, alpha=0.22, linewidth=0)
        cuts.plot(cut.x, cut.effect, dashes, color=colour, label=label)
    label_input(cuts, first, across)
    if is_log:
        _in_decades(cuts.yaxis)
    cuts.axhline(0, color=GREY, linewidth=0.8)
    cuts.set(title="Slices of the interaction", ylabel=beyond)
    cuts.legend(title=plain(second, 20), fontsize=7.5, title_fontsize=7.5)
    return figure


@styled
def splits_figure(table: pd.DataFrame) -> Figure:
    """Plot how often a tree model splits each input, and where.

    Args:
        table: The result of `splits`.

    Returns:
        A Matplotlib figure.
    """
    if table.empty:
        raise InputError("This fit made no splits. Use a surrogate made of trees.")
    inputs, groups = inputs_of(table), table.groupby("input", sort=False)
    figure, grid = one_per_input(groups.ngroups, sharey=True)
    for axes, (name, bands) in zip(grid, groups, strict=True):
        axes.set_title(
            f"{bands.splits.sum():.1f} splits per draw", fontweight="normal", fontsize=8.5
        )
        if isinstance(inputs[name], Choice):
            axes.set(xticks=[], xlabel=plain(name, 24))
            axes.text(0.5, 0.5, "between categories", ha="center", transform=axes.transAxes)
            continue
        axes.fill_between(bands.value, bands.splits, step="mid", color=BLUE, linewidth=0)
        label_input(axes, name, inputs[name])
    grid[0].set_ylim(bottom=0)
    figure.supylabel("Splits per draw, in each bin")
    return figure
