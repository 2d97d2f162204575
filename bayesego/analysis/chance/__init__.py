"""Chance-constrained design: the best design that violates each limit only with a given risk.

A limit is an output constraint, and the cost is the objective with the sign that is minimised.

limits           the limits, their risks and the problem that they define
tails            an importance sample of one limit's failures, and the resulting safety margin
paths            the cost and margins of designs, on sample paths of the posteriors
descent          the local search, by linear programs in a trust region
search           the global search, with integer and categorical design variables
recommendation   the recommended design, with its probabilities of failure
draws            the optimum of each sample path
posing           builds a problem from an emulator and a user's arguments
tradeoffs        the optimum at other risks and with tighter tolerances
"""
