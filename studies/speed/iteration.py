"""The time of one iteration of a default campaign, beside BoTorch's and Optuna's GP sampler's."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

import bayesego as be
from bayesego._types import Array
from studies.experiment import Experiment, Scores
from studies.records import Results
from studies.speed.timing import ratios, seconds

PROBLEM = be.problems.get("hartman6")
NAMES = [f"x{j}" for j in range(PROBLEM.dim)]
N_TIMED = 8  # iterations of different kinds differ in cost, so the mean needs several
Iterate = Callable[[], object]


def outputs(x: Array, n_constraints: int) -> list[float]:
    """Hartman 6, then constraints on wavy surfaces, each of which cuts off part of the cube."""
    normals = np.random.default_rng(0).standard_normal((n_constraints, len(x)))
    heights = normals @ (x - 0.5)
    return [PROBLEM(x), *(heights + 0.2 * np.sin(3 * heights) - 0.6)]


def ours(X: Array, n_constraints: int, seed: int) -> Iterate:
    names = ["y", *(f"g{k}" for k in range(n_constraints))]

    def f(x: dict[str, float]) -> dict[str, float]:
        return dict(zip(names, outputs(np.array(list(x.values())), n_constraints), strict=True))

    options = {"limits": dict.fromkeys(names[1:], (None, 0)), "n_init": len(X), "rng": seed}
    campaign = be.Campaign(dict.fromkeys(NAMES, (0.0, 1.0)), response="y", **options)
    points = [dict(zip(NAMES, x, strict=True)) for x in X]
    campaign.extend(points, [f(x) for x in points])
    return lambda: campaign.tell(run := campaign.ask(), f(run.x))


def botorch(X: Array, n_constraints: int, seed: int) -> Iterate:
    import torch

    from studies.benchmark.rival_botorch import propose

    torch.manual_seed(seed)
    runs = list(X)
    return lambda: runs.append(propose(np.array(runs), PROBLEM(np.array(runs))))


def optuna(X: Array, n_constraints: int, seed: int) -> Iterate:
    import optuna

    def objective(trial: optuna.Trial) -> float:
        y, *g = outputs(np.array([trial.suggest_float(k, 0, 1) for k in NAMES]), n_constraints)
        trial.set_user_attr("g", g)
        return y

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    constraints = (lambda trial: trial.user_attrs["g"]) if n_constraints else None
    sampler = optuna.samplers.GPSampler(seed=seed, constraints_func=constraints)
    study = optuna.create_study(sampler=sampler)
    for x in X:
        study.enqueue_trial(dict(zip(NAMES, x, strict=True)))
    study.optimize(objective, len(X))
    return partial(study.optimize, objective, 1)


METHODS = {"ours": ours, "BoTorch": botorch, "Optuna GP": optuna}


def mean_seconds(method: str, n: int, n_constraints: int, seed: int) -> float:
    """The first iteration, which has no earlier fit to start from, is left out."""
    iterate = METHODS[method](
        be.designs.random_lhd(n - 1, len(NAMES), rng=seed), n_constraints, seed
    )
    return np.mean([seconds(iterate) for _ in range(1 + N_TIMED)][1:])


@cache
def warm_up(method: str, n_constraints: int) -> None:
    """Keep imports and compilation out of the times."""
    mean_seconds(method, 20, n_constraints, 0)


def compare(peer: str, n: int, n_constraints: int, seed: int) -> Scores:
    for method in ("ours", peer):
        warm_up(method, min(n_constraints, 1))
    return {method: mean_seconds(method, n, n_constraints, seed) for method in ("ours", peer)}


BOTORCH = {f"{n} runs": partial(compare, "BoTorch", n, 0) for n in (50, 200, 500)}
OPTUNA = {
    f"{n} runs" + f", {k} output constraints" * bool(k): partial(compare, "Optuna GP", n, k)
    for n, k in ((50, 0), (200, 0), (50, 8), (100, 8))
}
EXPERIMENTS = [
    Experiment("speed/botorch", BOTORCH, range(3), needs=["botorch"], timed=True),
    Experiment("speed/optuna", OPTUNA, range(3), needs=["optuna", "torch", "greenlet"], timed=True),
]


def tables(botorch: Results | None, optuna: Results | None) -> dict[str, str]:
    parts = {"botorch": (botorch, BOTORCH), "optuna": (optuna, OPTUNA)}
    return {
        name: ratios(found, "Campaign", cases) for name, (found, cases) in parts.items() if found
    }
