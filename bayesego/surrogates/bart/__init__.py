"""Bayesian additive regression trees (BART), with a compiled sampler that stores its trees."""

from bayesego.surrogates.bart.surrogate import BART

__all__ = ["BART"]
