import math
import subprocess
import sys

import pytest

from bayesego import Campaign, InputError
from tests.campaign.fakes import FixedGP

optuna = pytest.importorskip("optuna")

from bayesego.integrations.optuna import Sampler, distance  # noqa: E402

WORKER = """
import sys, optuna
from bayesego.integrations.optuna import Sampler
sampler = Sampler(0, surrogate="kriging")
journal = optuna.storages.journal.JournalFileBackend(sys.argv[1])
storage = optuna.storages.JournalStorage(journal)
study = optuna.create_study(study_name="s", storage=storage, sampler=sampler, load_if_exists=True)
study.optimize(
    lambda t: sum((t.suggest_float(n, 0, 1) - 0.3) ** 2 for n in "ab"),
    n_trials=10,
    callbacks=[lambda study, trial: print(trial.number, flush=True)],
)
"""


def study_of(objective, n_trials, constraints=None, **options):
    sampler = Sampler(0, surrogate=FixedGP(), constraints_func=constraints)
    study = optuna.create_study(sampler=sampler, **options)
    study.optimize(objective, n_trials=n_trials, catch=ValueError)
    return study


def test_mixed_and_conditional_parameters_with_failures():
    def objective(trial):
        n = trial.suggest_int("n", 0, 10, step=2)
        if n == 10:
            raise ValueError("diverged")
        if trial.suggest_categorical("kind", [None, "fine"]) is None:
            return -0.5 - (n - 4) ** 2 / 50
        return -((trial.suggest_float("rate", 0.1, 1, log=True) - 0.3) ** 2) - (n - 4) ** 2 / 50

    study = study_of(objective, 30, direction="maximize")
    assert study.best_params == {"n": 4, "kind": "fine", "rate": pytest.approx(0.3, abs=0.03)}


def test_constraints():
    study = study_of(lambda t: t.suggest_float("a", 0, 1), 14, lambda t: [0.4 - t.params["a"]])
    assert study.best_value == pytest.approx(0.41, abs=0.01)


@pytest.mark.parametrize(("violated", "met"), [(math.inf, -1.0), (math.nan, -math.inf)])
def test_constraints_that_are_not_finite(violated, met):
    def constraints(trial):
        return [violated if trial.params["a"] < 0.4 else met]

    study = study_of(lambda t: t.suggest_float("a", 0, 1), 14, constraints)
    assert 0.4 <= study.best_value < 0.45


FLOAT, INT = optuna.distributions.FloatDistribution, optuna.distributions.IntDistribution


@pytest.mark.parametrize(
    "distribution",
    [
        FLOAT(0.1, 0.3, step=0.2),
        FLOAT(0, 1, step=1e-13),
        FLOAT(1e18, 1e18 + 1024),
        FLOAT(-8e307, 8e307),
        FLOAT(1e-300, 1e300, log=True),
        INT(0, 2**63 - 1),
        INT(-(2**63), 2**63 - 2, step=7),
        INT(1, 2**63 - 1, log=True),
        INT(3, 40, log=True),
    ],
    ids=str,
)
def test_any_range_is_searched_to_its_end(distribution):
    scale = math.log if distribution.log else float
    low, high = scale(distribution.low), scale(distribution.high)
    sampler = Sampler(0, surrogate=FixedGP(), n_init=3)
    study = optuna.create_study(sampler=sampler, direction="maximize")
    for _ in range(6):
        trial = study.ask({"a": distribution})
        study.tell(trial, (scale(trial.params["a"]) - low) / (high - low))
    assert study.best_value == pytest.approx(1, abs=1e-9)
    assert distribution._contains(study.best_params["a"])


def test_more_categories_than_a_campaign_has_columns():
    study = study_of(lambda t: (t.suggest_categorical("a", range(150)) - 100) ** 2, 12)
    assert abs(study.best_params["a"] - 100) <= 2


def test_several_objectives():
    def objective(trial):
        a, b = trial.suggest_float("a", 0, 1), trial.suggest_float("b", 0, 1)
        return a + b, 1 - a + b

    study = study_of(objective, 18, directions=["minimize"] * 2)
    assert sum(trial.params["b"] < 0.02 for trial in study.best_trials) >= 5


def test_processes_share_a_storage_and_repeat_no_trial(tmp_path, monkeypatch):
    path, worker = str(tmp_path / "study.log"), {}
    monkeypatch.setattr(sys, "argv", ["worker", path])
    with subprocess.Popen([sys.executable, "-c", WORKER, path], stdout=subprocess.PIPE) as other:
        other.stdout.readline()  # it is under way, and this process is the second worker
        exec(WORKER, worker)
        other.communicate()
    assert other.returncode == 0
    study = worker["study"]
    assert len({tuple(trial.params.values()) for trial in study.trials}) == 20
    assert study.best_value < 1e-3


def test_a_wanted_value_is_modelled_as_the_output_itself(monkeypatch):
    goals, ask = [], Campaign.ask
    monkeypatch.setattr(Campaign, "ask", lambda c: goals.append(c.goal) or ask(c))
    study = study_of(lambda t: distance(t, 2000 * t.suggest_float("a", 0, 1) ** 2, 1400), 9)
    assert study.best_value < 0.5 and goals[-1].objectives == {"y0": 1400}

    def objective(trial):
        a = trial.suggest_float("a", 0, 1)
        return a, distance(trial, a, 0.2), -a, distance(trial, 3 * a, 2)

    study_of(objective, 6, directions=["minimize"] * 4)
    assert goals[-1].wanted_values() == {"y1": 0.2, "y3": 2}


def test_nine_objectives_are_refused_before_any_trial_runs():
    study = optuna.create_study(sampler=Sampler(0), directions=["minimize"] * 9)
    with pytest.raises(InputError, match="the limit is 8"):
        study.ask().suggest_float("a", 0, 1)
