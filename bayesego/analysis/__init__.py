"""Validation, comparison, sensitivity and risk, for any surrogate."""
