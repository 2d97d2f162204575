"""Expected improvement of an emulator, in either direction and in the user's units."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesego as be

RUNS = pd.DataFrame({"load": np.geomspace(1, 1000, 7)})
RUNS["life"] = np.exp(np.sin(np.log(RUNS.load)))
NEW = pd.DataFrame({"load": [1.7, 5.5, 60.0, 500.0]})
TREES = be.BART(effort="quick", n_trees=10, n_draws=50)


@pytest.mark.parametrize("surrogate", [be.Kriging(theta=30), be.GP(effort="quick"), TREES])
@pytest.mark.parametrize("transform", [None, "log"])
@pytest.mark.parametrize("maximize", [False, True])
def test_it_is_the_mean_gain_of_the_draws(surrogate, transform, maximize):
    options = {"transform": transform, "maximize": maximize, "rng": 0}
    inputs = {"load": be.Real(1, 1000, log=True)}
    emulator = be.emulate(RUNS, "life", surrogate, bounds=inputs, **options)
    sign, best = -1 if maximize else 1, 1.2
    gains = np.maximum(sign * (best - emulator.draws(NEW, 20_000, rng=1)), 0)
    for g, values in ((1, gains), (0, gains > 0)):
        errors = be.expected_improvement(emulator, NEW, best, g=g) - values.mean(axis=0)
        assert (np.abs(errors) < 5 * values.std(axis=0) / np.sqrt(len(values)) + 1e-3).all()
    own_best = RUNS.life.max() if maximize else RUNS.life.min()
    assert_allclose(
        be.expected_improvement(emulator, NEW),
        be.expected_improvement(emulator.posterior, NEW, own_best, maximize=maximize),
    )


def test_anything_else_is_refused():
    with pytest.raises(be.InputError, match=r"campaign\.emulator"):
        be.expected_improvement(be.Campaign({"x": (0, 1)}), [0.5])
