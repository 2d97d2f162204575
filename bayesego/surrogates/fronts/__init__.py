"""Detect discontinuities (fronts) of the response from the runs, independently of any surrogate."""

from bayesego.surrogates.fronts.detection import detect_fronts, fronts_of
from bayesego.surrogates.fronts.front import Front

__all__ = ["Front", "detect_fronts", "fronts_of"]
