"""An initial design tries every value of a choice before it repeats one."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

import bayesego as be
from bayesego.space import Space

A, B = list("abcdefg"), list("tuvwxyz")
INPUTS = {"p": be.Choice(A), "q": be.Choice(B), "r": be.Choice([1, 2, 3]), "x": (0.0, 1.0)}
RULES = ["p != 'a' or x < 0.01", "p != 'b' or q == 'z'"]
seeds = pytest.mark.parametrize("seed", range(3))


def assert_even(points, inputs=INPUTS):
    frame = pd.DataFrame(points)
    for name in (name for name, each in inputs.items() if isinstance(each, be.Choice)):
        counts = Counter(frame[name])
        assert np.ptp([counts[value] for value in inputs[name].values]) <= 1, name


def asked(campaign, *sizes, **options):
    return [run.x for size in sizes for run in campaign.ask(size, **options)]


@seeds
def test_every_prefix_is_balanced_and_the_numbers_stay_a_latin_hypercube(seed):
    points = asked(be.Campaign(INPUTS, n_init=16, rng=seed), 5, 5, 6)
    for n in range(1, 17):
        assert_even(points[:n])
    assert sorted(int(16 * point["x"]) for point in points) == list(range(16))


@seeds
def test_values_that_the_constraints_make_rare_are_tried(seed):
    campaign = be.Campaign(INPUTS, constraints=RULES, n_init=7, rng=seed)
    points = asked(campaign, 7)
    assert campaign.space.contains(points).all()
    assert_even(points, {name: INPUTS[name] for name in "pq"})


@seeds
def test_the_only_candidates_that_cover_both_choices_are_found(seed):
    rows = [{"p": A[i], "q": B[j]} for i in range(7) for j in range(i + 1)]
    inputs = {name: INPUTS[name] for name in "pq"}
    points = asked(be.Campaign(inputs, candidates=rows, n_init=7, rng=seed), 7)
    assert {(point["p"], point["q"]) for point in points} == set(zip(A, B, strict=True))


@seeds
def test_a_conditional_choice_is_balanced_where_it_is_active(seed):
    inner = be.Choice(list("klmn"), when="on == 'yes'")
    inputs = {"on": be.Choice(["no", "yes"]), "kind": inner, "x": (0.0, 1.0)}
    points = asked(be.Campaign(inputs, n_init=8, rng=seed), 8)
    for design in (pd.DataFrame(points), be.designs.plan(inputs, 8, rng=seed)):
        assert sorted(design.query("on == 'yes'").kind) == list("klmn")


@seeds
@pytest.mark.parametrize("given", [None, {"x": 0.5}])
def test_runs_made_elsewhere_count(seed, given):
    campaign = be.Campaign(INPUTS, n_init=7, rng=seed)
    earlier = [{"p": "a", "q": "u", "r": 1, "x": 0.1}, {"p": "c", "q": "t", "r": 2, "x": 0.2}]
    campaign.extend(earlier, [1.0, 2.0])
    points = earlier + asked(campaign, 2, 3, given=given)
    assert_even(points)
    assert len({point["x"] for point in points}) == (3 if given else 7)


def test_fidelities_keep_their_sizes():
    inputs = INPUTS | {"mesh": be.Fidelity({"coarse": 0.1, "fine": 1.0})}
    frame = pd.DataFrame(asked(be.Campaign(inputs, n_init=11, rng=0), 11))
    assert_even(frame.query("mesh == 'coarse'"))
    assert (frame.mesh == "fine").sum() == 4


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"kind": "sobol"},
        {"kind": "halton"},
        {"constraints": "x <= 0.5"},
        {"constraints": RULES},
    ],
)
@pytest.mark.filterwarnings("ignore:.*power")
def test_planned_designs(options):
    design = be.designs.plan(INPUTS, 7, rng=0, **options)
    assert_even(design, {name: INPUTS[name] for name in "pq"})
    assert Space(INPUTS, options.get("constraints", ())).contains(design.to_dict("records")).all()


def test_points_that_are_added_to_a_design():
    first = be.designs.plan(INPUTS, 3, rng=0)
    assert_even(pd.concat([first, be.designs.plan(INPUTS, 4, augment=first, rng=0)]))


def test_suggest():
    runs = pd.DataFrame([{"p": "a", "q": "u", "r": 1, "x": 0.1, "y": 1.0}])
    assert_even(pd.concat([runs, be.suggest(runs, "y", 6, bounds=INPUTS, rng=0)]))


def test_the_optuna_sampler():
    optuna = pytest.importorskip("optuna")
    from bayesego.integrations.optuna import Sampler

    def objective(trial):
        return ord(trial.suggest_categorical("p", A)) * ord(trial.suggest_categorical("q", B))

    study = optuna.create_study(sampler=Sampler(0, n_init=7))
    study.optimize(objective, n_trials=7)
    assert_even([trial.params for trial in study.trials], {name: INPUTS[name] for name in "pq"})
