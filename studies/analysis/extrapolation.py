"""How often the extrapolation warning is raised where it should be, and where it should not.

A case has 2 to 20 inputs. A region without runs is bounded by two or three of them, chosen at
random, and the response depends on those alone. The test points lie well inside that region, or
anywhere that a run could have been.
"""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.stats import qmc

import bayesego as be
from bayesego.emulator.extrapolation import Support
from bayesego.space import Space
from studies.experiment import Experiment, Scores
from studies.records import Results

N_CASES, N_PROBES = 60, 500
# For each shape: its number of inputs, and the depth of a point within the empty region.
SHAPES: dict[str, tuple[int, Callable]] = {
    "Corner cut off": (2, lambda V: (V.sum(axis=1) - 1.3) / 2**0.5),
    "L shape": (2, lambda V: V.min(axis=1) - 0.5),
    "Hole": (2, lambda V: 0.3 - np.linalg.norm(V - 0.5, axis=1)),
    "Band": (2, lambda V: (np.abs(V[:, 0] - V[:, 1]) - 0.2) / 2**0.5),
    "Curved band": (2, lambda V: (np.abs(V[:, 1] - 4 * (V[:, 0] - 0.5) ** 2) - 0.2) / 2),
    "Corner in three inputs": (3, lambda V: V.min(axis=1) - 0.4),
    "Sum of three inputs limited": (3, lambda V: (V.sum(axis=1) - 1.5) / 3**0.5),
}


def cube(dim: int) -> Space:
    return Space([(0.0, 1.0)] * dim)


def size(rng: np.random.Generator, least: int = 2) -> tuple[int, int]:
    dim = max(int(rng.choice([2, 3, 4, 6, 10, 20])), least)
    return max(dim * int(rng.integers(10, 21)), 50), dim


def shaped(name: str, rng: np.random.Generator) -> tuple[float, float]:
    k, depth = SHAPES[name]
    n, dim = size(rng, k)
    U, bounding, flipped = rng.random((40_000, dim)), rng.permutation(dim)[:k], rng.random(k) < 0.5
    depths = depth(np.where(flipped, 1 - U[:, bounding], U[:, bounding]))
    allowed = U[depths < 0]
    support = Support(cube(dim), allowed[:n], np.exp(allowed[:n, bounding]).sum(axis=1))
    probes = U[depths > 0.15][:N_PROBES], allowed[-N_PROBES:]
    return support.beyond(probes[0]).mean(), support.beyond(probes[1]).mean()


def categories(rng: np.random.Generator) -> tuple[float, float]:
    n, dim = size(rng)
    choices = {name: be.Choice(list("abcd")[: rng.integers(2, 5)]) for name in "pq"}
    space = Space(choices | {f"x{j}": (0.0, 1.0) for j in range(dim - 2)})
    U = space.admit(rng.random((10_000, space.dim)))
    missing = np.all([i.decode(U[:, space.columns[k]]) == "b" for k, i in choices.items()], axis=0)
    support = Support(space, U[~missing][:n])
    return support.beyond(U[missing]).mean(), support.beyond(U[~missing][-N_PROBES:]).mean()


def grid(n: int, dim: int, rng: np.random.Generator) -> np.ndarray:
    levels = [np.linspace(0, 1, rng.integers(2, 7)) ** rng.choice([1, 2]) for _ in range(dim)]
    return np.array(list(itertools.product(*levels)))


DESIGNS: dict[str, Callable] = {
    "Uniform at random": lambda n, dim, rng: rng.random((n, dim)),
    "Latin hypercube": lambda n, dim, rng: be.designs.random_lhd(n, dim, rng=rng),
    "Maximin Latin hypercube": lambda n, dim, rng: be.designs.maximin_lhd(min(n, 80), dim, rng=rng),
    "Sobol sequence": lambda n, dim, rng: qmc.Sobol(dim, rng=rng).random(512)[:n],
    "Grid": grid,
}


def ordinary(name: str, rng: np.random.Generator) -> float:
    dim = min(size(rng)[1], 4 if name == "Grid" else 20)
    U = DESIGNS[name](dim * int(rng.integers(10, 21)), dim, rng)
    return (
        Support(cube(dim), U, np.exp(U[:, :3]).sum(axis=1))
        .beyond(rng.random((N_PROBES, dim)))
        .mean()
    )


def flagged(name: str, seed: int) -> Scores:
    """Mean shares of flagged points over random cases: in the gap, if any, and among the runs."""
    if name in DESIGNS:
        rngs = np.random.default_rng(2 * seed + 2).spawn(N_CASES)
        return {"among": np.mean([ordinary(name, rng) for rng in rngs])}
    rngs = np.random.default_rng(2 * seed + 1).spawn(N_CASES)
    rates = [shaped(name, rng) if name in SHAPES else categories(rng) for rng in rngs]
    return dict(zip(("gap", "among"), np.mean(rates, axis=0), strict=True))


CASES = {k: partial(flagged, k) for k in (*SHAPES, "Two categories never combined", *DESIGNS)}
EXPERIMENTS = [Experiment("analysis/extrapolation", CASES, range(1))]


def tables(results: Results) -> dict[str, str]:
    means = results.ours.groupby("case").mean().loc[list(CASES)]
    rows = [
        [name, "no gap" if name in DESIGNS else f"{own.gap:.0%}", f"{own.among:.1%}"]
        for name, own in means.iterrows()
    ]
    return {"extrapolation": results.table(["Runs", "Flagged in the gap", "False alarms"], rows)}
