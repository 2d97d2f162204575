"""Interchangeable surrogate models. Each holds settings, and fitting it returns a posterior."""
