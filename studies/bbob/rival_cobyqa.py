"""SciPy's COBYQA, restarted until the budget is spent."""

from restarts import recalling, starts
from scipy.optimize import minimize

from bayesego.study import Trial

# SciPy's default radii, 1 and 1e-6, on BBOB's box. A trial's cube is a tenth as wide.
RADII = {"initial_tr_radius": 0.1, "final_tr_radius": 1e-7}


def optimize(trial: Trial) -> None:
    objective = recalling(trial)
    for start in starts(trial):
        minimize(objective, start, method="COBYQA", bounds=trial.bounds, options=RADII)
