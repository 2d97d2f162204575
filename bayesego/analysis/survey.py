"""Every analysis of one fit, as a page needs them."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesego._types import Seed
from bayesego.analysis.effects import interaction, main_effects
from bayesego.analysis.extremes import optimum
from bayesego.analysis.fitting import FlatResponseWarning, spans_decades
from bayesego.analysis.regimes import Front, find_fronts
from bayesego.analysis.region import DependenceWarning, dependence
from bayesego.analysis.risk import RareEventWarning, check_thresholds, exceedance, propagate
from bayesego.analysis.sampling import N_PATHS, budget_for
from bayesego.analysis.sensitivity import sobol_with_pairs, splits
from bayesego.analysis.shapley import shapley
from bayesego.analysis.transforms import compare_transforms
from bayesego.analysis.typos import suspect_rows
from bayesego.analysis.validation import Progress, cross_validate, default_folds
from bayesego.analysis.words import digits_between
from bayesego.emulator import Emulator
from bayesego.errors import InputError
from bayesego.space import Joint
from bayesego.space.distribution_forms import Distributions, split_texts
from bayesego.space.distributions import InputDistribution
from bayesego.surrogates.diagnostics import Diagnosis, diagnose

MOST_PANELS = 20
# A closed form keeps what the parameters learnt from the run left out, such as the place of a
# jump. That flatters a fit most when runs are few, and then refits are cheap.
_MOST_REFITTED = 200
_MOST_PAIRS, _LEAST_PAIR_SHARE = 2, 0.02


@dataclass(frozen=True, eq=False)
class Survey:
    """The results of the functions of this package. `pairs` holds the strong interactions."""

    emulator: Emulator
    distributions: Mapping[Any, Any]
    diagnosis: Diagnosis
    validation: pd.DataFrame
    transforms: pd.DataFrame | None
    suspects: pd.DataFrame
    dependence: str | None
    fronts: list[Front]
    shapley: pd.DataFrame | None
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

    @property
    def is_log(self) -> bool:
        """Whether the response is shown on a log scale."""
        return spans_decades(self.emulator.y)

    @property
    def better_scale(self) -> pd.Series | None:
        """The row of `transforms` for the scale to use, unless the model does as well without."""
        if self.transforms is None or (best := self.transforms.iloc[0]).name == "none":
            return None
        in_use = getattr(self.emulator.posterior.surrogate, "transform", None) == best.name
        gains = self.validation.log_score.mean() > best.log_score + best.gain_se
        return best if in_use or gains else None

    @property
    def digits(self) -> int:
        """Significant figures that tell responses apart, even on a large offset."""
        return max(digits_between(self.emulator.y.min(), self.emulator.y.max()) + 1, 6)


@contextmanager
def _said_once() -> Iterator[None]:
    """Silence the warnings of each analysis that the survey itself reports."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DependenceWarning)
        warnings.simplefilter("ignore", FlatResponseWarning)
        warnings.simplefilter("ignore", RareEventWarning)
        yield


@_said_once()
def survey(
    emulator: Emulator,
    distributions: Distributions,
    above: float | None,
    below: float | None,
    directions: Sequence[bool],
    rng: Seed,
    progress: Progress,
) -> Survey:
    """Run them all, each on its own random stream, and say what is under way.

    `directions` lists the optima to locate: True for the highest.
    """
    check_thresholds(above, below)
    distributions = _completed(emulator, distributions)  # a mistake must not cost the wait
    inputs = InputDistribution(emulator.space, distributions)
    if not emulator.varies:
        raise InputError(f"{emulator.flatness} Choose another response.")
    *own, first, second = np.random.default_rng(rng).spawn(22)
    streams, spare = iter(own), (first, second)

    progress("Cross-validating")
    folds = default_folds(len(emulator.y)) if len(emulator.y) <= _MOST_REFITTED else None
    validation = cross_validate(emulator, folds=folds, rng=next(streams), progress=progress)
    progress("Checking the chains, the scale and the rows")
    diagnosis = diagnose(emulator.posterior)
    stream, reaches_zero = next(streams), emulator.y.min() <= 0 <= emulator.y.max()
    transforms = None if reaches_zero else compare_transforms(emulator, rng=stream)
    suspects = suspect_rows(emulator, validation, rng=next(streams))

    progress("Computing Sobol indices")
    sobol, pairs = sobol_with_pairs(emulator, inputs, N_PATHS, None, next(streams))
    shown = _ranked(sobol)[:MOST_PANELS]
    tied = dependence(emulator, inputs)
    effect = shapley(emulator, distributions, rng=spare[0]) if tied else None
    progress("Looking for regimes")
    fronts = find_fronts(emulator, shown, spare[1])
    progress("Computing main effects")
    log = spans_decades(emulator.y)
    effects = main_effects(emulator, distributions, inputs=shown, log=log, rng=next(streams))
    progress("Computing interactions")
    pairs, n_points = pairs[pairs > _LEAST_PAIR_SHARE][:_MOST_PAIRS], budget_for(emulator) // 3
    interactions = [
        interaction(
            emulator, first, second, distributions, n_points=n_points, log=log, rng=next(streams)
        )
        for first, second in pairs.index
    ]

    progress("Propagating the inputs' uncertainty")
    levels = np.arange(1, 100) / 100
    limits: dict[str, Any] = {"above": above, "below": below}
    spread = propagate(emulator, distributions, quantiles=list(levels), rng=next(streams), **limits)
    has_threshold = above is not None or below is not None
    risky = exceedance(emulator, rng=next(streams), **limits) if has_threshold else None
    progress("Locating the optimum")
    optima = [optimum(emulator, maximize=side, rng=next(streams)) for side in directions]
    return Survey(
        emulator=emulator,
        distributions=distributions,
        diagnosis=diagnosis,
        validation=validation,
        transforms=transforms,
        suspects=suspects,
        dependence=tied,
        fronts=fronts,
        shapley=effect,
        sobol=sobol,
        effects=effects,
        pairs=pairs,
        interactions=interactions,
        splits=splits(emulator),
        spread=spread,
        exceedance=risky,
        optima=[table for table in optima if len(table)],
    )


def _completed(emulator: Emulator, distributions: Distributions) -> dict[Any, Any]:
    """The given distributions by name, and the emulator's own for the other inputs."""
    given = InputDistribution(emulator.space, distributions).given
    if isinstance(distributions, Joint):
        distributions = {tuple(given): distributions}
    if not isinstance(distributions, Mapping):
        texts = [distributions] if isinstance(distributions, str) else distributions or ()
        distributions = dict(split_texts(texts, emulator.space.names))
    return {n: d for n, d in emulator.distributions.items() if n not in given} | dict(distributions)


def _ranked(sobol: pd.DataFrame) -> list[str]:
    return list(sobol.sort_values("total", ascending=False, kind="stable").index)
