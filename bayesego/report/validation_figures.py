"""The figures of how well a surrogate fits."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from bayesego.analysis.fitting import spans_decades
from bayesego.emulator import Emulator
from bayesego.report.axes import across, dots, label_input, positions, response_of, response_scale
from bayesego.report.style import BLUE, GREY, INK, RED, SKY, panels, plain, styled

_MOST_BARS = 150


@styled
def validation_figure(table: pd.DataFrame) -> Figure:
    """Plot the four cross-validation diagnostics of Schonlau (1997).

    They are predicted against actual values, standardised residuals, a normal Q-Q plot of those,
    and the expected improvement at each run if it had been left out.

    Args:
        table: The result of `cross_validate`.

    Returns:
        A Matplotlib figure.
    """
    figure, (agreement, residuals, normality, promise) = panels(4, height=2.9)
    name = response_of(table, 30)
    far = table.residual.abs().to_numpy() > 3

    def runs(axes: Axes, x: pd.Series, y: pd.Series) -> None:
        dots(axes, x[~far], y[~far], BLUE)
        dots(axes, x[far], y[far], RED, marker="^", ms=5.5, alpha=0.9)

    ends = table.actual.agg(["min", "max"])
    agreement.plot(ends, ends, color=GREY, linewidth=1)
    runs(agreement, table.actual, table.predicted)
    if len(table) <= _MOST_BARS:
        agreement.set_ylim(agreement.get_ylim())  # one wide interval must not squash the rest
        agreement.vlines(table.actual, table.low, table.high, color=SKY, linewidth=0.8, zorder=1)
    agreement.set(title="Predicted against actual", xlabel=f"Actual {name}", ylabel="Predicted")

    runs(residuals, table.predicted, table.residual)
    for level in (-3, 3):
        residuals.axhline(level, color=GREY, linewidth=1, linestyle="--")
    residuals.set(
        title="Standardised residuals", xlabel=f"Predicted {name}", ylabel="Standard errors"
    )

    expected = special.ndtri((table.residual.rank(method="first") - 0.5) / len(table))
    normality.axline((0, 0), slope=1, color=GREY, linewidth=1)
    runs(normality, expected, table.residual)
    normality.set(title="Normal Q-Q plot", xlabel="Normal quantile", ylabel="Standardised residual")

    runs(promise, table.actual, table.improvement)
    promise.set(
        title="Expected improvement", xlabel=f"Actual {name}", ylabel="With the run held out"
    )
    for axes, sides in ((agreement, "xy"), (residuals, "x"), (promise, "x")):
        response_scale(axes, table, sides)
    return figure


@styled
def curve_figure(emulator: Emulator) -> Figure:
    """The runs and the fit, for a single input."""
    figure, (axes,) = panels(height=3.4)
    ((name, input_),) = emulator.space.inputs.items()
    values = across(input_, 301)
    posterior, new, x = emulator.posterior, pd.DataFrame({name: values}), positions(input_, values)
    if posterior.surrogate.noise:
        band = posterior.interval(new, noise=True)
        axes.fill_between(x, *band, color=SKY, alpha=0.2, lw=0, label="90% interval of a new run")
    band = posterior.interval(new)
    axes.fill_between(x, *band, color=BLUE, alpha=0.25, lw=0, label="90% interval of the mean")
    axes.plot(x, posterior.mean(new), color=BLUE, label="Mean")
    at, sides = positions(input_, emulator.runs[name]), emulator.dataset.sides
    for side, marker, label in ((0, "o", "Runs"), (1, "^", "Above this"), (-1, "v", "Below this")):
        if (rows := sides == side).any():
            dots(axes, at[rows], emulator.y[rows], INK, marker=marker, label=label)
    label_input(axes, name, input_)
    axes.set_ylabel(plain(emulator.response))
    if spans_decades(emulator.y):
        axes.set(yscale="log", ylim=(emulator.y.min() / 3, emulator.y.max() * 3))
    figure.legend(loc="outside upper right", ncols=4)
    return figure
