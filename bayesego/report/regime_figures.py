"""The map of a response's regimes, and its fronts in words."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from bayesego._types import Array
from bayesego.analysis.fitting import spans_decades
from bayesego.analysis.regimes import Front
from bayesego.analysis.words import count, listing, number, span
from bayesego.emulator import Emulator
from bayesego.report.axes import across, dots, label_input, positions
from bayesego.report.finding import named
from bayesego.report.style import BLUE, INK, RED, panels, plain, styled
from bayesego.space import Choice
from bayesego.surrogates.data import InCube

_PART = 0.2  # an input with a smaller part in a plane's normal goes unmentioned


def _inputs_of(emulator: Emulator, front: Front) -> list[str]:
    """Those that the front crosses: the two that it crosses most in their order, then the rest."""
    parts = {name: abs(front.normal[c.start]) for name, c in emulator.space.columns.items()}
    crossed = sorted(
        (name for name in parts if parts[name] >= _PART), key=lambda name: -parts[name]
    )
    return [*sorted(crossed[:2], key=emulator.space.names.index), *crossed[2:]]


def _crossing(emulator: Emulator, front: Front, name: str, other: str | None, at: float) -> float:
    """Where along an input the front lies, with one other at `at` and the rest in the middle."""
    u, columns = np.full(emulator.space.dim, 0.5), emulator.space.columns
    if other is not None:
        u[columns[other].start] = at
    j = columns[name].start
    return float(0.5 + (front.offset - u @ front.normal) / front.normal[j])


def in_words(emulator: Emulator, front: Front) -> str:
    inputs: dict[str, Any] = emulator.space.inputs
    first, *others = _inputs_of(emulator, front)

    def value(name: str, u: float) -> str:
        return (
            f"{named(name)} = {number(inputs[name].value_at(np.array(np.clip(u, 0, 1))).item(), 3)}"
        )

    where = f"at {value(first, _crossing(emulator, front, first, None, 0.5))}"
    if others:
        along = np.linspace(0, 1, 101)
        places = np.array([_crossing(emulator, front, first, others[0], at) for at in along])
        inside = np.flatnonzero(np.abs(places - 0.5) <= 0.5)
        ends = [
            f"{value(first, places[k])} at {value(others[0], along[k])}"
            for k in inside[[0, -1] if len(inside) else []]
        ]
        where = f"along a slanted line in {listing(map(named, [first, *others]))}"
        where += f", from {ends[0]} to {ends[1]}" if ends else ""
    side, y, response = front.side(emulator.data.U), emulator.y, named(emulator.response)
    higher = "higher" if front.normal[emulator.space.columns[first].start] > 0 else "lower"
    change = (
        f"by a factor of about {number(np.exp(front.jump), 2)}"
        if front.is_log
        else f"by about {number(front.jump, 2)}"
    )
    is_step = front.jump > 0.1 * np.std(np.log(y) if front.is_log else y)
    return (
        f"{response} changes regime {where}. There it "
        f"{f'steps {change}' if is_step else 'changes its slope'}. "
        f"On the side of {higher} {named(first)}, {count(int(side.sum()), 'run')} gave "
        f"{span(y[side].min(), y[side].max())}; the other {(~side).sum():,} gave "
        f"{span(y[~side].min(), y[~side].max())}."
    )


@styled
def regimes_figure(emulator: Emulator, fronts: list[Front], ranked: list[str]) -> Figure:
    """For each front: a map of the two inputs that it crosses most, and the runs across it."""
    space, y, is_log = emulator.space, emulator.y, spans_decades(emulator.y)
    has_map = len(space.names) > 1
    figure, grid = panels(len(fronts) * (1 + has_map), height=3.5, columns=1 + has_map)
    for k, front in enumerate(fronts):
        side, cut = front.side(emulator.data.U), grid[k * (1 + has_map) + has_map]
        first, *others = _inputs_of(emulator, front)
        x = (
            emulator.data.U @ front.normal - front.offset
            if others
            else emulator.runs[first].to_numpy()
        )
        dots(cut, x[side], y[side], RED, marker="^")
        dots(cut, x[~side], y[~side], BLUE)
        input_: Any = space.inputs[first]
        place = (
            0.0
            if others
            else input_.value_at(np.array(_crossing(emulator, front, first, None, 0.5)))
        )
        cut.axvline(place, color=INK, linestyle="--", linewidth=1)
        cut.set(
            title="The runs across the front",
            ylabel=plain(emulator.response, 30),
            yscale="log" if is_log else "linear",
        )
        cut.set_xlabel("Distance from it, as a share of the ranges")
        if not others:
            label_input(cut, first, input_)
        if has_map:
            second = next(name for name in [*others, *ranked] if name != first)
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
    if min(heights.shape) > 1 and not isinstance(up, Choice):
        distance = (U @ front.normal - front.offset).reshape(heights.shape)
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
    axes.set_title(f"{plain(emulator.response, 22)}, with the runs")
    axes.grid(False)
    label_input(axes, first, across_)
    label_input(axes, second, up, "y")
