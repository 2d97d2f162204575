import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import bayesego as be

SHARES = dict.fromkeys(["resin (%)", "filler", "water"], (0.0, 100.0))


def test_a_blend_is_completed_in_its_largest_gap():
    corners = pd.DataFrame(100 * np.eye(3), columns=list(SHARES))
    added = be.designs.plan(
        SHARES, 1, constraints="resin + filler + water = 100", augment=corners, rng=0
    )
    np.testing.assert_allclose(added, [[100 / 3] * 3], atol=2)
    closest = pdist(pd.concat([corners, added]) / 100).min()
    assert added.attrs["quality"].min_distance == pytest.approx(closest)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 0}, "n must be"),
        ({"kind": "sobol", "corners": True}, "`corners` is for"),
        ({"lengthscale": 0.5}, "`lengthscale` is for"),
        ({"kind": "imspe", "lengthscale": {"resin": 0.5}}, "no length scale for 'filler'"),
        ({"augment": pd.DataFrame({"water": [1.0]})}, "no column for"),
        ({"constraints": "filler + water > 300"}, "No point"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(be.InputError, match=message):
        be.designs.plan(SHARES, **arguments)
