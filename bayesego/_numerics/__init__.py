"""Numerical foundations: Numba compilation, SIMD arithmetic and Cholesky factorisation."""
