"""Optuna's GP and TPE samplers. The first design counts as their start-up trials."""

import warnings

import numpy as np
import optuna
import torch  # noqa: F401  (the GP sampler would import it inside its first timed step)

from bayesego.study import Trial

optuna.logging.set_verbosity(optuna.logging.ERROR)


def gp(trial: Trial) -> None:
    with warnings.catch_warnings(action="ignore"):
        exact = not trial.noise
        _run(trial, optuna.samplers.GPSampler(seed=trial.seed, deterministic_objective=exact))


def tpe(trial: Trial) -> None:
    _run(trial, optuna.samplers.TPESampler(seed=trial.seed))


def _run(trial: Trial, sampler: optuna.samplers.BaseSampler) -> None:
    """Optuna ignores a failed trial and would propose it again, so it is told the worst value."""
    space = {f"x{j}": optuna.distributions.FloatDistribution(0, 1) for j in range(trial.dim)}
    study = optuna.create_study(sampler=sampler)
    for x, y in zip(trial.X, np.nan_to_num(trial.y, nan=np.nanmax(trial.y)), strict=True):
        params = dict(zip(space, x.clip(0, 1), strict=True))
        study.add_trial(optuna.trial.create_trial(params=params, distributions=space, value=y))
    while trial.remaining:
        asked = study.ask(space)
        y = trial([asked.params[name] for name in space])
        study.tell(asked, np.nan_to_num(y, nan=np.nanmax(trial.y)))
