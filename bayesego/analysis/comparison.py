"""Comparison of surrogates by cross-validation on the same folds."""

import dataclasses
import time
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesego._progress import stages
from bayesego._types import Array, Seed
from bayesego._wording import listing, number, percent
from bayesego.analysis.fitting import FlatResponseWarning
from bayesego.analysis.validation import (
    Folds,
    Progress,
    clustered_error,
    held_out,
    replicate_groups,
    summarise,
)
from bayesego.emulator.dataset import Dataset
from bayesego.emulator.flatness import flatness
from bayesego.emulator.reading import read
from bayesego.emulator.sources import emulator_of, is_fitted
from bayesego.errors import InputError
from bayesego.surrogates.advice import at_effort
from bayesego.surrogates.base import Surrogate, name_of
from bayesego.surrogates.effort import Effort
from bayesego.surrogates.registry import SurrogateLike, resolve

DEFAULTS = ("auto", "bart", "gp", "treed_gp", "kriging")
_LEAST_COVERAGE = 0.85

Surrogates = Sequence[SurrogateLike] | Mapping[str, SurrogateLike]


def compare(
    runs: Any,
    response: str | None = None,
    surrogates: Surrogates = DEFAULTS,
    *,
    inputs: Sequence[str] | None = None,
    bounds: Mapping[str, Any] | None = None,
    noise: bool = False,
    error: Any = None,
    keep_penalties: bool = False,
    monotone: Any = None,
    response_range: Any = None,
    folds: int = 5,
    effort: Effort | None = None,
    rng: Seed = 0,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Compare surrogates by cross-validating them on the same folds.

    Args:
        runs: A table or an array X, as for `emulate`; or an emulator or campaign, for its runs.
        response: The name of the response column, or an array y.
        surrogates: A list of names, model files or surrogate objects, or a dict of those by label.
            Each is fitted with its own settings.
        inputs: The columns to use as inputs.
        bounds: The inputs by name, as `Campaign` takes them.
        noise: Whether to fit a noise term.
        error: Known standard errors, as for `emulate`.
        keep_penalties: Whether to fit values such as 99999, as for `emulate`.
        monotone: The inputs in which the response is monotone, as for `emulate`.
        response_range: The known bounds of the response, as for `emulate`.
        folds: The number of folds.
        effort: The sampling effort for every surrogate that has that setting. By default, each
            keeps its own.
        rng: A seed or a Generator.
        progress: A function that is called with a short description before each stage.

    Returns:
        A row for each surrogate, in order of increasing CRPS. `rmse`, `crps` and `log_score` are
        better when lower, and each has an `_se` column with the standard error of its difference
        from the first row. `coverage` is the share of runs inside their 90% intervals, and
        `seconds` is the time for one fold. `attrs["verdict"]` states the result in a sentence.
    """
    if is_fitted(runs):
        if inputs or bounds or error is not None:
            raise InputError(
                "A fit already has its inputs, bounds and errors. Omit those arguments, or give "
                "its table of runs instead."
            )
        emulator = emulator_of(runs, response).alone()
        data = dataclasses.replace(emulator.dataset, shapes=emulator.shapes)
    else:
        data = read(runs, response, inputs, bounds, error, keep_penalties=keep_penalties)
        if data.several:
            raise InputError("Surrogates are compared on one output. Name one column.")
    data = data.with_shapes(monotone, response_range)
    if len(data.y) < 2:
        raise InputError(
            f"A fit needs at least 2 runs, and there are {len(data.y)}. Add more runs."
        )
    data, models = data.allowing_noise(noise), _labelled(surrogates)
    _, flat = flatness(data.U, data.y, data.response)
    if flat:
        warnings.warn(flat, FlatResponseWarning, stacklevel=2)
    generator = np.random.default_rng(rng)
    dealt = Folds.of(data.space, data.U, folds, generator, data.sides)
    groups = replicate_groups(data.U[dealt.scored])
    seed = int(generator.integers(2**63))  # a surrogate's scores must not depend on the others

    results, seconds, refused = {}, {}, {}
    with stages("Comparing", progress, len(models) * folds) as announce:
        for label, surrogate in models.items():
            model = at_effort(surrogate, effort)
            try:
                results[label], seconds[label] = _timed(model, data, dealt, seed, announce)
            except InputError as why:  # too many runs for one surrogate must not stop the others
                refused[label] = str(why)
    if not results:
        raise InputError(" ".join(f"{label}: {why}" for label, why in refused.items()))
    scores = rank(results, groups)
    scores["seconds"] = scores.index.map(seconds)
    scores.attrs = {"verdict": flat or verdict(scores, groups.max() + 1), "refused": refused}
    return scores


def rank(results: Mapping[str, pd.DataFrame], groups: Array) -> pd.DataFrame:
    """Mean scores of cross-validations of the same runs, with errors of their differences."""
    scores = pd.DataFrame([summarise(table) for table in results.values()], index=list(results))
    scores = scores.sort_values("crps", kind="stable").rename_axis("surrogate")
    losses = {label: _losses(results[label], scores.rmse[label]) for label in scores.index}
    best = losses[scores.index[0]]
    for name in best:
        with np.errstate(invalid="ignore"):  # a log score may be infinite
            errors = [clustered_error(each[name] - best[name], groups) for each in losses.values()]
        scores.insert(list(scores).index(name) + 1, f"{name}_se", errors)
    return scores


def verdict(scores: pd.DataFrame, n_designs: int) -> str:
    """Name the winner by CRPS, or those within two standard errors of it."""
    best, gap = scores.index[0], scores.crps - scores.crps.iloc[0]
    tied = scores.index[gap <= 2 * scores.crps_se]
    if len(scores) == 1:
        text = (
            f"{best} has a CRPS of {number(scores.crps.iloc[0], 3)}, and no other surrogate was "
            "scored"
        )
    elif len(tied) > 1:
        text = f"A tie: these runs cannot tell {listing(tied)} apart, though {best} scores best"
    else:
        lead = percent(gap.iloc[1] / scores.crps.iloc[1])
        text = f"{best} predicts best, with a CRPS {lead} below that of {scores.index[1]}"
    if too_confident(scores.coverage.iloc[0], n_designs):
        text += (
            f"; but its 90% intervals contain only {percent(scores.coverage.iloc[0])} of the runs"
        )
    return text + "."


def too_confident(coverage: float, n: int) -> bool:
    """Whether 90% intervals cover too few runs, both in practice and statistically."""
    return bool(coverage < min(_LEAST_COVERAGE, 0.9 - 2 * np.sqrt(0.9 * 0.1 / n)))


def _timed(
    surrogate: Surrogate, data: Dataset, folds: Folds, seed: int, progress: Progress
) -> tuple[pd.DataFrame, float]:
    """Cross-validate, and time the median fold: the first may include compiling."""
    starts = []

    def next_fold(note: str) -> None:
        starts.append(time.perf_counter())
        progress(note)

    table = held_out(surrogate, data, folds, np.random.default_rng(seed), progress=next_fold)
    return table, float(np.median(np.diff([*starts, time.perf_counter()])))


def _losses(table: pd.DataFrame, rmse: float) -> dict[str, Array]:
    # To first order, a run moves the RMSE by its squared error over twice the RMSE.
    squared = (table.actual - table.predicted).to_numpy() ** 2
    return {
        "rmse": squared / (2 * rmse) if rmse else squared,
        "crps": table.crps.to_numpy(),
        "log_score": table.log_score.to_numpy(),
    }


def _labelled(surrogates: Surrogates) -> dict[str, Surrogate]:
    if isinstance(surrogates, Mapping):
        models = {str(label): resolve(each) for label, each in surrogates.items()}
    else:
        models = {}
        for each in [surrogates] if isinstance(surrogates, str | Surrogate) else surrogates:
            surrogate = resolve(each)
            label = Path(each).name if isinstance(each, str | Path) else name_of(surrogate)
            models[f"{label} #{len(models) + 1}" if label in models else label] = surrogate
    if not models:
        raise InputError("There are no surrogates to compare. Name at least one.")
    return models
