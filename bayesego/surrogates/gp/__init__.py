"""The fully Bayesian Gaussian process, and the leaf model that the treed GP shares."""

from bayesego.surrogates.gp.surrogate import GP

__all__ = ["GP"]
