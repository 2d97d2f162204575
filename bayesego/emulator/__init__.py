"""Fitting and using emulators, which are posteriors with the user's names, units and runs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayesego.emulator.emulator import Emulator
    from bayesego.emulator.extrapolation import ExtrapolationWarning
    from bayesego.emulator.fitting import emulate

# Loaded on first use, so that a campaign can import `dataset` and `fit` without pandas.
_HOMES = {
    "Emulator": "emulator",
    "ExtrapolationWarning": "extrapolation",
    "emulate": "fitting",
}

__all__ = ["Emulator", "ExtrapolationWarning", "emulate"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesego.emulator' has no attribute {name!r}")
    return getattr(import_module(f"bayesego.emulator.{_HOMES[name]}"), name)
