"""Optimise and analyse expensive simulators with fully Bayesian surrogates."""

from importlib import import_module
from typing import Any

from bayesego._version import __version__ as __version__

# Names load on first use, so that `bayesego --help` pays for neither NumPy nor Numba.
_HOMES = {
    "Auto": "surrogates.auto",
    "AdaptiveGP": "surrogates.adaptive.surrogate",
    "SumOfBoxes": "surrogates.boxes.surrogate",
    "Hurdle": "surrogates.compose.hurdle",
    "Stack": "surrogates.compose.stack",
    "BART": "surrogates.bart",
    "GP": "surrogates.gp",
    "Kriging": "surrogates.kriging",
    "PyMCSurrogate": "surrogates.pymc_bridge",
    "TreedGP": "surrogates.treed_gp",
    "Surrogate": "surrogates.base",
    "Posterior": "surrogates.base",
    "Predictive": "surrogates.predictive",
    "load": "emulator.sources",
    "load_model": "surrogates.model_files",
    "diagnose": "surrogates.diagnostics",
    "ConvergenceWarning": "surrogates.diagnostics",
    "expected_improvement": "analysis.improvement",
    "emulate": "emulator",
    "Emulator": "emulator",
    "VectorEmulator": "emulator:Emulator",
    "ExtrapolationWarning": "emulator",
    "ShapeWarning": "emulator.contradictions",
    "calibrate": "analysis.calibration.result",
    "Calibration": "analysis.calibration.result",
    "Choice": "space",
    "Integer": "space",
    "Real": "space",
    "Ordinal": "space",
    "Fidelity": "space",
    "Joint": "tables.joint",
    "Campaign": "campaign.campaign",
    "minimize": "campaign.minimize",
    "suggest": "campaign.suggest",
    "load_spec": "campaign.spec",
    "Calibrate": "campaign.goals.calibrate",
    "Functional": "campaign.goals.functional",
    "Failure": "campaign.goals.failure",
    "failure_probability": "campaign.failure_probability",
    "Contour": "campaign.goals.contour",
    "Explore": "campaign.goals.explore",
    "Pareto": "campaign.goals.pareto",
    "Robust": "campaign.goals.robust",
    "Exhausted": "errors",
    "InputError": "errors",
    "RunFailed": "errors",
}
_MODULES = ("analysis", "designs", "problems", "report", "study", "tables")

__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        module, _, own_name = _HOMES[name].partition(":")
        return getattr(import_module(f"bayesego.{module}"), own_name or name)
    if name in _MODULES:
        return import_module(f"bayesego.{name}")
    raise AttributeError(f"module 'bayesego' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
