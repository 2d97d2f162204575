"""Compilation, vector arithmetic and Cholesky factors, under everything else."""
