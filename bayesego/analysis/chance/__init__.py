"""Chance constraints: the cheapest design that breaks each limit with at most a given probability.

limits           the limits and their risks, and the problem that they pose
tails            an importance sample of one limit's failures, and the margin that it gives
paths            the cost and the margins of designs, under sample paths of the posteriors
descent          the local search, by linear programs in a trust region
search           the global search, with integer and categorical design variables
recommendation   the design that is known to be safe, with its probabilities of failure
draws            the optimum of each sample path
posing           from an emulator and a user's arguments to a problem
tradeoffs        what other risks and tighter tolerances would cost
"""
