"""The emulator: a posterior together with the user's names, units and runs."""

from bayesego.emulator.emulator import Emulator
from bayesego.emulator.extrapolation import ExtrapolationWarning
from bayesego.emulator.fitting import emulate
from bayesego.emulator.vector import VectorEmulator

__all__ = ["Emulator", "ExtrapolationWarning", "VectorEmulator", "emulate"]
