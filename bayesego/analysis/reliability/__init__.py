"""Small probabilities of failure.

system       limit states on posteriors, as functions of standard normal numbers
sampling     weighted points that cover wherever the system may fail
estimate     the probability with its interval, and the likeliest failures
"""
