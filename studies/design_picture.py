"""Draw docs/images/designs.png: eight kinds of design of 25 points."""

from pathlib import Path

from bayesego.designs.named import KINDS
from bayesego.report.style import BLUE, panels, styled

SHOWN = "random maximin maxpro symmetric orthogonal-array sobol imspe mmspe"


@styled
def main() -> None:
    figure, axes = panels(8, columns=4, height=2.3)
    for panel, kind in zip(axes, SHOWN.split(), strict=True):
        points = KINDS[kind](25, 2, rng=0)
        panel.scatter(*points.T, 14, BLUE, clip_on=False, zorder=3)
        panel.set(title=kind, xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[], aspect=1)
        panel.spines[:].set_visible(True)
    figure.savefig(Path(__file__).parents[1] / "docs/images/designs.png", dpi=90)


if __name__ == "__main__":
    main()
