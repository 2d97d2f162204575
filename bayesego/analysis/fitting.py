"""What every analysis starts from: an emulator."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from bayesego._types import Array, Seed
from bayesego.emulator import Emulator
from bayesego.emulator.emulator import emulator_of
from bayesego.emulator.fitting import choose, fit_runs, read
from bayesego.surrogates.registry import SurrogateLike

# An emulator, or whatever `Emulator.of` makes one from: a posterior, a campaign or a saved fit.
Fitted: TypeAlias = Emulator | Any

_CLEAR_SIGNAL = 9.0  # the variance of the posterior mean, over that of its error
_NEGLIGIBLE = 0.005  # a standard deviation, as a share of the runs' range


class FlatResponseWarning(UserWarning):
    """The response does not vary, or barely does, so an analysis has little to find."""


def fit(
    runs: Any,
    response: str | None = None,
    surrogate: SurrogateLike = None,
    *,
    inputs: Sequence[str] | None = None,
    bounds: Mapping[str, Any] | None = None,
    noise: bool = False,
    error: Any = None,
    maximize: bool | None = None,
    transform: str | None = None,
    rng: Seed = 0,
) -> Emulator:
    """`bayesego.emulate`, with a `posterior` that takes arrays coded by `space.encode`.

    Args:
        runs: A file or a DataFrame with one row per run.
        response: The column to emulate, by default the last with numbers.
        surrogate: A name, a model file or an object.
        inputs: The columns to use.
        bounds: Inputs by name, as `Campaign` takes them.
        noise: Allow for noise.
        error: Known standard errors, as for `emulate`.
        maximize: Whether more is better. None if neither direction is.
        transform: "log", "reciprocal" or "neglog". Answers stay in the units of y.
        rng: A seed or a Generator.
    """
    table = read(runs, response, inputs, bounds, error)
    return fit_runs(table, choose(surrogate, table, noise, transform), maximize, rng, coded=True)


def as_emulator(fit: Fitted) -> Emulator:
    """The emulator for an analysis, with a warning if there is nothing to analyse."""
    emulator = emulator_of(fit)
    if emulator.flatness:
        warnings.warn(emulator.flatness, FlatResponseWarning, stacklevel=3)
    return emulator


def flag_flatness(emulator: Emulator, paths: Array) -> dict[str, str]:
    """Warn, and say in a result's `attrs`, if draws at the inputs' sample show little but error.

    That happens when the inputs that matter are fixed. Whether the rest truly have no effect, the
    runs cannot tell, so their shares are left to stand with their wide intervals.
    """
    if not emulator.varies:
        return {}
    deviations = (paths - paths.mean(axis=1, keepdims=True)) / np.ptp(emulator.y)
    signal, error = deviations.mean(axis=0).var(), deviations.var(axis=0).mean()
    if not signal < _CLEAR_SIGNAL * error or deviations.std() > _NEGLIGIBLE:
        return {}
    message = (
        f"Almost nothing varies: over this distribution of the inputs, {emulator.response} changes "
        "by little more than the emulator's error, so the shares of its variance mean little. "
        "Let more inputs vary, or add runs there."
    )
    warnings.warn(message, FlatResponseWarning, stacklevel=3)
    return {"flatness": message}


def labels(emulator: Emulator) -> dict[str, Any]:
    """What a result keeps in its `attrs`, for a figure's axes."""
    return {"response": emulator.response, "inputs": emulator.space.to_record()} | scale(emulator)


def scale(emulator: Emulator) -> dict[str, Any]:
    """For a response that spans decades, `log` holds its least run."""
    return {"log": float(emulator.y.min())} if spans_decades(emulator.y) else {}


def spans_decades(y: Array) -> bool:
    """Whether a response reads better on a log scale."""
    return bool(y.min() > 0 and y.max() > 100 * y.min() and np.median(y) < 0.1 * y.max())
