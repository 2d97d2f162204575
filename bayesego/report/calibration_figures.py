"""The figures of the calibration report."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesego._types import Array
from bayesego.analysis.calibration.probes import Probes
from bayesego.analysis.calibration.result import Calibration
from bayesego.analysis.scores import LEVEL
from bayesego.report.axes import across, dots, label_input, one_per_input, positions
from bayesego.report.style import BLUE, GREY, INK, ORANGE, WIDTH, panels, plain, styled
from bayesego.sampling.thinning import thinned
from bayesego.space import Choice

_MOST_PAIRED, _MOST_PANELS = 5, 6
_BOTH = ((False, ORANGE, "--", "Calibrated simulator"), (True, BLUE, "-", "Reality"))


@styled
def marginals_figure(calibration: Calibration) -> Figure:
    """Each parameter's prior and posterior, and its posterior without the discrepancy."""
    inputs = calibration.model.space.inputs
    figure, grid = one_per_input(len(inputs))
    layers: list[tuple[pd.DataFrame, dict[str, Any]]] = [
        (
            calibration.prior_draws,
            {"color": GREY, "alpha": 0.3, "histtype": "stepfilled", "label": "Prior"},
        ),
        (
            calibration.draws,
            {"color": BLUE, "alpha": 0.65, "histtype": "stepfilled", "label": "Posterior"},
        ),
    ]
    if calibration.model.discrepancy:
        outline = {"color": ORANGE, "histtype": "step", "label": "Without discrepancy", "lw": 1.3}
        layers.append((calibration.without_discrepancy.draws, outline))
    for axes, (name, input_) in zip(grid, inputs.items(), strict=True):
        values = [positions(input_, draws[name].dropna()) for draws, _ in layers]
        low, high = np.quantile(np.concatenate(values), [0.002, 0.998])
        posterior = np.concatenate(values[1:])
        first, last = np.quantile(posterior, [0.002, 0.998]) if len(posterior) else (low, high)
        if (
            last > first
        ):  # a narrow posterior is shown with as much of its prior as leaves it visible
            low, high = (
                max(low, first - 1.5 * (last - first)),
                min(high, last + 1.5 * (last - first)),
            )
        if isinstance(input_, Choice):
            edges = np.arange(len(input_.values) + 1) - 0.5
        else:
            high += (high == low) * (abs(high) or 1.0) * 1e-3
            edges = (np.geomspace if input_.log else np.linspace)(low, high, 41)
        look: Any
        for each, (_, look) in zip(values, layers, strict=True):
            shares = np.full(len(each), 1 / max(len(each), 1))
            axes.hist(each, edges.tolist(), weights=shares, **look)
        axes.set_yticks([])
        label_input(axes, name, input_)
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    return figure


@styled
def pairs_figure(calibration: Calibration) -> Figure | None:
    """The draws for each pair of the best determined parameters."""
    inputs = calibration.model.space.inputs
    names = calibration.summary().narrowing.nlargest(_MOST_PAIRED).index
    names = [name for name in inputs if name in names]
    if (n := len(names) - 1) < 1:
        return None
    side = min(WIDTH / n, 3.6)
    figure, grid = panels(n * n, columns=n, height=0.85 * side, width=n * side + 0.6 * (n < 3))
    for k, axes in enumerate(grid):
        if k % n > k // n:
            axes.remove()
            continue
        across_, up = names[k % n], names[k // n + 1]
        active = calibration.draws[[across_, up]].dropna()
        x, y = (positions(inputs[each], active[each]) for each in (across_, up))
        dots(axes, x, y, BLUE, alpha=0.2)
        label_input(axes, across_, inputs[across_])
        label_input(axes, up, inputs[up], "y")
        axes.label_outer()
    return figure


@styled
def fit_figure(calibration: Calibration) -> Figure:
    """The measurements with the simulator and reality: along each curve, or along each setting."""
    model, cuts = calibration.model, _cuts(calibration)
    if not cuts:
        return _by_output(calibration)
    figure, grid = panels(
        len(cuts), columns=min(len(cuts), 3), height=3.4 if len(cuts) < 3 else 2.5
    )
    for axes, (probes, seen, name, title) in zip(grid, cuts, strict=True):
        input_ = model.emulator.space.inputs.get(name) if name else None

        def place(each: Probes, input_: Any = input_, name: str = name) -> Array:
            return each.positions if input_ is None else positions(input_, each.settings[name])

        for with_it, colour, dashes, label in _BOTH[: 1 + bool(model.discrepancy)]:
            each = calibration.predictive(probes, with_it)
            axes.fill_between(place(probes), *each.interval(LEVEL), color=colour, alpha=0.22, lw=0)
            axes.plot(place(probes), each.mean(), dashes, color=colour, label=label)
        dots(axes, place(model.each[seen]), model.values[seen], INK, label="Measured", ms=3)
        axes.set(xlabel="position", ylabel=plain(probes.groups[0], 24))
        axes.set_title(plain(title, 44), fontweight="normal", fontsize=8)
        if input_ is not None:
            label_input(axes, name, input_)
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    return figure


def _cuts(calibration: Calibration) -> list[tuple[Probes, Array, str, str]]:
    """For each panel: the quantities to draw, its measurements, its x axis and its title."""
    model = calibration.model
    each, table, space = model.each, model.emulator.table, model.emulator.space
    swept = each.settings.nunique().idxmax() if len(each.sites[0]) > 1 else ""
    cuts, columns = [], np.empty(0, int)
    for group in model.groups:
        own, name = np.flatnonzero(each.groups == group), "" if group in table.curves else swept
        if group not in table.curves and not swept:
            continue
        held = each.settings.drop(columns=[name] if name else [])
        parts = (
            [rows.index.to_numpy() for _, rows in held.iloc[own].groupby(list(held))]
            if len(held.columns)
            else [own]
        )
        if len(parts) > max(len(own) / 2, 1):  # the settings are scattered, and lie on no lines
            continue
        for rows in parts:
            settings = each.settings.iloc[rows[:1]]
            if name:
                values = across(space.inputs[name], 25)
                settings, columns = (
                    settings.iloc[[0] * len(values)].assign(**{name: values}),
                    np.array([table.names.index(group)]),
                )
            else:
                columns = table.curves[group].columns
                columns = thinned(columns, 200)
            title = ", ".join(f"{k} = {v}" for k, v in held.iloc[rows[0]].items())
            cuts.append((Probes.of_outputs(space, table, settings, columns), rows, name, title))
    return thinned(cuts, _MOST_PANELS)


def _by_output(calibration: Calibration) -> Figure:
    """The simulator's predictions relative to each measurement, in units of its error."""
    model = calibration.model
    probes = model.probes[:60]
    each, sd = (
        calibration.predictive(probes, False),
        np.median(model.error_sds(calibration.some), axis=0)[:60],
    )
    low, high, middle = ((v - model.y[:60]) / sd for v in (*each.interval(LEVEL), each.mean()))
    figure, (axes,) = panels(height=3.2)
    axes.axhspan(-1.645, 1.645, color=GREY, alpha=0.2, lw=0, label="Measured, with its error")
    axes.vlines(range(len(probes)), low, high, color=ORANGE, lw=4, alpha=0.5)
    axes.plot(middle, "o", color=ORANGE, label="Calibrated simulator")
    axes.set_xticks(
        range(len(probes)), [plain(g, 16) for g in probes.groups], rotation=60, ha="right"
    )
    axes.set_ylabel("(Simulated - measured) / error")
    figure.legend(loc="outside upper right", ncols=2)
    return figure


@styled
def residuals_figure(calibration: Calibration) -> Figure:
    """The standardised residuals against position, each setting and the simulated value."""
    model, table = calibration.model, calibration.residuals
    residuals, simulated = table.iloc[:, -1], table.iloc[:, -3]
    names = [name for name in model.each.settings if model.each.settings[name].nunique() > 1][:5]
    figure, grid = one_per_input(len(names) + 1, sharey=True)
    for axes, name in zip(grid, names, strict=False):
        input_ = model.emulator.space.inputs[name]
        dots(axes, positions(input_, model.each.settings[name]), residuals, BLUE)
        label_input(axes, name, input_)
    on_curve = not np.isnan(model.each.positions).any()
    dots(grid[-1], model.each.positions if on_curve else simulated, residuals, BLUE)
    grid[-1].set_xlabel("position" if on_curve else "Simulated value")
    for axes in grid:
        _limits(axes)
    figure.supylabel("(Measured - simulated) / error")
    return figure


def _limits(axes: Axes) -> None:
    for level in (-3, 0, 3):
        axes.axhline(level, color=GREY, linewidth=0.8, linestyle="--" if level else "-")
