"""Censored results: a `wrapper` for any surrogate, and the `imputation` that it relies on."""
