"""Obtaining the emulator for an analysis, and the labels that its result keeps."""

import warnings
from typing import Any, TypeAlias

import numpy as np

from bayesego._types import Array
from bayesego.emulator import Emulator
from bayesego.emulator.sources import emulator_of

# An emulator, or whatever `emulator_of` makes one from: a posterior, a campaign or a saved fit.
Fitted: TypeAlias = Emulator | Any

_CLEAR_SIGNAL = 9.0  # the variance of the posterior mean, divided by that of its error
_NEGLIGIBLE = 0.005  # a standard deviation, as a share of the runs' range


class FlatResponseWarning(UserWarning):
    """The response is constant or nearly so, which makes an analysis uninformative."""


def as_emulator(fit: Fitted, *, several: bool = False) -> Emulator:
    """The emulator for an analysis, with a warning if there is nothing to analyse.

    It must have one output, unless the analysis takes `several`.
    """
    emulator = emulator_of(fit) if several else emulator_of(fit).alone()
    if emulator.flatness:
        warnings.warn(emulator.flatness, FlatResponseWarning, stacklevel=3)
    return emulator


def flag_flatness(emulator: Emulator, paths: Array) -> dict[str, str]:
    """Warn if the paths vary by little more than the emulator's error, and return that for `attrs`.

    This happens when the influential inputs are fixed. The runs cannot show whether the others
    truly have no effect, so their indices are still reported, with wide intervals.
    """
    if not emulator.varies:
        return {}
    deviations = (paths - paths.mean(axis=1, keepdims=True)) / np.ptp(emulator.y)
    signal, error = deviations.mean(axis=0).var(), deviations.var(axis=0).mean()
    if not signal < _CLEAR_SIGNAL * error or deviations.std() > _NEGLIGIBLE:
        return {}
    message = (
        f"Almost nothing varies: over this distribution of the inputs, {emulator.response} "
        "changes by little more than the emulator's error, so its sensitivity indices are "
        "unreliable. Let more inputs vary, or add runs in that region."
    )
    warnings.warn(message, FlatResponseWarning, stacklevel=3)
    return {"flatness": message}


def labels(emulator: Emulator) -> dict[str, Any]:
    """What a result keeps in its `attrs`, for a figure's axes."""
    return {"response": emulator.response, "inputs": emulator.space.to_record()} | scale(emulator)


def scale(emulator: Emulator) -> dict[str, Any]:
    """If the response spans orders of magnitude, its smallest value under the key `log`."""
    return {"log": float(emulator.y.min())} if spans_decades(emulator.y) else {}


def spans_decades(y: Array) -> bool:
    """Whether a response reads better on a log scale."""
    return bool(y.min() > 0 and y.max() > 100 * y.min() and np.median(y) < 0.1 * y.max())
