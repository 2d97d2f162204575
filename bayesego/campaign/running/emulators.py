"""Building an emulator from a campaign's runs."""

import copy
from collections.abc import Sequence
from typing import Any

from bayesego.campaign.observations.datasets import check_enough
from bayesego.campaign.running.snapshot import Snapshot
from bayesego.emulator import Emulator
from bayesego.errors import unknown
from bayesego.space.censoring import side_of


def emulator_for(campaign: Any, evidence: Snapshot, output: str | Sequence[str] | None) -> Emulator:
    """See `Campaign.emulator`."""
    plan, seen, models = evidence.plan, evidence.observations, evidence.models
    check_enough(seen)
    is_list = not isinstance(output, str | None)
    names = [output] if isinstance(output, str) else list(output or plan.goal.emulated(evidence))
    given = (pair for run in seen.runs for pair in run.outputs.items())
    told = [name for name, value in given if isinstance(value, float | tuple) or side_of(value)]
    for name in set(names) - {*told, *plan.outputs}:
        raise unknown("output", name, dict.fromkeys([*plan.outputs, *told]))
    name, wanted = names[0], plan.goal.wanted_values()
    directions = {name: sign < 0 for name, sign in plan.signs.items() if name not in wanted}
    if is_list or len(names) > 1 or seen.is_curve(name):
        emulator = copy.copy(models.emulator(names, True))
        emulator.directions = {**directions}
    else:
        emulator = copy.copy(_of_output(evidence, name))
        emulator.maximize = directions.get(name)
    emulator.source, emulator.campaign = str(campaign.path or ""), campaign
    emulator.space, emulator.notes = campaign.space, list(emulator.notes)
    emulator.candidates = list(plan.settings.candidates or ())
    emulator.fixed, emulator.limits = dict(plan.settings.fixed), dict(plan.limits)
    emulator.distributions = plan.goal.input_distributions()
    vars(emulator).update(plan.goal.reliability_options())
    # Priors describe parameters, not an environment.
    emulator.environment = [] if plan.goal.calibrates else None
    emulator.limit_fits = {}
    emulator.fit_output = lambda name: models.emulator([name], True, several=False).posterior
    emulator.crash_fails = plan.goal.counts_crashes
    return emulator


def _of_output(evidence: Snapshot, name: str) -> Emulator:
    """Return the emulator of one output. A derived response uses the fits of its sources."""
    goal, models = evidence.plan.goal, evidence.models
    derived = goal.posterior(models, 1, True) if name in evidence.plan.signs else None
    if derived is None:
        return models.emulator([name], True, several=False)
    whole = models.emulator(goal.sources(), True)
    runs = whole.runs if len(whole.runs) == len(derived.data.y) else None
    emulator = Emulator(derived, whole.space, runs, name)
    emulator.adopt(whole)
    return emulator
