"""Inputs that are given or fixed, where constraints narrow what is left."""

import pytest

import bayesego as be
from tests.campaign.fakes import FixedGP

CUBE = dict.fromkeys("abc", (0.0, 1.0))
RUNS = [[0.1, 0.9, 0.2], [0.5, 0.5, 0.9], [0.7, 0.3, 0.5], [0.3, 0.7, 0.0], [0.6, 0.4, 0.1]]
GOALS = [None, be.Pareto(["y", "z"]), be.Explore(), be.Robust({"c": ([0.1, 0.2], [0.5, 0.5])})]


def campaign(rule, **options):
    c = be.Campaign(CUBE, constraints=[rule], surrogate=FixedGP(), n_init=0, rng=0, **options)
    c.extend(RUNS, [{"y": c - b, "z": a} for a, b, c in RUNS])
    return c


@pytest.mark.parametrize("goal", GOALS, ids=lambda goal: type(goal).__name__)
@pytest.mark.parametrize(("rule", "least"), [("a + b <= 1", 0), ("a + b == 1", 0.05 - 1e-9)])
def test_a_held_value_at_which_no_run_obeys_the_constraint(goal, rule, least):
    c = campaign(rule, goal=goal, n_candidates=50)
    runs = [c.ask(given={"a": 0.95})]
    c.fix("a", 0.95)
    for run in [*runs, c.ask()]:
        assert run.x["a"] == 0.95
        assert least <= run.x["b"] <= 0.05 + 1e-9


@pytest.mark.filterwarnings("ignore:Outside the bounds")
@pytest.mark.parametrize(
    ("options", "message"), [({}, "with a = 0.95"), ({"candidates": RUNS}, "has a = 0.95")]
)
def test_a_held_value_that_leaves_no_design_is_refused(options, message):
    c = campaign("a <= b + 0.5 * c - 0.6" if not options else "a + b <= 1", **options)
    for hold in (lambda: c.ask(given={"a": 0.95}), lambda: c.fix("a", 0.95)):
        with pytest.raises(be.InputError, match=message):
            hold()
    assert (len(c.runs), c.settings.get("fixed")) == (len(RUNS), None)
