"""A picture of how a campaign has gone."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from bayesego._types import Array
from bayesego.campaign.campaign import Campaign
from bayesego.campaign.run import Run
from bayesego.report.style import BLUE, GREY, INK, RED, panels, plain, styled


@styled
def progress_figure(campaign: Campaign) -> Figure:
    """Each response against the run's number, with the best so far and the failed runs.

    Args:
        campaign: The campaign to draw.
    """
    figure, axes = panels(len(campaign.signs), columns=1, height=3.2, sharex=True)
    for name, panel in zip(campaign.signs, axes, strict=True):
        draw_progress(panel, campaign, name)
    handles, labels = axes[0].get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside upper center", ncols=len(labels))
    return figure


def draw_progress(axes: Axes, campaign: Campaign, response: str) -> None:
    runs = campaign.runs
    done = [run for run in runs if run.status == "done"]
    ids = np.array([run.id for run in done])
    y = np.array([run.outputs[response] for run in done])
    allowed = _allowed(campaign, done)
    chosen = np.array([run.origin == "model" for run in done], dtype=bool)
    for which, colour, face, marker, label in (
        (allowed & ~chosen, GREY, GREY, "s", "first runs"),
        (allowed & chosen, BLUE, BLUE, "o", "chosen by the model"),
        (~allowed, GREY, "none", "o", "outside the limits"),
    ):
        if which.any():
            axes.plot(ids[which], y[which], marker, color=colour, mfc=face, label=label)
    if failed := [run.id for run in runs if run.status == "failed"]:
        at_foot = axes.get_xaxis_transform()
        axes.plot(failed, [0.0] * len(failed), "x", color=INK, transform=at_foot, label="failed")
        axes.lines[-1].set_clip_on(False)
    # Under the other goals, a low response is not progress.
    if allowed.any() and campaign.settings["goal"]["kind"] in ("minimum", "pareto"):
        sign = campaign.signs[response]
        best = sign * np.minimum.accumulate(sign * y[allowed])
        steps = np.append(ids[allowed], runs[-1].id), np.append(best, best[-1])
        axes.step(*steps, where="post", color=RED, label="best observed")
    _label(axes, response, y)


def _allowed(campaign: Campaign, done: list[Run]) -> Array:
    allowed = campaign.space.contains([run.x for run in done])
    for name, (low, high) in campaign.settings["limits"].items():
        values = np.array([run.outputs[name] for run in done])
        allowed &= (low is None or values >= low) & (high is None or values <= high)
    return allowed


def _label(axes: Axes, response: str, y: Array) -> None:
    if len(y) and y.min() > 0 and y.max() > 10 * y.min():  # wild first runs would hide the rest
        axes.set_yscale("log")
        if y.min() >= 1 and y.max() < 1e4:
            axes.yaxis.set_major_formatter(LogFormatter())
            axes.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.4)))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.set(xlabel="run", ylabel=plain(response))
    axes.label_outer()
