"""What random search reaches on a spec, to compare a campaign with.

Usage: python studies/examples/random_search.py SPEC.toml N_RUNS
"""

import sys

import numpy as np

from bayesego.campaign.spec import Spec, load_spec
from bayesego.errors import RunFailed
from bayesego.space import Point, Space


def loss(spec: Spec, point: Point) -> float:
    """The response, signed to be minimised; infinite for a failed run or one off its limits."""
    try:
        outputs = spec.simulator(point)
    except RunFailed:
        return np.inf
    for name, (low, high) in spec.options.get("limits", {}).items():
        if (low is not None and outputs[name] < low) or (high is not None and outputs[name] > high):
            return np.inf
    return sign(spec) * outputs[spec.options["response"]]


def sign(spec: Spec) -> int:
    return -1 if spec.options["maximize"] else 1


def main(path: str, n_runs: int) -> None:
    spec, rng = load_spec(path), np.random.default_rng(0)
    space = Space(spec.inputs, spec.options.get("constraints", ()))
    points = space.decode(space.admit(rng.random((n_runs, space.dim))))
    losses = np.array([loss(spec, point) for point in points])
    budget = spec.run_options["budget"]
    typical = np.median(rng.choice(losses, (10_000, budget)).min(axis=1))
    print(f"{len(losses)} runs, of which {np.isinf(losses).sum()} failed or broke a limit")
    print(f"best of all: {sign(spec) * losses.min():.4g} at {points[losses.argmin()]}")
    print(f"median best of {budget}: {sign(spec) * typical:.4g}")


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
