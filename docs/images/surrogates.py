"""Draw every surrogate on the same runs: `python docs/images/surrogates.py`."""

from pathlib import Path

import numpy as np

import bayesego as be
from bayesego._types import Array
from bayesego.report.style import BLUE, INK, RED, panels, styled
from bayesego.surrogates.registry import resolve

ROOT = Path(__file__).parents[2]
NAMES = ["auto", "bart", "treed_gp", "gp", "kriging", "models/varying_lengthscale.py"]


def response(x: Array) -> Array:
    """Ripples, then a cliff, then a calm slope."""
    return np.where(x < 0.5, 0.6 * np.sin(32 * x), 1.9 - 0.8 * x)


@styled
def draw(path: Path) -> None:
    runs, grid = be.designs.maximin_lhd(30, 1, rng=0)[:, 0], np.linspace(0, 1, 500)
    truth = response(grid)
    figure, axes = panels(len(NAMES), columns=2, height=2.1, sharex=True, sharey=True)
    for name, panel in zip(NAMES, axes, strict=True):
        surrogate = resolve(ROOT / name if "/" in name else name)
        posterior = surrogate.fit(runs, response(runs), bounds=[(0, 1)], rng=0)
        mean, (low, high) = posterior.mean(grid), posterior.interval(grid, 0.9)
        panel.fill_between(grid, low, high, color=BLUE, alpha=0.25, lw=0, label="90% interval")
        panel.plot(grid, mean, color=BLUE, lw=1.3, label="mean")
        panel.plot(grid, truth, color=RED, lw=0.9, ls="--", label="truth")
        panel.plot(runs, response(runs), "o", color=INK, ms=2.5, label="runs")
        panel.set(title=name, ylim=(-1.2, 2.1))
        covered = np.mean((low <= truth) & (truth <= high))
        print(f"| `{name}` | {np.abs(mean - truth).mean():.3f} | {covered:.0%} |")
    axes[0].legend(loc="lower right", ncols=2)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    draw(Path(__file__).with_suffix(".png"))
