"""Hypervolume after 60 runs, beside Optuna: python -m studies.goals.pareto

Needs ngspice, optuna and torch. Every method starts from the same 12 runs.
"""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import bayesego as be
from bayesego.acquisition.hypervolume import hypervolume
from bayesego.campaign.spec import load_spec
from bayesego.space import Space
from studies.replicates import fill_table, quartiles, replicate

FIRST, BUDGET = 12, 60
CIRCUIT = Path(__file__).parents[1] / "examples" / "settling" / "tradeoff.toml"
Function = Callable[[np.ndarray], list[float]]


def circuit(u: np.ndarray) -> list[float]:
    spec = load_spec(CIRCUIT)
    try:
        outputs = spec.simulator(Space(spec.inputs).decode(u)[0])
    except be.RunFailed:
        return [np.nan, np.nan]
    return [outputs["settling_ns"], outputs["overshoot_pct"]]


def branin_currin(u: np.ndarray) -> list[float]:
    a, b = u
    ratio = np.polyval([2300, 1900, 2092, 60], a) / np.polyval([100, 500, 4, 20], a)
    return [be.problems.get("branin")([15 * a - 5, 15 * b]), -np.expm1(-0.5 / max(b, 1e-9)) * ratio]


def sphere(u: np.ndarray) -> list[float]:
    """DTLZ2, whose front is an eighth of the unit sphere, with its optimum moved off the centre."""
    (c1, c2), (s1, s2) = np.cos(u[:2] * np.pi / 2), np.sin(u[:2] * np.pi / 2)
    return list((1 + ((u[2:] - [0.3, 0.8]) ** 2).sum()) * np.array([c1 * c2, c1 * s2, s1]))


# function, inputs, reference point
PROBLEMS = {
    "ngspice: settling and overshoot": (circuit, 4, [20.0, 10.0]),
    "Branin and Currin": (branin_currin, 2, [18.0, 6.0]),
    "DTLZ2, 3 objectives": (sphere, 4, [1.1, 1.1, 1.1]),
}


def ours(f: Function, start: np.ndarray, reference: list[float], seed: int) -> Any:
    """Like Optuna's samplers, it is not told the reference point."""
    names = [f"y{j}" for j in range(len(reference))]
    campaign = be.Campaign([(0, 1)] * start.shape[1], goal=be.Pareto(names), design=start, rng=seed)
    campaign.run(f, BUDGET)
    return campaign.to_frame()[names]


def one_shot(f: Function, start: np.ndarray, reference: list[float], seed: int) -> Any:
    return [f(u) for u in be.designs.maximin_lhd(BUDGET, start.shape[1], rng=seed)]


def rival(sampler: str, f: Function, start: np.ndarray, reference: list[float], seed: int) -> Any:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    # With its default population of 50, NSGA-II would be a random search at this budget.
    options = {"NSGAII": {"population_size": FIRST}, "GP": {"deterministic_objective": True}}
    study = optuna.create_study(
        directions=["minimize"] * len(reference),
        sampler=getattr(optuna.samplers, f"{sampler}Sampler")(
            seed=seed, **options.get(sampler, {})
        ),
    )
    names = [f"x{j}" for j in range(start.shape[1])]
    for u in start:
        study.enqueue_trial(dict(zip(names, u, strict=True)))
    study.optimize(lambda trial: f(np.array([trial.suggest_float(n, 0, 1) for n in names])), BUDGET)
    return [trial.values for trial in study.trials if trial.values]


METHODS = {
    "bayesego": ours,
    **{f"Optuna {name}": partial(rival, name) for name in ("GP", "TPE", "NSGAII")},
    "One-shot": one_shot,
}


def volume(problem: str, method: str, seed: int) -> dict[str, float]:
    f, dim, reference = PROBLEMS[problem]
    Y = np.array(METHODS[method](f, be.designs.maximin_lhd(FIRST, dim, rng=seed), reference, seed))
    return {"hypervolume": hypervolume(Y[np.isfinite(Y).all(axis=1)], np.array(reference))}


if __name__ == "__main__":
    cases = {f"{p} / {m}": partial(volume, p, m) for p in PROBLEMS for m in METHODS}
    results = replicate(__file__, cases, 5)["hypervolume"]
    rows = [[p, *(quartiles(results[f"{p} / {m}"], ".4g") for m in METHODS)] for p in PROBLEMS]
    fill_table(__file__, ["Problem", *METHODS], rows)
