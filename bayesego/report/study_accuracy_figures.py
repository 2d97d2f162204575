"""The figures of a study of prediction, drawn from its summary. Bars are 95% intervals."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator, PercentFormatter

from bayesego.analysis.scores import LEVEL
from bayesego.report.study_figures import Looks, legend
from bayesego.report.style import INK, MARKERS, RED, panels, plain, styled
from bayesego.sampling.thinning import thinned

_WORST_SHADE = 10  # times the best of a row; all worse scores get the same colour
_TINY = 1e-12


@styled
def learning_figure(
    own: pd.DataFrame, pairs: pd.DataFrame, labels: Mapping[str, str], looks: Looks
) -> Figure:
    """One problem's scores against the number of runs, in four panels."""
    figure, (crps, rmse, ratio, coverage) = panels(4, height=2.7)
    done = own[own.replicates > 0]
    methods, looks = [name for name in labels if name in {*done.method}], _marked(looks)
    sizes = sorted({*done["size"]})
    # Methods stand side by side at each size, so that their bars do not hide each other.
    spacing = min(np.diff(np.log(sizes)), default=2.0) * 0.25 / max(len(methods), 1)
    for k, name in enumerate(methods):
        shift, rows = np.exp(spacing * (k - (len(methods) - 1) / 2)), done[done.method == name]
        _points(crps, rows, "crps", shift, looks[name])
        _points(rmse, rows, "rmse", shift, looks[name])
        coverage.plot(rows["size"] * shift, rows.coverage, **looks[name])
        gaps = pairs[(pairs.method == methods[0]) & (pairs.other == name)].sort_values("size")
        flipped = 10 ** -gaps[["log_crps", "log_crps_high", "log_crps_low"]].astype(float).clip(
            -9, 9
        )
        flipped = flipped.set_axis(["ratio", "ratio_low", "ratio_high"], axis=1)
        _points(ratio, flipped.assign(size=gaps["size"]), "ratio", shift, looks[name])
    ratio.axhline(1, color=INK, linewidth=0.8)
    coverage.axhline(LEVEL, color=INK, linewidth=0.8)
    coverage.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    coverage.set_ylim(min(coverage.get_ylim()[0], 0.75), 1.02)
    first = plain(labels[methods[0]], 24) if methods else "the first"
    titles = (
        "Mean CRPS",
        "RMSE",
        f"Paired ratio to the CRPS of {first}",
        "Coverage of 90% intervals",
    )
    for axes, title in zip((crps, rmse, ratio, coverage), titles, strict=True):
        axes.set(title=title, xlabel="Runs")
        if sizes:
            margin = np.exp(spacing * len(methods))
            axes.set(xscale="log", xlim=(sizes[0] / margin, sizes[-1] * margin))
            axes.set_xticks(thinned(sizes, 8), map(str, thinned(sizes, 8)))
            axes.xaxis.set_minor_locator(NullLocator())
    for axes, values in ((crps, done.crps), (rmse, done.rmse), (ratio, done.replicates)):
        if len(values) and (values > 0).all():
            _log_scale(axes, "y")
    if methods:
        legend(figure, {name: labels[name] for name in methods}, looks)
    return figure


@styled
def heat_map(scores: pd.DataFrame, cells: pd.DataFrame) -> Figure:
    """Problems against methods. `cells` holds the text, and the shade compares within a row."""
    figure, (axes,) = panels(height=1.3 + 0.3 * len(scores))
    values = np.maximum(scores.to_numpy(), _TINY)
    ratios = values / np.fmin.reduce(values, axis=1, keepdims=True)
    norm = LogNorm(1, _WORST_SHADE, clip=True)
    mesh = axes.pcolormesh(ratios, cmap="Blues_r", norm=norm, edgecolors="white", linewidth=1)
    for (i, j), text in np.ndenumerate(cells.to_numpy()):
        colour = RED if text == "failed" else "white" if ratios[i, j] < 2.5 else INK
        weight = "bold" if ratios[i, j] == 1 else "normal"
        size = 8 if scores.shape[1] <= 10 else 6.5
        axes.text(
            j + 0.5, i + 0.5, text, ha="center", va="center", c=colour, weight=weight, size=size
        )
    is_crowded = scores.shape[1] > 6
    names = [plain(name, 22 if is_crowded else 13) for name in scores.columns]
    slant: dict = {"rotation": 35, "ha": "left", "rotation_mode": "anchor"} if is_crowded else {}
    axes.xaxis.tick_top()
    axes.set_xticks(np.arange(len(names)) + 0.5, names, **slant)
    axes.set_yticks(np.arange(len(scores)) + 0.5, [plain(name, 44) for name in scores.index])
    axes.invert_yaxis()
    axes.grid(False)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    bar = figure.colorbar(mesh, label="Ratio to the best", aspect=6 + len(scores), fraction=0.03)
    bar.set_ticks([1, 2, 5, _WORST_SHADE], labels=["1", "2", "5", f"{_WORST_SHADE}+"])
    bar.minorticks_off()
    bar.ax.invert_yaxis()
    return figure


@styled
def time_figure(rows: pd.DataFrame, labels: Mapping[str, str], looks: Looks) -> Figure:
    """`rows` has a `score` and times for each `place` and method."""
    figure, both = panels(2, height=3.4, sharey=True)
    done, looks = rows[rows.replicates > 0], _marked(looks)
    done = done.assign(score=done.score.clip(lower=_TINY))
    is_shared = done.groupby("place").method.transform("size") == done.method.nunique()
    for axes, verb in zip(both, ("fit", "predict"), strict=True):
        for name, own in done.groupby("method", sort=False):
            points = own[[f"{verb}_seconds", "score"]].clip(lower=[1e-5, 0], axis=1)
            look: dict = looks[name] | {"linestyle": ""}
            axes.plot(*points.to_numpy().T, alpha=0.35, markeredgewidth=0, **look)
            centre = np.exp(np.log(points[is_shared[own.index]]).mean())
            axes.plot(*centre, markersize=10, markeredgecolor="white", zorder=3, **look)
        axes.set_xlabel(f"CPU seconds to {verb}")
        if len(done):
            _log_scale(axes, "x")
    both[0].set_ylabel("CRPS / sd of the response")
    if len(done):
        _log_scale(both[0], "y")
        bare = {name: look | {"linestyle": "", "markersize": 7} for name, look in looks.items()}
        legend(figure, {name: labels[name] for name in done.method.unique()}, bare)
    return figure


def _marked(looks: Looks) -> Looks:
    return {
        name: look | {"marker": MARKERS[(k + k // 8) % len(MARKERS)]}
        for k, (name, look) in enumerate(looks.items())
    }


def _points(axes: Axes, rows: pd.DataFrame, name: str, shift: float, look: dict) -> None:
    x = rows["size"].to_numpy(dtype=float) * shift
    axes.plot(x, rows[name], **look)
    axes.vlines(x, rows[f"{name}_low"], rows[f"{name}_high"], color=look["color"], linewidth=1)


def _log_scale(axes: Axes, side: str) -> None:
    """With plain numbers, and wide enough that a gap of a few percent looks small."""
    axes.set(**{f"{side}scale": "log"})
    axis = getattr(axes, f"{side}axis")
    low, high = axis.get_view_interval()
    if high < 4 * low:
        margin = max(1.5 * low / high, 1) ** 0.5
        axes.set(**{f"{side}lim": (low / margin, high * margin)})
        axis.set_major_locator(MaxNLocator(5))
    else:
        axis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())
