"""lq-CMA-ES (Hansen 2019), restarted with a doubled population until the budget is spent.

This is the loop of `cma.fmin_lq_surr2`, which has no way to take the first design.
"""

import warnings

import cma
from cma.fitness_models import SurrogatePopulation
from restarts import starts

from bayesego.study import Trial

STEP_SIZE = 0.2  # it has no default; this is 2 on BBOB's box


def optimize(trial: Trial) -> None:
    options = {"bounds": [0, 1], "verbose": -9}
    with warnings.catch_warnings(action="ignore"):
        for restart, start in enumerate(starts(trial)):
            seed = trial.seed + restart + 1  # a seed of 0 would stand for the clock
            strategy = cma.CMAEvolutionStrategy(start, STEP_SIZE, options | {"seed": seed})
            surrogate = SurrogatePopulation(trial)
            if not restart:
                surrogate.model.add_data(trial.X, trial.y)
            while not strategy.stop():
                population = strategy.ask()
                strategy.tell(population, surrogate(population))
                strategy.inject([surrogate.model.xopt])
            options["popsize"] = 2 * strategy.popsize
