"""What gradients add to a prediction, beside three times the runs and SMT's GEKPLS.

    python -m studies.gradients.run [--replicates N]

It needs smt.
"""

import warnings
from functools import partial

import numpy as np

import bayesego as be
from bayesego._types import Array
from studies.pages import fill_page, markdown
from studies.replicates import replicate

NAMES = ("hartman6", "borehole", "ebola", "robot", "sulfur")
RUNS_PER_INPUT = 3
COLUMNS = {
    "auto": "Default",
    "auto, thrice": "Default, 3n, no gradients",
    "kriging": "Kriging",
    "kriging, thrice": "Kriging, 3n, no gradients",
    "GEKPLS": "GEKPLS",
}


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


def errors(name: str, seed: int) -> dict[str, float]:
    problem, rng = be.problems.get(name), np.random.default_rng(seed)
    dim, (low, high) = problem.dim, np.array(problem.bounds).T

    def f(U: Array) -> Array:
        return np.array([problem(low + u * (high - low)) for u in U])

    U, more = (be.designs.maximin_lhd(k * RUNS_PER_INPUT * dim, dim, rng=rng) for k in (1, 3))
    G = np.column_stack([(f(U + step) - f(U - step)) / 2e-6 for step in 1e-6 * np.eye(dim)])
    new = rng.random((1000, dim))
    truth, found = f(new), {}

    def rmse(mean: Array) -> float:
        return float(np.sqrt(np.mean((mean - truth) ** 2)) / truth.std())

    for kind in ("auto", "kriging"):
        fit = partial(be.emulate, surrogate=kind, bounds=[(0, 1)] * dim, rng=seed)
        found[kind] = rmse(fit(U, f(U), gradients=G).mean(new))
        found[f"{kind}, thrice"] = rmse(fit(more, f(more)).mean(new))
    return found | {"GEKPLS": min(map(rmse, gekpls(U, f(U), G, new)))}


def main() -> None:
    warnings.simplefilter("ignore")
    table, rows = replicate(__file__, {name: partial(errors, name) for name in NAMES}, 5), []
    for name in NAMES:
        own, n = table.loc[name], RUNS_PER_INPUT * be.problems.get(name).dim
        rows.append([f"`{name}`", n, len(own), *(f"{own[key].median():.2g}" for key in COLUMNS)])
    header = ["Problem", "n", "Seeds", *COLUMNS.values()]
    fill_page("results/gradients.md", {"errors": markdown(header, rows)})


if __name__ == "__main__":
    main()
