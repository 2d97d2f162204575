"""Discontinuities of the response, judged from the runs, whichever surrogate is in use."""

from bayesego.surrogates.fronts.detection import detect_fronts, fronts_of
from bayesego.surrogates.fronts.front import Front

__all__ = ["Front", "detect_fronts", "fronts_of"]
