"""Bayesian calibration and history matching of a simulator's parameters.

observed        the measurements, as a list of values
reading         reads the measurements from tables, dicts and arrays
from_table      finds the measured outputs in a table of runs, before it is fitted
stated_errors   matches the given measurement errors to the measurements
priors          which inputs are parameters, and their prior
probes          the emulator's predictions of the measured quantities
model           the likelihood of the modular model of Kennedy and O'Hagan (2001)
normal          multivariate normal densities, and the sampler's tempering path
arguments       builds the model from a user's arguments
findings        checks of the posterior, as sentences
result          `calibrate`, its posterior and its predictions
history         history matching, which only rules out parameter values
implausibility  the measure by which history matching rules them out
"""
