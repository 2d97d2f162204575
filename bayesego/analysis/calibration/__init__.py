"""Which parameters make a simulator match measurements.

observed        the measurements, as a list of values
reading         those, from any form in which users have them
stated_errors   the errors that are given for them
priors          which inputs are parameters, and their prior
probes          what the emulator says of each
model           the modular model of Kennedy and O'Hagan (2001), as a likelihood
normal          its densities, and the sampler's path to them
result          its posterior, and what follows from it
findings        that, in words
history         history matching, which only rules parameters out
implausibility  the measure by which it does
"""
