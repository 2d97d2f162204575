"""Running every analysis of one fit, for a report."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesego._types import Array, Seed
from bayesego._wording import digits_between
from bayesego.analysis.averaging import Average
from bayesego.analysis.budget import Budget
from bayesego.analysis.chance.recommendation import Recommendation
from bayesego.analysis.chance.tradeoffs import Tradeoffs, tradeoffs
from bayesego.analysis.comparison import too_confident
from bayesego.analysis.effects import interaction, main_effects
from bayesego.analysis.extremes import locate, optimum
from bayesego.analysis.fitting import FlatResponseWarning, spans_decades
from bayesego.analysis.regimes import Front, find_fronts
from bayesego.analysis.region import DependenceWarning, dependence
from bayesego.analysis.risk import (
    RareEventWarning,
    check_thresholds,
    crosses,
    exceedance,
    propagate,
    within_bounds,
)
from bayesego.analysis.sampling import budget_for
from bayesego.analysis.sensitivity import sobol_with_pairs, splits
from bayesego.analysis.shapley import shapley
from bayesego.analysis.transforms import judge_transforms, mean_gain
from bayesego.analysis.typos import screening, suspect_rows
from bayesego.analysis.validation import (
    Folds,
    Progress,
    replicate_groups,
    summarise,
    validate,
)
from bayesego.emulator import Emulator
from bayesego.emulator.extrapolation import ExtrapolationWarning
from bayesego.errors import InputError
from bayesego.space.distribution_forms import Distributions
from bayesego.space.distributions import InputDistribution
from bayesego.surrogates.compose.transformed import transform_of
from bayesego.surrogates.diagnostics import Diagnosis, diagnose

MOST_PANELS = 20
_MANY_RUNS = 200  # above this, validating on one fifth of the runs is enough
_MOST_PAIRS, _LEAST_PAIR_SHARE = 2, 0.02


class Reliable(NamedTuple):
    """The reliable design, with the `attrs` that `optimum` gives it.

    `is_campaigns` is true if it answers the same question as a campaign's own result.
    """

    best: Recommendation
    attrs: dict[Any, Any]
    tradeoffs: Tradeoffs
    is_campaigns: bool


class Drivers(NamedTuple):
    """The Sobol indices and main effects of another of a campaign's objectives."""

    sobol: pd.DataFrame
    effects: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Survey:
    """The results of all the analyses. `pairs` holds the strong interactions.

    `better_scale` is the row of `transforms` for a transform that the model uses or should use.
    """

    emulator: Emulator
    inputs: InputDistribution
    budget: Budget
    diagnosis: Diagnosis
    validation: pd.DataFrame
    transforms: pd.DataFrame | None
    better_scale: pd.Series | None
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
    reliable: Reliable | None
    other_objectives: dict[str, Drivers]

    @property
    def ranked(self) -> list[str]:
        """The inputs that are not held, the most important first."""
        return _ranked(self.sobol, self.inputs)

    @property
    def dependence_parts(self) -> tuple[str, str]:
        """How the inputs depend on each other, and what that means for effects and indices."""
        cause, start, rest = (self.dependence or "").partition("Effects and Sobol")
        return cause.strip(), start + rest

    @property
    def is_log(self) -> bool:
        """Whether the response is shown on a log scale."""
        return spans_decades(self.emulator.y)

    @property
    def seen(self) -> Array:
        """The exact responses of the runs, at the fidelity that was validated."""
        return self.emulator.y[self._is_validated_level & (self.emulator.dataset.sides == 0)]

    def crossings(self, above: float | None, below: float | None) -> Array:
        """Which runs at that fidelity, censored ones included, lie beyond a threshold."""
        return crosses(within_bounds(self.emulator), above, below)[self._is_validated_level]

    @property
    def _is_validated_level(self) -> Array:
        runs, fidelity = self.emulator.runs, self.emulator.space.fidelity
        if fidelity is None:
            return np.ones(len(runs), dtype=bool)
        return (runs[fidelity[0]] == self.validation.attrs["fidelity"]).to_numpy()

    @property
    def digits(self) -> int:
        """Significant figures that tell responses apart, even on a large offset."""
        return max(digits_between(self.emulator.y.min(), self.emulator.y.max()) + 1, 6)


@contextmanager
def silencing_findings() -> Iterator[None]:
    """Silence the analyses' warnings that a report states among its findings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DependenceWarning)
        warnings.simplefilter("ignore", ExtrapolationWarning)
        warnings.simplefilter("ignore", FlatResponseWarning)
        warnings.simplefilter("ignore", RareEventWarning)
        yield


@silencing_findings()
def survey(
    emulator: Emulator,
    distributions: Distributions,
    above: float | None,
    below: float | None,
    directions: Sequence[bool],
    budget: Budget,
    rng: Seed,
    progress: Progress,
    average: Average | None = None,
) -> Survey:
    """Run all the analyses, each with its own random stream, and report progress.

    `directions` lists the optima to locate, with True for a maximum. If an `average` is given, the
    only optimum is that of the mean over it, in the emulator's own direction.
    """
    check_thresholds(above, below)
    # Find a mistake before the long computations.
    inputs = emulator.input_distribution(distributions)
    if not emulator.varies:
        raise InputError(f"{emulator.flatness} Choose another response.")
    *own, spare = np.random.default_rng(rng).spawn(21)
    streams, n_paths = iter(own), budget.n_paths
    sizes: dict[str, Any] = {"n_paths": n_paths, "n_points": budget.n_points}

    progress("Cross-validating")
    stream = next(streams)
    folds = Folds.of(
        emulator.space, emulator.data.U, budget.n_folds, stream, emulator.dataset.sides
    )
    # Every run is checked for typing errors, which without a closed form takes every fold.
    is_large = replicate_groups(emulator.data.U[folds.scored]).max() >= _MANY_RUNS
    screened = screening(emulator) if is_large else None
    folds = folds if screened is None else folds.first()
    validation = validate(emulator, folds, stream, progress, budget.of_validation)
    if too_confident(summarise(validation)["coverage"], len(validation)):
        # The lower effort may be the cause.
        validation = validate(emulator, folds, stream, progress)
    progress("Checking convergence, transforms and typing errors")
    diagnosis = diagnose(emulator)
    stream, reaches_zero = next(streams), emulator.y.min() <= 0 <= emulator.y.max()
    transforms, better_scale = None, None
    if not reaches_zero:
        transforms, losses = judge_transforms(emulator, None, stream)
        best = transforms.iloc[0]
        better_scale = best if _is_better(emulator, validation, losses[best.name]) else None
    suspects = suspect_rows(
        emulator, validation if screened is None else screened, rng=next(streams)
    )

    progress("Computing Sobol indices")
    sobol, pairs = sobol_with_pairs(emulator, inputs, n_paths, budget.n_points, next(streams))
    shown = _ranked(sobol, inputs)[:MOST_PANELS]
    tied = dependence(emulator, inputs)
    effect = shapley(emulator, distributions, rng=spare, **sizes) if tied else None
    progress("Looking for regimes")
    fronts = find_fronts(emulator, shown)
    progress("Computing main effects")
    log = spans_decades(emulator.y)
    effects = main_effects(
        emulator, distributions, inputs=shown, log=log, rng=next(streams), **sizes
    )
    progress("Computing interactions")
    pairs, n_points = pairs[pairs > _LEAST_PAIR_SHARE][:_MOST_PAIRS], budget_for(emulator) // 3
    interactions = [
        interaction(
            emulator,
            first,
            second,
            distributions,
            n_paths=n_paths,
            n_points=n_points,
            log=log,
            rng=next(streams),
        )
        for first, second in pairs.index
    ]

    progress("Propagating the inputs' uncertainty")
    levels = np.arange(1, 100) / 100
    limits: dict[str, Any] = {"above": above, "below": below}
    has_threshold = above is not None or below is not None
    # A small probability needs more points than an average does.
    n_points = max(budget.n_points, budget_for(emulator) * has_threshold) // 2
    spread = propagate(
        emulator,
        distributions,
        quantiles=list(levels),
        n_paths=n_paths,
        n_points=n_points,
        rng=next(streams),
        **limits,
    )
    limits |= {"crash_fails": False}  # the map is of the response; `spread` counts crashes
    risky = exceedance(emulator, rng=next(streams), **limits) if has_threshold else None
    progress("Locating the optimum")
    if average is None:
        optima = [optimum(emulator, maximize=up, rng=next(streams), **sizes) for up in directions]
        reliable = None
    else:
        stream = next(streams)
        table, problem, best = locate(emulator, average, None, n_paths, budget.n_points, stream)
        optima, reliable = [table], None
        if problem and best and emulator.limited():
            progress("Computing the cost of reliability")
            prices = tradeoffs(problem, best, stream)
            reliable = Reliable(best, table.attrs, prices, not directions)
    return Survey(
        emulator=emulator,
        inputs=inputs,
        budget=budget,
        diagnosis=diagnosis,
        validation=validation,
        transforms=transforms,
        better_scale=better_scale,
        suspects=suspects,
        other_objectives=dict(_other_objectives(emulator, distributions, sizes, spare, progress)),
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
        reliable=reliable,
    )


def _is_better(emulator: Emulator, validation: pd.DataFrame, losses: pd.Series) -> bool:
    """Whether the model uses a transform, or kriging with it clearly beats it on the same runs."""
    if losses.name in ("none", transform_of(emulator.posterior.surrogate)):
        return bool(losses.name != "none")
    own = validation.log_score
    own = (own if len(own) == len(emulator.y) else own.reindex(emulator.runs.index)).to_numpy()
    if (shared := losses[~np.isnan(own[losses.index])]).empty:
        return False
    groups = replicate_groups(emulator.data.U[shared.index])
    gain, error = mean_gain(own[shared.index], shared.to_numpy(), groups)
    return gain > 2 * error


def _other_objectives(
    emulator: Emulator,
    distributions: Distributions,
    sizes: dict[str, Any],
    rng: np.random.Generator,
    progress: Progress,
) -> Iterator[tuple[str, Drivers]]:
    """What drives the rest of a multi-objective campaign's objectives, if they vary."""
    names = [] if emulator.campaign is None else list(emulator.campaign.signs)
    for name in names if emulator.output in names else ():
        if name == emulator.output:
            continue
        progress(f"Computing the effects on {name}")
        if (other := emulator.campaign.emulator(name)).varies:
            inputs = other.input_distribution(distributions)
            sobol, _ = sobol_with_pairs(other, inputs, sizes["n_paths"], sizes["n_points"], rng)
            shown, log = _ranked(sobol, inputs)[:MOST_PANELS], spans_decades(other.y)
            effects = main_effects(other, distributions, inputs=shown, log=log, rng=rng, **sizes)
            yield name, Drivers(sobol.loc[shown], effects)


def _ranked(sobol: pd.DataFrame, inputs: InputDistribution) -> list[str]:
    order = list(sobol.sort_values("total", ascending=False, kind="stable").index)
    return [name for name in order if name not in inputs.held] or order
