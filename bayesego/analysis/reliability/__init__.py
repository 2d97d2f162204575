"""Small probabilities of failure.

system       limit states on posteriors, as functions of standard normal numbers
sampling     weighted points that cover wherever the system may fail
cliffs       failures that the response jumps into
crashes      where runs give no answer
importance   each input's share in the failures
estimate     the probability with its interval, and the likeliest failures
"""
