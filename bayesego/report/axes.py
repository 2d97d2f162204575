"""Axes that show an input in the user's own terms: a range, a log scale or a set of choices."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesego._types import Array
from bayesego.report.style import BLUE, WIDTH, panels, plain
from bayesego.space.descriptions import as_input
from bayesego.space.factors import Marginal
from bayesego.space.inputs import Choice, Input, Integer

# More markers than this are rasterised, to keep the report small.
_MOST_VECTOR_POINTS = 400
_FEW_VALUES = 12


def inputs_of(table: pd.DataFrame) -> dict[str, Input]:
    """The inputs that an analysis recorded in its result."""
    return {name: as_input(record) for name, record in table.attrs["inputs"].items()}


def response_of(table: pd.DataFrame, width: int = 40) -> str:
    """The response's name, ready for a label."""
    return plain(table.attrs.get("response", "y"), width)


def response_scale(axes: Axes, table: pd.DataFrame, sides: str) -> None:
    """Give the axes that show a response which spans decades a log scale."""
    for side in sides if "log" in table.attrs else "":
        low, high = getattr(axes, f"{side}axis").get_data_interval()
        axes.set(**{f"{side}scale": "log"})
        if (low := max(low, table.attrs["log"] / 3)) < high:  # an interval may reach below zero
            axes.set(**{f"{side}lim": (low / 1.5, high * 1.5)})


def as_factor(decades: float, _: object = None) -> str:
    """The label of a tick at a logarithm."""
    return f"{10**decades:.2g}" if decades < 2 else f"{10**decades:.0f}"


def one_per_input(n: int, **options: Any) -> tuple[Figure, list[Axes]]:
    """Small panels in rows, which grow when there are few."""
    columns = n if n <= 3 else 3 if n in (5, 6, 9) else 4
    width = 0.7 * WIDTH if n == 1 else WIDTH
    return panels(n, columns=columns, height=2.6 if n <= 3 else 2.0, width=width, **options)


def positions(input_: Input, values: Any) -> Array:
    """Where values lie on the input's axis."""
    if isinstance(input_, Choice):
        return np.array([list(input_.values).index(value) for value in values], dtype=float)
    return np.asarray(values, dtype=float)


def label_input(axes: Axes, name: str, input_: Input, side: str = "x") -> None:
    """Name an axis after an input, and give it that input's scale."""
    axis = axes.xaxis if side == "x" else axes.yaxis
    axis.set_label_text(plain(name, 24))
    if isinstance(input_, Choice):
        labels = [plain(value, 14) for value in input_.values]
        crowded = side == "x" and sum(map(len, labels)) > 20
        slant: Any = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        axis.set_ticks(range(len(labels)), labels, **slant)
        axes.set(**{f"{side}lim": (-0.5, len(labels) - 0.5)})
        return
    low, high = axis.get_data_interval()
    if input_.log and high > 4 * low > 0:  # a narrower range reads better on a plain scale
        axes.set(**{f"{side}scale": "log"})
        steps = (1.0,) if high > 50 * low else (1.0, 2.0, 5.0)
        axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=5))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())
    else:
        long_labels = max(abs(low), abs(high)) > 1e4 or high - low < 0.05
        bins = 3 if long_labels else 5
        is_whole = isinstance(input_, Integer)
        axis.set_major_locator(ticker.MaxNLocator(bins, steps=[1, 2, 5, 10], integer=is_whole))


def across(input_: Input, n: int) -> Array:
    """Up to `n` values over the whole of an input, in the order of its axis."""
    return Marginal.over(input_).grid(n)[0]


def band(axes: Axes, input_: Input, values: Any, middle: Any, low: Any, high: Any) -> None:
    """A curve along an input with its interval, or bars where the input has few values."""
    x = positions(input_, values)
    if isinstance(input_, Choice) or len(x) <= _FEW_VALUES:
        axes.vlines(x, low, high, color=BLUE, alpha=0.35, linewidth=5)
        axes.plot(x, middle, "o", color=BLUE)
    else:
        axes.fill_between(x, low, high, color=BLUE, alpha=0.22, linewidth=0)
        axes.plot(x, middle, color=BLUE)


def dots(axes: Axes, x: Any, y: Any, colour: str, **options: Any) -> None:
    """A scatter whose markers shrink as they multiply."""
    many = len(x) > _MOST_VECTOR_POINTS
    look = {"marker": "o", "ms": 2.6 if many else 4.2, "mew": 0, "alpha": 0.5 if many else 0.75}
    axes.plot(x, y, linestyle="", color=colour, **{"rasterized": many, **look, **options})
