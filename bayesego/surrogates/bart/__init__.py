"""Bayesian additive regression trees, with a compiled sampler and kept trees."""

from bayesego.surrogates.bart.surrogate import BART

__all__ = ["BART"]
