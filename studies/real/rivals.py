"""Ax, Optuna's GP sampler and COBYQA, each at its defaults and with its own initial design."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import optimize

from studies.real.problems import Simulator, Table

Inputs = dict[str, tuple[float, float] | list[Any]]


def posed(task: Simulator | Table) -> tuple[Inputs, Callable[[dict[str, Any]], dict[str, float]]]:
    """The inputs, as ranges or lists of values, and the function of them.

    No rival chooses among the rows of a table. A mixture is therefore searched in a cube, whose
    point u gives shares in proportion to -ln u, as Optuna's FAQ advises.
    """
    if isinstance(task, Simulator):
        return dict(task.bounds), task
    if not task.is_mixture:
        return {name: sorted(set(column)) for name, column in task.designs.items()}, task

    def of_cube(u: dict[str, float]) -> dict[str, float]:
        amounts = 1e-12 - np.log(list(u.values()))
        return task(dict(zip(u, amounts / amounts.sum(), strict=True)))

    return dict.fromkeys(task.designs, (1e-3, 1.0)), of_cube


def ax(task: Simulator | Table) -> None:
    from ax.api.client import Client
    from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig

    logging.disable(logging.WARNING)
    inputs, function = posed(task)
    parameters = [
        RangeParameterConfig(name=name, bounds=values, parameter_type="float")
        if isinstance(values, tuple)
        else ChoiceParameterConfig(
            name=name,
            values=values,
            parameter_type=type(values[0]).__name__,
            is_ordered=not isinstance(values[0], str),
        )
        for name, values in inputs.items()
    ]
    client = Client(random_seed=task.seed)
    client.configure_experiment(parameters=parameters)
    client.configure_optimization(
        objective=", ".join(f"-{name}" for name in task.objectives),
        outcome_constraints=[f"{name} <= 0" for name in task.constraints],
    )
    while task.remaining:
        for index, x in client.get_next_trials(min(task.batch, task.remaining)).items():
            client.complete_trial(index, function(x))


def optuna_gp(task: Simulator | Table) -> None:
    import optuna
    from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    inputs, function = posed(task)
    ordered = {n: v for n, v in inputs.items() if isinstance(v, list) and not isinstance(v[0], str)}
    space = {
        name: FloatDistribution(*values)
        if isinstance(values, tuple)
        else IntDistribution(0, len(values) - 1)
        if name in ordered
        else CategoricalDistribution(values)
        for name, values in inputs.items()
    }
    constraints = (lambda trial: trial.user_attrs["g"]) if task.constraints else None
    sampler = optuna.samplers.GPSampler(seed=task.seed, constraints_func=constraints)
    study = optuna.create_study(sampler=sampler, directions=["minimize"] * len(task.objectives))
    while task.remaining:
        for trial in [study.ask(space) for _ in range(task.batch)]:
            told = function(trial.params | {n: v[trial.params[n]] for n, v in ordered.items()})
            trial.set_user_attr("g", [told[name] for name in task.constraints])
            study.tell(trial, [told[name] for name in task.objectives])


def cobyqa(task: Simulator) -> None:
    """From a random point, and from another whenever it converges with runs to spare."""
    rng, (low, high) = np.random.default_rng(task.seed), np.array(list(task.bounds.values())).T

    @cache
    def outputs(*u: float) -> np.ndarray:
        x = low + np.clip(u, 0, 1) * (high - low)
        return np.array(list(task(dict(zip(task.bounds, x, strict=True))).values()))

    while task.remaining > 0:
        outputs.cache_clear()
        optimize.minimize(
            lambda u: outputs(*u)[0],
            rng.random(len(low)),
            method="COBYQA",
            bounds=[(0, 1)] * len(low),
            constraints=optimize.NonlinearConstraint(lambda u: outputs(*u)[1:], -np.inf, 0),
            options={"maxfev": task.remaining},
        )
