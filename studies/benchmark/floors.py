"""What modelling floors, ceilings and boxes apart buys. It needs ../shared/data.

python -m studies.benchmark.floors
"""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

import bayesego as be
from bayesego._types import Array
from bayesego.surrogates.crps import crps
from studies.convergence.cases import DATA, Case
from studies.pages import fill_page, markdown

SEEDS = range(3)


def built_in(name: str, share: float | None = None) -> tuple[Callable[[Array], Array], int]:
    """A problem on the unit cube, with this share of it cut off at the top."""
    problem = be.problems.get(name)
    low, high = np.transpose(problem.bounds)
    sample = problem(np.random.default_rng(0).uniform(low, high, (10_000, problem.dim)))
    top = np.inf if share is None else np.quantile(sample, 1 - share)
    return lambda U: np.minimum(problem(low + U * (high - low)), top), problem.dim


def random_boxes(dim: int, oblique: bool = False) -> Callable[[Array], Array]:
    """Six boxes of random heights, each bounded along three directions."""
    rng = np.random.default_rng(dim)
    turn = np.linalg.qr(rng.normal(size=(dim, dim)))[0] if oblique else np.eye(dim)
    axes = np.argsort(rng.random((6, dim)))[:, :3]
    low, heights = rng.uniform(-0.5, 0, (6, 3)), rng.normal(size=6)

    def f(U: Array) -> Array:
        along = ((U - 0.5) @ turn)[:, axes]
        return ((low < along) & (along < low + 0.55)).all(axis=2) @ heights

    return f


FLOORS = {
    "`crater`": (*built_in("crater"), 150),
    "A wave cut off at 0": (
        lambda U: np.maximum(np.sin(5 * U[:, 0]) * np.cos(4 * U[:, 1]) + 0.3 * U[:, 2], 0),
        3,
        100,
    ),
    "A jump to 0 at a curved edge": (
        lambda U: (U[:, 0] + U[:, 1] ** 2 < 1) * (2 + np.sin(4 * U[:, 2]) * U[:, 0]),
        3,
        80,
    ),
    "A jump to 0 at a plane": (
        lambda U: (U[:, 0] + 0.6 * U[:, 1] < 0.9) * (2 + np.sin(4 * U[:, 2]) * U[:, 0]),
        3,
        60,
    ),
    "`hplc`": None,
    "`branin`, its top 30% cut off": (*built_in("branin", 0.3), 40),
    "`borehole`, likewise": (*built_in("borehole", 0.3), 80),
    "`hartman6`, likewise": (*built_in("hartman6", 0.3), 120),
}
BOXES = {
    "Six boxes in 3 inputs": (random_boxes(3), 3, 400),
    "Six boxes in 6 inputs": (random_boxes(6), 6, 400),
    "Six oblique boxes in 3 inputs": (random_boxes(3, oblique=True), 3, 400),
    "Six boxes on a wave": (lambda U: random_boxes(4)(U) + np.sin(4 * U[:, 0] + U[:, 1]), 4, 400),
}


def draw_case(name: str, seed: int) -> Case:
    rng = np.random.default_rng(seed)
    if (made := (FLOORS | BOXES)[name]) is None:
        rows = rng.permutation(pd.read_csv(DATA / "hplc.csv").to_numpy())[:1200]
        U = (rows[:, :-1] - rows[:, :-1].min(axis=0)) / np.ptp(rows[:, :-1], axis=0)
        return Case(U[:200], rows[:200, -1], U[200:], rows[200:, -1], noise=True)
    f, dim, n = made
    U, new = be.designs.random_lhd(n, dim, rng=rng), rng.random((1000, dim))
    return Case(U, f(U), new, f(new))


def scores(case: Case, without: tuple[str, ...], seed: int) -> tuple[float, float]:
    model = be.Auto(noise=case.noise, without=without)
    fit = model.fit(case.U, case.y, bounds=[(0, 1)] * case.U.shape[1], rng=seed)
    predictive = fit.predictive(case.new, noise=True)
    low, high = predictive.interval(0.9)
    inside = (low <= case.truth) & (case.truth <= high)
    return crps(predictive, case.truth).mean() / case.truth.std(), inside.mean()


def table(part: str, names: Iterable[str]) -> str:
    rows = []
    for name in names:
        cases = [draw_case(name, seed) for seed in SEEDS]
        row = [name, len(cases[0].y)]
        for without in ((part,), ()):
            score, coverage = np.mean([scores(cases[k], without, k) for k in SEEDS], axis=0)
            row += [f"{score:.2g}", f"{coverage:.0%}"]
        rows.append(row)
    return markdown(["Response", "Runs", "CRPS without", "Coverage", "CRPS with", "Coverage"], rows)


def main() -> None:
    for block, part, names in (("floors", "floor", FLOORS), ("boxes", "boxes", BOXES)):
        fill_page("results/auto.md", {block: table(part, names)})


if __name__ == "__main__":
    main()
