"""The default surrogate, which samples the kind of response along with the response."""

from bayesego.surrogates.auto.surrogate import Auto

__all__ = ["Auto"]
