"""Samplers and convergence checks for any target, on plain arrays."""
