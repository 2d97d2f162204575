"""Runs that gave only some outputs, or were made otherwise than they were asked for."""

import numpy as np
import pytest

import bayesego as be
from tests.campaign.fakes import FixedGP

LINE, NAN = {"a": (0.0, 1.0)}, float("nan")


@pytest.mark.parametrize("maximize", [False, True])
def test_each_model_uses_every_run_that_measured_its_output(maximize):
    c = be.Campaign(LINE, limits={"g": (None, 9)}, maximize=maximize, surrogate="kriging", rng=0)
    c.extend([[0.0], [0.5], [1.0]], [{"y": a, "g": a} for a in (0.0, 0.5, 1.0)])
    c.tell([0.25], {"y": -3.0, "g": NAN})
    c.tell([0.75], {"y": None, "g": 4.0})
    assert c.emulator("y").posterior.mean([[0.25]]) == pytest.approx(-3.0, abs=1e-3)
    assert c.emulator("g").posterior.mean([[0.75]]) == pytest.approx(4.0, abs=1e-3)
    assert c._look().models.posterior("y").mean([[0.25]]) * c.signs["y"] == pytest.approx(
        -3.0, abs=1e-3
    )
    assert c.best.id == (3 if maximize else 1)


def test_a_partial_run_keeps_its_errors_and_is_completed_one_output_at_a_time():
    c = be.Campaign(LINE, limits={"g": (None, 9), "h": (0, None)}, surrogate="kriging")
    run = c.tell([0.5], {"y": 1.0, "g": NAN, "h": NAN}, error={"y": 0.1, "g": NAN})
    assert run.outputs == {"y": 1.0, "se(y)": 0.1}
    assert (c.correct(run, {"g": 2.0}).status, c.best) == ("failed", None)
    assert c.correct(run, {"h": 3.0}).outputs == {"y": 1.0, "se(y)": 0.1, "g": 2.0, "h": 3.0}
    assert c.best.id == 1


@pytest.mark.parametrize("name", [lambda run: run, lambda run: run.id, lambda run: run.x])
def test_a_pending_run_holds_the_outputs_that_come_first(name):
    c = be.Campaign(LINE, limits={"g": (None, 9)}, surrogate=FixedGP(), rng=0)
    c.extend([[0.0], [1.0]], [{"y": 1.0, "g": 0.0}, {"y": 2.0, "g": 1.0}])
    run, other = c.ask(2)
    assert c.correct(run, {"g": 7.0}).status == "pending"
    assert c.emulator("g").mean([run.x]) == pytest.approx([7.0], abs=1e-3)
    assert c.best.id == 1
    assert c.tell(name(run), 0.5).outputs == {"y": 0.5, "g": 7.0}
    assert c.best.id == run.id
    c.correct(other, {"g": 3.0})
    assert c.fail(name(other)).outputs == {"g": 3.0}


def test_a_penalty_in_a_partial_run_is_not_fitted():
    c, a = be.Campaign(LINE, limits={"g": (None, 9)}, surrogate=FixedGP()), np.linspace(0, 1, 9)
    c.extend(a[:, None], [{"y": v, "g": v} for v in a[:-1]] + [{"y": 1e30, "g": NAN}])
    assert c.emulator().posterior.data.y.tolist() == a[:-1].tolist()


@pytest.mark.parametrize("listed", ["design", "candidates"])
def test_a_design_that_was_made_slightly_otherwise_is_not_asked_for_again(listed):
    c = be.Campaign(LINE, surrogate=FixedGP(), rng=0, **{listed: [[0.2], [0.5], [0.8]]})
    for _ in range(3):
        run = c.ask()
        told = c.tell(run, run.x["a"], made={"a": run.x["a"] + 0.002})
        assert told == c.runs[-1] == c.correct(run, told.y)
    assert sorted(run.asked["a"] for run in c.runs) == [0.2, 0.5, 0.8]
    assert (c.best.x, c.pending) == ({"a": 0.202}, [])
    if listed == "design":
        assert c.ask().origin == "model"
    else:
        with pytest.raises(be.Exhausted):
            c.ask()
