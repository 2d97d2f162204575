"""A picture of a campaign's result, for the goals that are more than one minimum."""

import itertools
import textwrap
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesego._types import Array
from bayesego.campaign.campaign import Campaign
from bayesego.campaign.goals.pictures import Field, Front, Profiles
from bayesego.campaign.models.evidence import Evidence
from bayesego.report.axes import across, band, dots, label_input, one_per_input, positions
from bayesego.report.style import BLUE, GREY, INK, RED, WIDTH, panels, plain, styled


@styled
def goal_figure(campaign: Campaign) -> Figure | None:
    """The figure of the goal's result, or None if the goal has none."""
    evidence, goal = campaign._look(), campaign.goal
    if len(evidence.observations.done) < 2:
        return None
    match goal.picture(evidence):
        case Front(values, members) if len(members) and len(campaign.signs) > 1:
            return _front(campaign, evidence.models.eligible, values, members)
        case Profiles() as profiles:
            return _profiles(profiles)
        case Field(label, value):
            return _map(evidence, value, plain(label))
    return None


def _front(campaign: Campaign, eligible: Array, losses: Array, members: Array) -> Figure:
    """Each pair of up to three objectives, or parallel coordinates for more."""
    front, wanted = losses[members], campaign.goal.wanted_values()
    # Runs far behind the front would squeeze it into a corner.
    reach = np.maximum(front.max(axis=0) + np.ptp(front, axis=0), np.median(losses, axis=0))
    shown = (reach >= losses).all(axis=1)
    Y = losses * list(campaign.signs.values())
    names = [
        f"{plain(name)}, distance from {wanted[name]:g}" if name in wanted else plain(name)
        for name in campaign.signs
    ]
    if len(names) > 3:
        figure, axes = panels(height=4.2)
        _parallel(axes[0], Y, shown & eligible, members, names, list(campaign.signs.values()))
    else:
        pairs = list(itertools.combinations(range(len(names)), 2))
        figure, axes = panels(len(pairs), columns=3, width=WIDTH * (1 if len(pairs) > 1 else 0.7))
        labels = [
            name if output in wanted else f"{name} ({'less' if sign > 0 else 'more'} is better)"
            for name, (output, sign) in zip(names, campaign.signs.items(), strict=True)
        ]
        for (i, j), panel in zip(pairs, axes, strict=True):
            dots(panel, Y[shown & eligible, i], Y[shown & eligible, j], GREY, label="other runs")
            if (barred := shown & ~eligible).any():
                panel.plot(Y[barred, i], Y[barred, j], "x", color=GREY, label="infeasible")
            style = "o-" if len(pairs) == 1 else "o"
            panel.plot(*Y[members].T[[i, j]], style, color=RED, ds="steps-post", label="Pareto set")
            panel.set(xlabel=labels[i], ylabel=labels[j])
    title = None if shown.all() else f"{(~shown).sum()} run(s) far behind the front are not shown"
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, title=title
    )
    return figure


def _parallel(
    panel: Axes, Y: Array, shown: Array, members: Array, names: list[str], signs: list[int]
) -> None:
    """A line for each run, across one axis for each objective, whose best value is at the top."""
    ends = np.sort(Y[shown] * signs, axis=0)[[0, -1]] * signs
    best, worst = ends
    heights = 1 - (Y - best) / np.where(best == worst, 1.0, worst - best)
    others = np.setdiff1d(np.flatnonzero(shown), members)
    for rows, colour, label in ((others, GREY, "other runs"), (members, RED, "Pareto set")):
        if len(rows):
            lines = panel.plot(heights[rows].T, color=colour, linewidth=0.8, alpha=0.6)
            lines[0].set_label(label)
    for j, (top, bottom) in enumerate(ends.T):
        panel.axvline(j, color=INK, linewidth=0.6)
        for height, value in ((1.06, top), (-0.06, bottom)):
            panel.text(j, height, f"{value:.3g}", ha="center", va="center", backgroundcolor="white")
    panel.set_xticks(range(len(names)), [textwrap.fill(name, 12) for name in names])
    panel.set(ylim=(-0.12, 1.12), yticks=[0, 1], yticklabels=["worst", "best"])
    panel.grid(False)


def _profiles(profiles: Profiles) -> Figure:
    """The objective along each control, with the others at their recommended values."""
    label, controls, best, along = profiles
    figure, axes = one_per_input(len(controls))
    for (name, input_), panel in zip(controls.items(), axes, strict=True):
        values = across(input_, 21)
        draws, unsafe = along(name, values)
        low, middle, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
        band(panel, input_, values, middle, low, high)
        if unsafe.any():
            x = positions(input_, values)[unsafe]
            panel.plot(x, middle[unsafe], "x", color=INK, label="not known to be safe")
        x = positions(input_, [best.x[name]])
        panel.plot(x, np.array([best.y]), "D", color=RED, label="recommended")
        label_input(panel, name, input_)
    max(axes, key=lambda panel: len(panel.lines)).legend()
    figure.supylabel(f"{plain(label)}, 90% band")
    return figure


def _map(evidence: Evidence, value: Callable[[Array], Array], label: str) -> Figure:
    """A function of the inputs with the runs: whole in 1-D and 2-D, else against each input."""
    space = evidence.observations.space
    if len(space.names) == 2:
        figure, (panel,) = panels(height=4.4, width=0.7 * WIDTH)
        _plane(panel, evidence, value, label)
        return figure
    U = space.sample(1500, 0)
    heights = value(U)
    figure, axes = one_per_input(len(space.names), sharey=True)
    for (name, input_), panel in zip(space.inputs.items(), axes, strict=True):
        dots(panel, positions(input_, input_.decode(U[:, space.columns[name]])), heights, BLUE)
        runs = positions(input_, [run.x[name] for run in evidence.observations.done])
        panel.plot(runs, 0 * runs + 0.03, "|", color=INK, transform=panel.get_xaxis_transform())
        label_input(panel, name, input_)
    figure.supylabel(f"{label} at random inputs")
    return figure


def _plane(panel: Axes, evidence: Evidence, value: Callable[[Array], Array], label: str) -> None:
    space = evidence.observations.space
    first, second = space.inputs.values()
    x, y = across(first, 70), across(second, 70)
    U = np.hstack([first.encode(np.tile(x, len(y))), second.encode(y.repeat(len(x)))])
    heights = np.where(space.obeys(U), value(space.settled(U)), np.nan).reshape(len(y), -1)
    mesh = panel.pcolormesh(positions(first, x), positions(second, y), heights, rasterized=True)
    panel.figure.colorbar(mesh, ax=panel, label=label)
    runs = [
        positions(i, [run.x[name] for run in evidence.observations.done])
        for name, i in space.inputs.items()
    ]
    panel.plot(*runs, "o", color="white", mec=INK, mew=0.6)
    panel.grid(False)
    for (name, input_), side in zip(space.inputs.items(), "xy", strict=True):
        label_input(panel, name, input_, side)
