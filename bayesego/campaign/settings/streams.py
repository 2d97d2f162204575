"""The first key of each of a campaign's random streams, for `Plan.rng`."""

DESIGN, FIT, CHOOSE, REPORT = range(4)
