"""The acquisition function's search, among pending runs and limits."""

import numpy as np
import pytest

import bayesego as be


def test_a_pending_run_that_will_break_a_limit_leaves_room_for_improvement():
    c = be.Campaign([(0, 1)], limits={"mass": (None, 0.7)}, surrogate="kriging", n_init=0, rng=0)
    x = np.linspace(0, 1, 9)
    c.extend(x[:, None], [{"y": v, "mass": 1 - v} if v >= 0.5 else None for v in x])
    run = c.ask()
    assert run.x["x1"] == pytest.approx(0.3, abs=0.005)
    # The best feasible run is the pending one at 0.375.
    assert run.improvement == pytest.approx(0.375 - 0.3, abs=0.01)
