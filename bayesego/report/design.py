"""A design's projections on each pair of inputs."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bayesego.designs.measures import as_design
from bayesego.report.axes import label_input, positions
from bayesego.report.style import BLUE, GREY, styled
from bayesego.space import Point, Space
from bayesego.space.inputs import Choice

MAX_SHOWN = 8


def projections(design: ArrayLike) -> Figure:
    """Plot a design in the unit cube."""
    points = as_design(design)
    space = Space([(0.0, 1.0)] * points.shape[1])
    return design_figure(space, space.check_all(points))


@styled
def design_figure(space: Space, points: Sequence[Point], earlier: Sequence[Point] = ()) -> Figure:
    """One panel per pair of the first eight inputs, in their own units. `earlier` runs are grey."""
    names = space.names[:MAX_SHOWN]
    side = max(len(names) - 1, 1)
    inches = min(2.6 + 1.3 * side, 11)
    figure = Figure(figsize=(inches, inches if len(names) > 1 else 1.6), layout="constrained")
    grid = figure.add_gridspec(side, side)
    size = float(np.clip(900 / (len(points) + len(earlier)) / side**0.5, 2, 22))
    for row in range(side):
        for column in range(row + 1):
            axes = figure.add_subplot(grid[row, column])
            pair = [names[column], *names[row + 1 : row + 2]]
            for runs, colour, marker in ((earlier, GREY, "x"), (points, BLUE, "o")):
                x, *y = (
                    positions(space.inputs[name], [run[name] for run in runs]) for name in pair
                )
                axes.scatter(
                    x, y[0] if y else [0] * len(x), size, colour, marker=marker, linewidths=0.9
                )
            _label(axes, "x", space, pair[0], outer=row == side - 1)
            if len(pair) > 1:
                _label(axes, "y", space, pair[1], outer=column == 0)
            else:
                axes.set_yticks([])
    title = f"{len(points):,} points" + (f" added to {len(earlier):,} (crosses)" if earlier else "")
    hidden = f"; the first {MAX_SHOWN} inputs" if len(space.names) > MAX_SHOWN else ""
    figure.suptitle(title + hidden, fontweight="bold")
    return figure


def _label(axes: Axes, side: str, space: Space, name: str, outer: bool) -> None:
    """Show an input's whole range, and name it only at the figure's edge."""
    input_, axis = space.inputs[name], getattr(axes, f"{side}axis")
    if not isinstance(input_, Choice):
        axis.set_data_interval(input_.low, input_.high)
    label_input(axes, name, input_, side)
    axes.autoscale_view()
    axis.label.set_visible(outer)
    axis.set_tick_params(label1On=outer)
