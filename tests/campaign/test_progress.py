"""The best that progress shows is the campaign's best at that moment."""

import numpy as np
import pytest

import bayesego as be
from bayesego.cli.optimize import _ProgressReporter
from tests.campaign.fakes import FixedGP
from tests.report.test_progress import lines


def commentary():
    notes = []
    return _ProgressReporter(lambda _, note: notes.append(note), set()), notes


def test_the_note_follows_corrections_discards_and_fixed_inputs():
    c, (comment, notes) = be.Campaign({"a": (0, 1), "b": (0, 1)}), commentary()
    comment(c, c.tell([0.1, 0.1], -5.0))
    c.correct(1, 5.0)
    comment(c, c.fail([0.2, 0.2]))
    c.discard(1, "wrong mesh")
    comment(c, c.fail([0.3, 0.3]))
    comment(c, c.tell([0.4, 0.4], 2.0))
    c.fix("a", 0.9)
    comment(c, c.tell([0.5, 0.5], 1.0))
    assert notes == ["best y = -5", "best y = 5", "", "best y = 2", ""]


def test_the_note_under_noise_is_the_estimate_after_each_run():
    c, (comment, notes) = be.Campaign({"a": (0, 1)}, noise=True, surrogate=FixedGP()), commentary()
    c.tell([0.0], 9.0)
    for a in (0.2, 0.4, 0.6, 0.8):
        comment(c, c.tell([a], 9 - 10 * a))
        assert notes[-1] == f"best {c.best.y:.6g} (estimated)"


def test_the_figure_marks_the_estimate_beside_a_lucky_observation():
    c = be.Campaign({"a": (0, 1)}, noise=True, surrogate=FixedGP())
    c.extend([[0.1]] * 4 + [[0.9]] * 4, [0.0, 4.0, 4.0, 4.0, 1.0, 1.0, 1.0, 1.0])
    ((number, y),) = lines(c)["best estimate"]
    assert number > 4
    assert y == pytest.approx(1, abs=0.1)


def test_the_figure_takes_no_penalty_for_the_best():
    c, a = be.Campaign({"a": (0, 1)}, limits={"g": (None, 20)}), np.linspace(0, 1, 12)
    c.extend(a[:, None], [{"y": 1 + v, "g": v} for v in a[:-1]] + [{"y": 0.0, "g": 1e30}])
    drawn = lines(c)
    assert (drawn["best observed"][-1], drawn["failed"]) == ([12, 1], [[12, 0]])
