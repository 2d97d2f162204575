"""Every analysis of one fit, as a page needs them."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesego._types import Seed
from bayesego.analysis.effects import interaction, main_effects
from bayesego.analysis.extremes import optimum
from bayesego.analysis.fitting import N_PATHS, Fit
from bayesego.analysis.region import DependenceWarning, dependence
from bayesego.analysis.risk import check_thresholds, exceedance, propagate
from bayesego.analysis.sampling import Distributions, marginals
from bayesego.analysis.sensitivity import sobol_with_pairs, splits
from bayesego.analysis.transforms import compare_transforms
from bayesego.analysis.typos import suspect_rows
from bayesego.analysis.validation import Progress, cross_validate, default_folds
from bayesego.errors import InputError
from bayesego.surrogates.diagnostics import MIN_DRAWS, Diagnosis, diagnose

MOST_PANELS = 20
# A closed form keeps what the parameters learnt from the run left out, such as the place of a
# jump. That flatters a fit most when runs are few, and then refits are cheap.
_MOST_REFITTED = 200
_MOST_PAIRS, _LEAST_PAIR_SHARE = 2, 0.02


@dataclass(frozen=True, eq=False)
class Survey:
    """The results of the functions of this package. `pairs` holds the strong interactions."""

    fit: Fit
    distributions: Distributions
    diagnosis: Diagnosis
    disagreement: float
    validation: pd.DataFrame
    transforms: pd.DataFrame | None
    suspects: pd.DataFrame
    dependence: str | None
    sobol: pd.DataFrame
    effects: pd.DataFrame
    pairs: pd.Series
    interactions: list[pd.DataFrame]
    splits: pd.DataFrame
    spread: pd.DataFrame
    exceedance: pd.DataFrame | None
    optima: list[pd.DataFrame]

    @property
    def ranked(self) -> list[str]:
        """The inputs, the most important first."""
        return _ranked(self.sobol)


def survey(
    fit: Fit,
    distributions: Distributions,
    above: float | None,
    below: float | None,
    rng: Seed,
    progress: Progress,
) -> Survey:
    """Run them all, each on its own random stream, and say what is under way."""
    check_thresholds(above, below)
    marginals(fit.space, distributions)  # a mistake in them must not cost the wait
    if fit.campaign is not None:
        distributions = {**fit.campaign.goal.marginals(), **(distributions or {})} or None
    if np.ptp(fit.y) == 0:
        raise InputError(f"{fit.response} is {fit.y[0]:g} in every run. Choose another response.")
    streams = iter(np.random.default_rng(rng).spawn(20))

    progress("Cross-validating")
    folds = default_folds(len(fit.y)) if len(fit.y) <= _MOST_REFITTED else None
    validation = cross_validate(fit, folds=folds, rng=next(streams), progress=progress)
    progress("Checking the chains, the scale and the rows")
    diagnosis = diagnose(fit.posterior)
    transforms = _transforms(fit, next(streams))
    suspects = suspect_rows(fit, validation, rng=next(streams))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DependenceWarning)  # the survey says it once
        progress("Computing Sobol indices")
        sobol, pairs = sobol_with_pairs(fit, distributions, N_PATHS, None, next(streams))
        shown = _ranked(sobol)[:MOST_PANELS]
        progress("Computing main effects")
        effects = main_effects(fit, distributions, inputs=shown, rng=next(streams))
        progress("Computing interactions")
        pairs, n_points = pairs[pairs > _LEAST_PAIR_SHARE][:_MOST_PAIRS], fit.budget() // 3
        interactions = [
            interaction(fit, first, second, distributions, n_points=n_points, rng=next(streams))
            for first, second in pairs.index
        ]

    progress("Propagating the inputs' uncertainty")
    levels = np.arange(1, 100) / 100
    limits: dict[str, Any] = {"above": above, "below": below}
    spread = propagate(fit, distributions, quantiles=list(levels), rng=next(streams), **limits)
    has_threshold = above is not None or below is not None
    risky = exceedance(fit, rng=next(streams), **limits) if has_threshold else None
    progress("Locating the optimum")
    optima = [optimum(fit, maximize=side, rng=next(streams)) for side in _directions(fit)]
    return Survey(
        fit=fit,
        distributions=distributions,
        diagnosis=diagnosis,
        disagreement=_disagreement(fit, next(streams)),
        validation=validation,
        transforms=transforms,
        suspects=suspects,
        dependence=dependence(fit, distributions),
        sobol=sobol,
        effects=effects,
        pairs=pairs,
        interactions=interactions,
        splits=splits(fit),
        spread=spread,
        exceedance=risky,
        optima=[table for table in optima if len(table)],
    )


def _ranked(sobol: pd.DataFrame) -> list[str]:
    return list(sobol.sort_values("total", ascending=False, kind="stable").index)


def _disagreement(fit: Fit, rng: np.random.Generator) -> float:
    """The share of the predictions' variance that lies between chains, or halves of a lone one.

    Parameters often mix badly while the predictions agree, and only the latter matter here.
    """
    posterior, n_parts = fit.posterior, max(fit.posterior.n_chains, 2)
    if posterior.n_draws < MIN_DRAWS * n_parts:
        return 0.0
    predictive = posterior.predictive(fit.native(fit.space.sample(128, rng)))
    parts = np.array_split(predictive.draw_moments()[0], n_parts)
    between = np.var([part.mean(axis=0) for part in parts], axis=0)
    return float(np.median(between / np.maximum(predictive.sd() ** 2, 1e-300)))


def _transforms(fit: Fit, rng: np.random.Generator) -> pd.DataFrame | None:
    """No transform applies to a response that reaches zero."""
    return None if fit.y.min() <= 0 <= fit.y.max() else compare_transforms(fit, rng=rng)


def _directions(fit: Fit) -> list[bool]:
    """Both extremes if neither is better, and none for a campaign with another kind of goal."""
    if fit.campaign is not None and fit.campaign.settings["goal"]["kind"] != "minimum":
        return []
    return [False, True] if fit.maximize is None else [fit.maximize]
