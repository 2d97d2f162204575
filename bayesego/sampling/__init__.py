"""Samplers and convergence diagnostics for any target distribution, on plain arrays."""
