"""Campaigns: the loop of Bayesian optimisation, which proposes runs and records their results."""
