"""Triangular solves for the PyMC bridge."""

from scipy.linalg import blas

from bayesego._types import Array


def whiten(factor: Array, columns: Array) -> Array:
    return blas.dtrsm(1.0, factor, columns, lower=1)
