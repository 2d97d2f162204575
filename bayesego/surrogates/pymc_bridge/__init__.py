"""A user's PyMC model as a surrogate. PyMC is imported only to fit or to predict."""

from bayesego.surrogates.pymc_bridge.model import PyMCSurrogate

__all__ = ["PyMCSurrogate"]
