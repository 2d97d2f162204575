"""What the local optimisers share: where they start, and the first design's values."""

from collections.abc import Callable, Iterator

import numpy as np

from bayesego._types import Array
from bayesego.study import Trial


def starts(trial: Trial) -> Iterator[Array]:
    """The first design's best run, then random points for as long as runs remain."""
    rng = np.random.default_rng(trial.seed)
    yield trial.X[trial.y.argmin()]
    while trial.remaining:
        yield rng.random(trial.dim)


def recalling(trial: Trial) -> Callable[[Array], float]:
    """The trial, except that a point of the first design is not paid for a second time."""
    known = {x.tobytes(): y for x, y in zip(trial.X, trial.y, strict=True)}
    return lambda x: known[x.tobytes()] if x.tobytes() in known else trial(x)
