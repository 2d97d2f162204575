"""Kriging with plug-in estimates, as in Jones, Schonlau and Welch (1998)."""

from bayesego.surrogates.kriging.model import Kriging

__all__ = ["Kriging"]
