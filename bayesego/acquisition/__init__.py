"""Posteriors in, the next point out."""
