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


@pytest.mark.parametrize(("goal", "is_wanted"), [(None, True), (be.Explore(), False)])
def test_only_an_optimisation_keeps_looking_for_discontinuities(goal, is_wanted, monkeypatch):
    calls = []
    monkeypatch.setattr("bayesego.surrogates.adaptive.starts.pursue_more", calls.append)
    be.Campaign([(0, 1)], goal=goal, rng=0).run(lambda x: x[0] + (x[0] > 0.4), 9)
    assert bool(calls) == is_wanted
