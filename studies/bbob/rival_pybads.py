"""PyBADS, restarted until the budget is spent. Its GP is given all the earlier runs."""

import warnings

import numpy as np
from pybads import BADS
from restarts import starts

from bayesego.study import Trial


def optimize(trial: Trial) -> None:
    box = np.array(trial.bounds).T
    # Unless told whether there is noise, it spends a run to find out.
    options = {"display": "off", "show_tips": False, "uncertainty_handling": trial.noise}
    with warnings.catch_warnings(action="ignore"):
        for restart, start in enumerate(starts(trial)):
            BADS(
                trial,
                start,
                *box,
                *box,  # the plausible box, which it would otherwise announce that it assumes
                options=options | {"random_seed": trial.seed + restart},
                precomputed_evaluations=(trial.X, trial.y),
            ).optimize()
