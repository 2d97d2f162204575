"""What gradients add to a prediction, beside three times as many runs and SMT's GEKPLS."""

from functools import partial

import numpy as np

import bayesego as be
from bayesego._types import Array
from studies.experiment import Experiment, Scores
from studies.pages import least_in_bold
from studies.records import Results

NAMES = ("hartman6", "borehole", "ebola", "robot", "sulfur")
RUNS_PER_INPUT = 3
COLUMNS = {
    "auto": "Default",
    "auto, thrice": "Default, 3n runs without gradients",
    "kriging": "Kriging",
    "kriging, thrice": "Kriging, 3n runs without gradients",
    "GEKPLS": "GEKPLS",
}


class Sample:
    """Runs `U` with their gradients `G`, three times as many runs in `more`, and test points."""

    def __init__(self, name: str, seed: int) -> None:
        self._problem, rng = be.problems.get(name), np.random.default_rng(seed)
        dim, n = self._problem.dim, RUNS_PER_INPUT * self._problem.dim
        self.U, self.more = (be.designs.maximin_lhd(k * n, dim, rng=rng) for k in (1, 3))
        slopes = [(self.f(self.U + h) - self.f(self.U - h)) / 2e-6 for h in 1e-6 * np.eye(dim)]
        self.G, self.new = np.column_stack(slopes), rng.random((1000, dim))

    def f(self, U: Array) -> Array:
        low, high = np.transpose(self._problem.bounds)
        return self._problem(low + U * (high - low))

    def rmse(self, mean: Array) -> float:
        truth = self.f(self.new)
        return np.sqrt(np.mean((mean - truth) ** 2)) / truth.std()


def gekpls(U: Array, y: Array, G: Array, new: Array) -> list[Array]:
    """Its means, with 2 and 3 components and as many extra points, and with all of both."""
    from smt.design_space import DesignSpace
    from smt.surrogate_models import GEKPLS

    dim, means = U.shape[1], []
    for size in (2, 3, dim):
        peer = GEKPLS(
            design_space=DesignSpace(np.array([[0.0, 1.0]] * dim)),
            theta0=[1e-2] * size,
            n_comp=size,
            extra_points=size,
            n_start=3,
            print_global=False,
        )
        peer.set_training_values(U, y)
        for j in range(dim):
            peer.set_training_derivatives(U, G[:, j], j)
        peer.train()
        means.append(peer.predict_values(new)[:, 0])
    return means


def ours(name: str, seed: int) -> Scores:
    s, found = Sample(name, seed), {}
    for kind in ("auto", "kriging"):
        fit = partial(be.emulate, surrogate=kind, bounds=[(0, 1)] * s.U.shape[1], rng=seed)
        found[kind] = s.rmse(fit(s.U, s.f(s.U), gradients=s.G).mean(s.new))
        found[f"{kind}, thrice"] = s.rmse(fit(s.more, s.f(s.more)).mean(s.new))
    return found


def rival(name: str, seed: int) -> Scores:
    s = Sample(name, seed)
    return {"GEKPLS": min(map(s.rmse, gekpls(s.U, s.f(s.U), s.G, s.new)))}


OURS, RIVALS = ({name: partial(f, name) for name in NAMES} for f in (ours, rival))
EXPERIMENTS = [Experiment("gradients/errors", OURS, range(5), RIVALS)]


def tables(results: Results) -> dict[str, str]:
    medians = results.paired.groupby("case").median()[list(COLUMNS)]
    rows = [
        [f"`{name}`", RUNS_PER_INPUT * be.problems.get(name).dim, *least_in_bold(medians.loc[name])]
        for name in NAMES
    ]
    return {"errors": results.table(["Problem", "n", *COLUMNS.values()], rows)}
