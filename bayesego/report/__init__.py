"""Figures and self-contained HTML reports.

Each figure plots the result of the matching function in `bayesego.analysis`.
"""

from bayesego.report.analysis import analyze
from bayesego.report.calibration import CalibrationReport
from bayesego.report.effect_figures import (
    effects_figure,
    interaction_figure,
    shapley_figure,
    sobol_figure,
    splits_figure,
)
from bayesego.report.progress import progress_figure
from bayesego.report.risk_figures import exceedance_figure, optimum_figure, propagation_figure
from bayesego.report.validation_figures import validation_figure

__all__ = [
    "CalibrationReport",
    "analyze",
    "effects_figure",
    "exceedance_figure",
    "interaction_figure",
    "optimum_figure",
    "progress_figure",
    "propagation_figure",
    "shapley_figure",
    "sobol_figure",
    "splits_figure",
    "validation_figure",
]
