"""The figure of a campaign's progress."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from bayesego._types import Array
from bayesego.campaign.campaign import Campaign
from bayesego.campaign.observations.frames import curve_names, traces
from bayesego.campaign.observations.runs import sides
from bayesego.report.style import BLUE, GREY, INK, RED, panels, plain, styled
from bayesego.space.outputs import level_of

_MOST_CURVES = 80


@styled
def progress_figure(campaign: Campaign) -> Figure:
    """Plot each objective against the run number, with the best value so far and failed runs.

    If the runs return curves, up to three of those are plotted below.

    Args:
        campaign: The campaign to plot.

    Returns:
        A Matplotlib figure.
    """
    curves = curve_names(campaign.runs)[:3]
    n_panels = len(campaign.signs) + len(curves)
    figure, axes = panels(n_panels, columns=1 if n_panels <= 4 else 2, height=3.2)
    for name, panel in zip(campaign.signs, axes, strict=False):
        draw_progress(panel, campaign, name)
    for name, panel in zip(curves, axes[len(campaign.signs) :], strict=True):
        _draw_curves(panel, campaign, name)
    lines = {line.get_label(): line for panel in axes for line in panel.get_lines()}
    if labelled := [line for label, line in lines.items() if not str(label).startswith("_")]:
        figure.legend(handles=labelled, loc="outside upper center", ncols=min(len(labelled), 5))
    return figure


def draw_progress(axes: Axes, campaign: Campaign, response: str) -> None:
    evidence = campaign._look()
    seen = evidence.observations
    runs, done = evidence.runs, seen.done
    ids = np.array([run.id for run in done])
    y = np.array([level_of(response, run.outputs.get(response)) for run in done])
    allowed = evidence.models.eligible if done else np.zeros(0, dtype=bool)
    chosen = np.array([run.origin == "model" for run in done], dtype=bool)
    for which, colour, face, marker, label in (
        (allowed & ~chosen, GREY, GREY, "s", "initial or supplied runs"),
        (allowed & chosen, BLUE, BLUE, "o", "chosen by the model"),
        (
            ~allowed,
            GREY,
            "none",
            "o",
            "not eligible" if seen.space.held else "infeasible",
        ),
    ):
        if which.any():
            axes.plot(ids[which], y[which], marker, color=colour, mfc=face, label=label)
    censored = sides(done, response)
    for side, marker in ((1, "$\\uparrow$"), (-1, "$\\downarrow$")):
        if (which := censored == side).any():
            axes.plot(
                ids[which], y[which], ls="", marker=marker, color=INK, ms=12, label="censored"
            )
    if failed := [run.id for run in runs if seen.status(run) == "failed"]:
        at_foot = axes.get_xaxis_transform()
        axes.plot(failed, [0.0] * len(failed), "x", color=INK, transform=at_foot, label="failed")
        axes.lines[-1].set_clip_on(False)
    # Under the other goals, a low response is not progress.
    allowed = allowed & (seen.censored(response) <= 0)
    if allowed.any() and campaign.goal.ranks_runs:
        losses = campaign.goal.loss(response, campaign.signs[response] * y[allowed])
        records = np.where(losses == np.fmin.accumulate(losses), np.arange(len(losses)), 0)
        best = y[allowed][np.maximum.accumulate(records)]
        steps = np.append(ids[allowed], runs[-1].id), np.append(best, best[-1])
        axes.step(*steps, where="post", color=RED, label="best observed")
        # Under noise the best observation may be luck, and the campaign names another run.
        if (
            evidence.models.estimated
            and (named := campaign.best)
            and named.y is not None
            and named.interval
        ):
            axes.plot([named.id] * 2, named.interval, color=RED)
            axes.plot([named.id], [named.y], "*", color=RED, ms=10, label="best estimate")
    if (wanted := campaign.goal.wanted_values().get(response)) is not None:
        axes.axhline(wanted, color=INK, linestyle=":", label="wanted")
    _label(axes, response, y)


def _draw_curves(axes: Axes, campaign: Campaign, name: str) -> None:
    """The latest runs' curves, with later ones darker, and any measurements."""
    shown = list(traces(campaign.runs, name).values())[-_MOST_CURVES:]
    for k, trace in enumerate(shown, 1):
        axes.plot(*trace, color=BLUE, alpha=0.1 + 0.5 * (k / len(shown)) ** 2, linewidth=0.8)
    if points := campaign.goal.measured_points(name):
        axes.plot(*np.array(points, dtype=float).T, "o", color=RED, ms=2.5)
    axes.set(xlabel="position", ylabel=plain(name), title="Later runs are darker")


def _label(axes: Axes, response: str, y: Array) -> None:
    if len(y) and y.min() > 0 and y.max() > 10 * y.min():  # extreme early runs would hide the rest
        axes.set_yscale("log")
        if y.min() >= 1 and y.max() < 1e4:
            axes.yaxis.set_major_formatter(LogFormatter())
            axes.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.4)))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.set(xlabel="run", ylabel=plain(response))
