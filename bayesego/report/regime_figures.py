"""The map of a response's regimes, and descriptions of the fronts between them."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from bayesego._types import Array
from bayesego._wording import count, digits_between, listing, number, percent, span
from bayesego.analysis.fitting import spans_decades
from bayesego.analysis.regimes import Front
from bayesego.emulator import Emulator
from bayesego.report.axes import across, dots, label_input, positions
from bayesego.report.finding import named
from bayesego.report.style import BLUE, INK, RED, panels, plain, styled
from bayesego.surrogates.data import InCube

_EVEN = 1.3  # a height that varies along its front by more than this factor is given as a range


def _inputs_of(emulator: Emulator, front: Front) -> list[str]:
    """The inputs that a front crosses. The two main ones come first, in the space's order."""
    names = {columns.start: name for name, columns in emulator.space.columns.items()}
    crossed = [names[column] for column in front.columns]
    return [*sorted(crossed[:2], key=emulator.space.names.index), *crossed[2:]]


def _value(emulator: Emulator, name: str, point: Array) -> float:
    """An input's value at a coded point, which may lie between two of its allowed values."""
    input_: Any = emulator.space.inputs[name]
    start, end = input_.scaled_ends()
    scaled = start + point[emulator.space.columns[name].start] * (end - start)
    return float(np.exp(scaled) if input_.log else scaled)


def _place(emulator: Emulator, front: Front) -> str:
    names, side = _inputs_of(emulator, front), front.side(emulator.data.U)
    if len(names) == 1:
        name, values = names[0], emulator.runs[names[0]].to_numpy(float)
        lower, upper = sorted([values[side], values[~side]], key=np.min)
        ends = lower.max(), upper.min()
        digits = digits_between(*ends)
        place = number(_value(emulator, name, front.points[0]), digits)
        return f"at {named(name)} = {place}, in the gap between the runs from {span(*ends)}"

    def point(row: np.intp) -> str:
        def value(name: str) -> str:
            digits = digits_between(emulator.runs[name].min(), emulator.runs[name].max())
            return number(_value(emulator, name, front.points[row]), digits)

        return ", ".join(f"{named(name)} = {value(name)}" for name in names)

    along = front.points[:, emulator.space.columns[names[1]].start]
    shape = "a curved" if front.is_curved else "an oblique"
    return (
        f"along {shape} {'line' if len(names) == 2 else 'surface'} in "
        f"{listing(map(named, names))}, through ({point(along.argmin())}) and "
        f"({point(along.argmax())})"
    )


def _change(emulator: Emulator, front: Front) -> str:
    ends = np.array([front.below, front.above])
    is_factor = spans_decades(emulator.y) and bool(ends.min() > 0)
    sizes = ends.max(axis=0) / ends.min(axis=0) if is_factor else np.ptp(ends, axis=0)
    low, middle, high = np.quantile(sizes, [0.1, 0.5, 0.9])
    text = f"by {'a factor of ' * is_factor}about {number(middle, 2 + (is_factor and middle < 2))}"
    if high > _EVEN * low:
        text += f" ({number(low, 2)} to {number(high, 2)}, depending on the other inputs)"
    if front.width:
        return f"changes {text} within {percent(front.width)} of the range"
    return f"jumps {text}"


def in_words(emulator: Emulator, front: Front) -> str:
    """Describe a front's location and size, and the responses on each side of it."""
    exact, first = emulator.censored == 0, _inputs_of(emulator, front)[0]
    side, y = front.side(emulator.data.U[exact]), emulator.y[exact]
    higher = "higher" if front.normal[emulator.space.columns[first].start] > 0 else "lower"
    which = "its upper side" if front.curvature.any() else f"the side of {higher} {named(first)}"
    return (
        f"{named(emulator.response)} changes regime {_place(emulator, front)}. At that boundary "
        f"it {_change(emulator, front)}. On {which}, {count(int(side.sum()), 'run')} gave "
        f"{span(y[side].min(), y[side].max())}; the other {(~side).sum():,} gave "
        f"{span(y[~side].min(), y[~side].max())}."
        + ("" if exact.all() else " Censored runs are not counted.")
    )


@styled
def regimes_figure(emulator: Emulator, fronts: list[Front], ranked: list[str]) -> Figure:
    """For each front: a map of the two inputs that it crosses most, and the runs across it."""
    space, y, is_log = emulator.space, emulator.y, spans_decades(emulator.y)
    has_map, exact = len(space.names) > 1, emulator.censored == 0
    figure, grid = panels(len(fronts) * (1 + has_map), height=3.5, columns=1 + has_map)
    for k, front in enumerate(fronts):
        side, cut = front.side(emulator.data.U), grid[k * (1 + has_map) + has_map]
        first, *others = _inputs_of(emulator, front)
        x = front.distance(emulator.data.U) if others else emulator.runs[first].to_numpy()
        dots(cut, x[side & exact], y[side & exact], RED, marker="^")
        dots(cut, x[~side & exact], y[~side & exact], BLUE)
        place = 0.0 if others else _value(emulator, first, front.points[0])
        cut.axvline(place, color=INK, linestyle="--", linewidth=1)
        cut.set(
            title="Runs on each side of the boundary",
            ylabel=plain(emulator.response, 30),
            yscale="log" if is_log else "linear",
        )
        cut.set_xlabel("Distance from the boundary, as a share of the ranges")
        if not others:
            label_input(cut, first, space.inputs[first])
        if has_map:
            second = next(name for name in [*others, *ranked, *space.names] if name != first)
            _map(
                grid[2 * k],
                emulator,
                front,
                first,
                second,
                (LogNorm if is_log else Normalize)(y.min(), y.max()),
            )
    return figure


def _map(
    axes: Any, emulator: Emulator, front: Front, first: str, second: str, norm: Normalize
) -> None:
    space = emulator.space
    across_, up = space.inputs[first], space.inputs[second]
    x, y = across(across_, 70), across(up, 50)
    U = np.repeat(space.middle()[None], len(x) * len(y), axis=0)
    U[:, space.columns[first]], U[:, space.columns[second]] = (
        across_.encode(np.tile(x, len(y))),
        up.encode(y.repeat(len(x))),
    )

    def median(each: Any) -> Array:
        return np.median(each.to_response(each.loc), axis=0)

    heights = emulator.posterior.thinned(24).reduce(InCube(U), median)
    grid = positions(across_, x), positions(up, y)
    heights = np.clip(heights, norm.vmin, norm.vmax).reshape(len(y), -1)
    cells = axes.pcolormesh(*grid, heights, norm=norm, rasterized=True)
    if min(heights.shape) > 1:
        distance = front.distance(U).reshape(heights.shape)
        axes.contour(*grid, distance, [0.0], colors="white", linestyles="--", linewidths=1.5)
    side = front.side(emulator.data.U)
    for rows, marker in ((side, "^"), (~side, "o")):
        runs = (
            positions(space.inputs[name], emulator.runs[name][rows]) for name in (first, second)
        )
        look = {
            "marker": marker,
            "s": 26 if len(side) < 400 else 7,
            "edgecolors": "white",
            "linewidths": 0.6,
        }
        axes.scatter(*runs, c=emulator.y[rows], norm=norm, rasterized=len(side) > 400, **look)
    axes.figure.colorbar(cells, ax=axes, pad=0.02, aspect=25).outline.set_visible(False)
    axes.set_title(f"Predicted {plain(emulator.response, 22)}, with the runs")
    axes.grid(False)
    label_input(axes, first, across_)
    label_input(axes, second, up, "y")
