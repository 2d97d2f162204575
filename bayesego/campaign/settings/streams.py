"""A campaign's random streams."""

import numpy as np

# The first key of each.
DESIGN, FIT, CHOOSE, REPORT = range(4)


def stream(seed: int, *key: int) -> np.random.Generator:
    """A stream that depends only on the seed and on `key`, never on earlier calls."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
