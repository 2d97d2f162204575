"""Searches among categories."""

import numpy as np
import pytest

import bayesego as be
from bayesego.space import Space
from bayesego.surrogates.factorial import with_factorial_priors

SCREEN = {
    "ligand": be.Choice(range(8)),
    "base": be.Choice(range(5)),
    "solvent": be.Choice(range(5)),
}


@pytest.mark.parametrize(
    "options",
    [{}, {"noise": True}, {"error": 0.01}, {"response_range": (0, None)}],
    ids=["plain", "noisy", "known error", "bounded"],
)
def test_the_best_of_200_combinations_is_found_in_30_runs(options):
    rng = np.random.default_rng(0)
    effects = {name: rng.permutation(len(each.values)) for name, each in SCREEN.items()}
    campaign = be.Campaign(SCREEN, maximize=True, rng=0, **options)
    for _ in range(6):
        runs = campaign.ask(5)
        campaign.tell_many((r, 10.0 + sum(effects[n][v] for n, v in r.x.items())) for r in runs)
    assert [run.origin for run in campaign.runs[9:11]] == ["design", "model"]
    assert campaign.best.x == {name: effect.argmax() for name, effect in effects.items()}


def test_the_priors_are_only_for_few_runs_of_categories_and_never_replace_a_users():
    auto, screen = be.Auto(), Space(SCREEN)
    assert "selection" in with_factorial_priors(auto, screen, 71, False).without
    assert with_factorial_priors(auto, screen, 72, False) == auto
    numeric = Space([be.Choice(["a", "b", "c"]), (0, 1), (0, 1), (0, 1)])
    assert with_factorial_priors(auto, numeric, 10, False) == auto
    for own in (be.Auto(without="steps"), be.Auto(priors={"steps": {"chance": 0.5}}), be.Kriging()):
        assert with_factorial_priors(own, screen, 10, False) == own
