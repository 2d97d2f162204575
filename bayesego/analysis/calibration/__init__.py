"""Which parameters make a simulator match measurements.

observed      the measurements, in any form that users have them
probes        what the emulator says of each
model         the modular model of Kennedy and O'Hagan (2001), as a likelihood
result        its posterior, and what follows from it
findings      that, in words
history       history matching, which only rules parameters out
"""
