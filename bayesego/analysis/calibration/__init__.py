"""Which parameters make a simulator match measurements.

observed        the measurements, as a list of values
reading         those, from any form in which users have them
stated_errors   the errors that are given for them
priors          which inputs are parameters, and their prior
probes          what the emulator says of each
model           the modular model of Kennedy and O'Hagan (2001), as a likelihood
normal          its densities, and the sampler's path to them
arguments       that model, from what a user gives
findings        checks of its posterior, in words
result          that posterior, and what follows from it
history         history matching, which only rules parameters out
implausibility  the measure by which it does
"""
