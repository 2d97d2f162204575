"""Validation, model comparison, sensitivity analysis and reliability, for any surrogate.

Most functions take an emulator, a posterior or a campaign, and return a DataFrame.
"""

from bayesego.analysis.calibration.history import history_match
from bayesego.analysis.comparison import compare
from bayesego.analysis.effects import interaction, main_effects
from bayesego.analysis.extremes import optimum
from bayesego.analysis.fitting import FlatResponseWarning
from bayesego.analysis.improvement import expected_improvement
from bayesego.analysis.lengthscales import lengthscales
from bayesego.analysis.region import DependenceWarning
from bayesego.analysis.risk import exceedance, propagate
from bayesego.analysis.sensitivity import sobol, splits
from bayesego.analysis.shapley import shapley
from bayesego.analysis.transforms import compare_transforms
from bayesego.analysis.typos import suspect_rows
from bayesego.analysis.validation import cross_validate

__all__ = [
    "DependenceWarning",
    "FlatResponseWarning",
    "compare",
    "compare_transforms",
    "cross_validate",
    "exceedance",
    "expected_improvement",
    "history_match",
    "interaction",
    "lengthscales",
    "main_effects",
    "optimum",
    "propagate",
    "shapley",
    "sobol",
    "splits",
    "suspect_rows",
]
