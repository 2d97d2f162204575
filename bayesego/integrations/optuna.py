"""bayesego as the sampler of an Optuna study."""

import math
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, Trial, TrialState

from bayesego._settings import Finite, check
from bayesego.campaign.campaign import Campaign
from bayesego.campaign.goals import registry as goals
from bayesego.campaign.warm_starts import unpack_state
from bayesego.errors import Exhausted, RunFailed
from bayesego.integrations.optuna_parameters import as_inputs, from_input, to_input
from bayesego.space import Choice, Integer
from bayesego.space.censoring import as_reported, split_sign
from bayesego.space.inputs import Input, resting_value
from bayesego.surrogates.registry import SurrogateLike

_PROPOSAL, _CONSTRAINTS = "bayesego:proposal", "constraints"  # the second is Optuna's own key
_DISTANCES = "bayesego:distances"
_TRIES = 3


def distance(trial: Trial, value: float, wanted: float) -> float:
    """An objective for an output that should be as near as possible to a wanted value.

    Return the result from the objective function as it is, with the direction "minimize". Optuna
    then ranks the trials by the distance, while `Sampler` models the output itself.

    Args:
        trial: The trial that is being evaluated.
        value: Its output.
        wanted: The wanted value.
    """
    check("wanted", wanted, Finite)
    pair = [float(value), float(wanted)]
    if math.isfinite(value):
        trial.set_user_attr(_DISTANCES, [*trial.user_attrs.get(_DISTANCES, ()), pair])
    return abs(pair[0] - pair[1])


class Sampler(BaseSampler):
    """Bayesian optimisation for an Optuna study: `optuna.create_study(sampler=Sampler(seed=0))`.

    Each trial is chosen from all the trials in the study's storage, so any number of processes can
    share a study. The first trial is random, because the parameters are unknown until it has run.
    A study may have up to eight objectives. For one with a wanted value, see `distance`.

    For a censored result, use its bound as the value and call `trial.set_user_attr("censored",
    ">")`, or "<". With several objectives, give a list that holds ">", "<" or None for each. The
    attribute "censored_constraints" does the same for the values of `constraints_func`.

    Args:
        seed: The seed, which makes a study with one worker repeatable.
        surrogate: As for `Campaign`.
        n_init: The size of the initial design; by default as for `Campaign`.
        noise: Whether repeating a trial gives a different result.
        constraints_func: A function that returns a finished trial's constraints. A trial is
            feasible if none is positive. Infinity and NaN count as violations.
    """

    def __init__(
        self,
        seed: int | None = None,
        *,
        surrogate: SurrogateLike = None,
        n_init: int | None = None,
        noise: bool = False,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
    ) -> None:
        self._options: dict[str, Any] = {"surrogate": surrogate, "n_init": n_init, "noise": noise}
        self._options["rng"] = int(np.random.default_rng(seed).integers(2**31))
        self._constraints = constraints_func
        self._warm_starts: tuple[Any, dict[str, bytes]] = None, {}

    def reseed_rng(self) -> None:
        """Nothing to do: every trial has a stream of its own."""

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Every parameter that any trial has had, as the latest of them defined it."""
        goals.resolve(goals.with_directions(None, _directions(study)))  # refuses too many at once
        found = {
            n: d for each in study.get_trials(deepcopy=False) for n, d in each.distributions.items()
        }
        return {
            name: distribution for name, distribution in found.items() if not distribution.single()
        }

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        if not search_space:
            return {}
        with _CHOOSING:
            for attempt in range(_TRIES):
                others = _others(study, trial)
                proposal = self._propose(study, others, search_space, trial.number * attempt)
                study._storage.set_trial_system_attr(trial._trial_id, _PROPOSAL, proposal)
                # Another process may have chosen the same meanwhile. Each writes before it reads,
                # so at least one of the two sees that, and chooses again.
                if not any(
                    t.system_attrs.get(_PROPOSAL) == proposal for t in _others(study, trial)
                ):
                    break
        return {
            name: search_space[name].to_external_repr(value) for name, value in proposal.items()
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """For a parameter that is new, or whose range has just changed."""
        key = [self._options["rng"], trial.number, *param_name.encode(errors="replace")]
        sampler = RandomSampler(seed=int(np.random.default_rng(key).integers(2**31)))
        return sampler.sample_independent(study, trial, param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if self._constraints is not None and state == TrialState.COMPLETE:
            # Optuna would take a trial with NaN for feasible, and might call it the best.
            found = [math.inf if math.isnan(v) else float(v) for v in self._constraints(trial)]
            study._storage.set_trial_system_attr(trial._trial_id, _CONSTRAINTS, found)

    def _propose(
        self,
        study: Study,
        trials: list[FrozenTrial],
        distributions: Mapping[str, BaseDistribution],
        salt: int,
    ) -> dict[str, float]:
        """In Optuna's internal form, where a category is its place in the list."""
        keys = {name: f"x{j}" for j, name in enumerate(distributions)}  # safe in any rule
        rows = [
            {
                keys[n]: to_input(distributions[n], v)
                for n, v in _values(trial, distributions).items()
            }
            for trial in trials
        ]
        ended = [
            row
            for row, trial in zip(rows, trials, strict=True)
            if trial.state == TrialState.COMPLETE
        ]
        plain = as_inputs({keys[name]: d for name, d in distributions.items()})
        when = _conditions(plain, ended)
        inputs = {key: replace(input_, when=when.get(key)) for key, input_ in plain.items()}
        ways = _directions(study)
        wanted = _wanted_values(trials, ways)
        known = [(row, y) for row, y in zip(rows, _outcomes(trials, wanted), strict=True) if row]
        limits = dict.fromkeys(n for _, y in known if isinstance(y, dict) for n in y if n[0] == "c")
        aim: dict[str, Any] = {"response": "y0", "maximize": ways["y0"] == "maximize"}
        if goal := goals.with_directions(None, {**ways, **wanted}):
            aim = {"goal": goal}
        campaign = Campaign(inputs, **aim, **self._options | {"rng": self._options["rng"] + salt})
        resting = {name: resting_value(input_) for name, input_ in inputs.items()}
        with warnings.catch_warnings(action="ignore"):  # of trials outside today's ranges
            campaign.extend([resting | row for row, _ in known], [y for _, y in known])
        for name in limits:  # after the trials, since some may lack it
            campaign.add_output(name, high=0.0)
        signature = study.study_name, dict(distributions), when
        store = campaign._ledger.store
        with store.transaction(write=True) as records:
            for key, npz in (
                self._warm_starts[1].items() if signature == self._warm_starts[0] else ()
            ):
                records.put_warm_start(key, unpack_state(npz))
        try:
            run = campaign.ask()
        except Exhausted:  # Optuna expects a trial all the same
            return {}
        with store.transaction() as records:
            self._warm_starts = signature, records.warm_starts()
        return {name: from_input(distributions[name], run.x[key]) for name, key in keys.items()}


_CHOOSING = threading.Lock()


def _others(study: Study, trial: FrozenTrial) -> list[FrozenTrial]:
    """From the storage itself, since a study keeps a copy for as long as a trial lasts."""
    trials = study._storage.get_all_trials(study._study_id, deepcopy=False)
    return [
        each for each in trials if each.number != trial.number and each.state != TrialState.WAITING
    ]


def _values(trial: FrozenTrial, distributions: Mapping[str, BaseDistribution]) -> dict[str, Any]:
    """Those that suit today's distributions. A running trial may not have taken up its own yet."""
    values = (
        dict(trial.system_attrs.get(_PROPOSAL, {})) if trial.state == TrialState.RUNNING else {}
    )
    for name in trial.params.keys() & distributions.keys():
        with suppress(ValueError, TypeError):
            values[name] = distributions[name].to_internal_repr(trial.params[name])
    return {name: value for name, value in values.items() if name in distributions}


def _conditions(inputs: Mapping[str, Input], rows: list[dict[str, Any]]) -> dict[str, str]:
    """For parameters that only some trials have: a rule on another that says which trials."""
    rules, counts = {}, {name: sum(name in row for row in rows) for name in inputs}
    for name in (name for name in inputs if 0 < counts[name] < len(rows)):
        for parent in (parent for parent in inputs if counts[parent] > counts[name]):
            if any(name in row and parent not in row for row in rows):
                continue
            used, unused = (
                {row[parent] for row in rows if parent in row and (name in row) == has}
                for has in (True, False)
            )
            if isinstance(inputs[parent], Choice) and not used & unused:
                rules[name] = f"{parent} not in {sorted(map(int, unused))}"
            elif isinstance(inputs[parent], Integer) and min(used) > max(unused):
                rules.setdefault(name, f"{parent} > {max(unused)}")
    return rules


def _directions(study: Study) -> dict[str, str]:
    return {
        f"y{k}": "maximize" if direction == StudyDirection.MAXIMIZE else "minimize"
        for k, direction in enumerate(study.directions)
    }


def _measured(trial: FrozenTrial) -> dict[str, tuple[float, float]]:
    """The output and its wanted value, for each objective that `distance` gave this trial."""
    unclaimed, found = list(trial.user_attrs.get(_DISTANCES, ())), {}
    for k, returned in enumerate(trial.values):
        if pair := next((pair for pair in unclaimed if abs(pair[0] - pair[1]) == returned), None):
            unclaimed.remove(pair)
            found[f"y{k}"] = pair
    return found


def _wanted_values(trials: list[FrozenTrial], directions: Mapping[str, str]) -> dict[str, float]:
    """For each minimised objective that is a `distance` from one value in every trial."""
    measured = [_measured(trial) for trial in trials if trial.state == TrialState.COMPLETE]
    return {
        name: wanted
        for name, (_, wanted) in (measured[0].items() if measured else ())
        if directions[name] == "minimize"
        and all(name in own and own[name][1] == wanted for own in measured)
    }


def _outcomes(trials: list[FrozenTrial], wanted: Mapping[str, float]) -> list[Any]:
    """As `Campaign.extend` takes them. A pruned trial has no final value, and counts as failed."""
    constraints = [_constraints(trial) for trial in trials]
    for name in {name for own in constraints for name in own}:
        holders = [own for own in constraints if name in own]
        values = np.array([own[name] for own in holders], dtype=float)
        # An infinite value says only which side it is on.
        size = np.abs(values[np.isfinite(values)]).max(initial=0.0) or 1.0
        finite = np.nan_to_num(values, nan=size, posinf=size, neginf=-size)
        for own, value in zip(holders, finite.tolist(), strict=True):
            own[name] = value

    def outcome(trial: FrozenTrial, own: dict[str, float]) -> Any:
        if trial.state == TrialState.COMPLETE:
            outputs = {name: pair[0] for name, pair in _measured(trial).items() if name in wanted}
            outputs = {f"y{k}": value for k, value in enumerate(trial.values)} | outputs
            return _marked(trial, "censored", outputs) | _marked(trial, "censored_constraints", own)
        return None if trial.state == TrialState.RUNNING else RunFailed(trial.state.name)

    return list(map(outcome, trials, constraints))


def _marked(trial: FrozenTrial, key: str, values: dict[str, float]) -> dict[str, Any]:
    """The values, as text such as ">5" where the user attribute `key` says they are censored."""
    given = trial.user_attrs.get(key) or [None] * len(values)
    signs = list(given) if isinstance(given, list | tuple) else [given]
    sides = [split_sign(f"{sign}0")[0] if sign else 0 for sign in signs]
    if len(signs) != len(values) or sum(map(bool, signs)) != sum(map(bool, sides)):
        # An error would stop the study for good, since a finished trial cannot be changed.
        warnings.warn(
            f"Trial {trial.number} has {key} = {given!r}, which was ignored. Give '>', '<' or "
            f"None for each of its {len(values)} value(s).",
            stacklevel=1,
        )
        return values
    return dict(zip(values, map(as_reported, values.values(), sides), strict=True))


def _constraints(trial: FrozenTrial) -> dict[str, float]:
    given = getattr(trial, "constraints", None) or trial.system_attrs.get(_CONSTRAINTS) or ()
    named = given.items() if isinstance(given, Mapping) else enumerate(given)
    return {f"c{name}": value for name, value in named}
