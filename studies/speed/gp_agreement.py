"""Compare predictions with those of the R package tgp, under the same model and rounds.

    python studies/speed/gp_agreement.py DATA_FOLDER

DATA_FOLDER holds mcycle.csv. Writes gp_agreement.json and docs/images/gp_tgp.png, and prints a
Markdown table. Each side runs several chains, so that a gap between the two can be set against
the gap between halves of tgp's own chains.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from gp import PEERS, run_tgp
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import bayesego as be
from bayesego._types import Array

CHAINS = 4
PICTURE = Path(__file__).parents[2] / "docs" / "images" / "gp_tgp.png"


def cases(folder: str | Path) -> Iterator[tuple[str, Array, Array, Array, bool]]:
    """Name, runs, responses, prediction points, and whether the runs are noisy."""
    time, acceleration = pd.read_csv(Path(folder, "mcycle.csv")).to_numpy().T
    grid = np.linspace(time.min(), time.max(), 200)
    yield "mcycle", time[:, None], acceleration, grid[:, None], True
    # Gramacy and Lee's (2008) bump in a flat plain. The corners make tgp's scaling ours.
    X = -2 + 8 * be.designs.random_lhd(60, 2, rng=0)
    X[:2] = [-2, -2], [6, 6]
    points = -2 + 8 * be.designs.random_lhd(400, 2, rng=1)
    noise = 0.001 * np.random.default_rng(0).standard_normal(len(X))
    yield "2-D bump", X, X[:, 0] * np.exp(-(X**2).sum(axis=1)) + noise, points, False


def our_answers(surrogate: be.Surrogate, X: Array, y: Array, points: Array) -> Array:
    fits = [surrogate.fit(X, y, rng=seed) for seed in range(CHAINS)]
    return np.array([np.column_stack([fit.mean(points), fit.sd(points)]) for fit in fits])


def pooled(answers: Array) -> tuple[Array, Array]:
    """The mean and sd of the chains' mixture."""
    means, sds = answers[..., 0], answers[..., 1]
    return means.mean(axis=0), np.sqrt((sds**2).mean(axis=0) + means.var(axis=0))


def gaps(first: Array, second: Array, spread: float) -> list[float]:
    """The RMS gap in the mean as a share of y's range, and the median ratio of the sds."""
    (mean, sd), (other_mean, other_sd) = pooled(first), pooled(second)
    gap = np.sqrt(np.mean((mean - other_mean) ** 2)) / spread
    return [round(float(gap), 4), round(float(np.median(sd / other_sd)), 3)]


def draw(
    axis: Axes, title: str, X: Array, y: Array, points: Array, theirs: Array, ours: Array
) -> None:
    axis.plot(X[:, 0], y, ".", color="0.6", markersize=3)
    for label, answers, style in (("tgp", theirs, "C1-"), ("bayesego", ours, "C0--")):
        mean, sd = pooled(answers)
        lines = axis.plot(points, np.column_stack([mean, mean - 2 * sd, mean + 2 * sd]), style)
        lines[0].set_label(label)
    axis.set(title=title, xlabel="time (ms)")


def main(folder: str | Path) -> None:
    figure = Figure(figsize=(8, 3), layout="constrained")
    axes = dict(zip(PEERS, figure.subplots(1, 2, sharey=True), strict=True))
    rows = []
    for name, X, y, points, noise in cases(folder):
        for function, kind in PEERS.items():
            theirs = run_tgp(function, X, y, points, CHAINS, "default" if noise else "paper")[1]
            ours = our_answers(kind.like_tgp(noise=noise), X, y, points)
            adaptive = our_answers(kind.like_tgp(noise=noise, proposals="adaptive"), X, y, points)
            pairs = {
                "tgp's halves": np.split(theirs, 2),
                "`like_tgp()`": (ours, theirs),
                "with adaptive proposals": (adaptive, theirs),
            }
            results = {label: gaps(*pair, np.ptp(y)) for label, pair in pairs.items()}
            rows.append({"data": name, "model": kind.__name__, **results})
            if X.shape[1] == 1:
                draw(axes[function], kind.__name__, X, y, points, theirs, ours)
    axes["bgp"].set_ylabel("acceleration (g)")
    axes["bgp"].legend(frameon=False)
    figure.savefig(PICTURE, dpi=90)
    Path(__file__).with_suffix(".json").write_text(json.dumps(rows) + "\n")
    print(f"| Data | Model | {' | '.join(pairs)} |\n|---|---|---|---|---|")
    for row in rows:
        cells = [f"{100 * row[label][0]:.2f}%, {row[label][1]:.2f}" for label in pairs]
        print(f"| {row['data']} | {row['model']} | {' | '.join(cells)} |")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
