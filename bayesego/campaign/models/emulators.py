"""A campaign's runs as an emulator."""

import copy
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesego.campaign.observations.standard_errors import filled, stated_errors
from bayesego.campaign.run import Run
from bayesego.campaign.settings.streams import REPORT
from bayesego.emulator import Emulator, VectorEmulator
from bayesego.emulator.context import Context
from bayesego.emulator.curves.outputs import of_runs
from bayesego.emulator.dataset import Dataset
from bayesego.emulator.fitting import fit_outputs
from bayesego.errors import InputError, unknown
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.posterior import Posterior
from bayesego.tables.points import frame_of

if TYPE_CHECKING:
    from bayesego.campaign.models.evidence import Evidence


def emulator_for(
    campaign: Any, evidence: "Evidence", output: str | Sequence[str] | None
) -> Emulator:
    """See `Campaign.emulator`."""
    plan = evidence.plan
    if len(evidence.done) + len(evidence.partial) < 2:
        raise InputError(
            f"A fit needs 2 finished runs, and there are {len(evidence.done)}. Run more."
        )
    names = (
        plan.goal.emulated(evidence)
        if output is None
        else [output]
        if isinstance(output, str)
        else list(output)
    )
    given = {
        n: 0
        for run in evidence.runs
        for n, v in run.outputs.items()
        if isinstance(v, float | tuple)
    }
    for name in set(names) - {*given, *plan.outputs}:
        raise unknown("output", name, dict.fromkeys([*plan.outputs, *given]))
    (name, *others), context = names, _context(campaign, evidence)
    directions = {name: sign < 0 for name, sign in plan.signs.items()}
    is_list = bool(others) or not isinstance(output, str | None)
    if is_list or evidence.is_curve(name) or name not in plan.outputs:
        vector = copy.copy(evidence.emulator(names, True))
        context.notes, vector.directions = vector.notes, directions
        vector.adopt(context)
        return vector if is_list or vector.curves else vector[name]
    posterior = plan.goal.posterior(evidence, 1, True) if name in plan.signs else None
    if posterior is None:
        posterior = _fit_output(evidence, name)
    done = evidence.measured(name)
    runs = _inputs(done, evidence) if len(done) == len(posterior.data.y) else None
    emulator = Emulator(posterior, campaign.space, runs, name, maximize=directions.get(name))
    context.notes = list(evidence.notes.values())  # a fit may add to them
    emulator.adopt(context)
    return emulator


def _context(campaign: Any, evidence: "Evidence") -> Context:
    plan = evidence.plan
    return Context(
        campaign.space,
        source=str(campaign.path or ""),
        sequential=True,
        campaign=campaign,
        candidates=list(plan.record["candidates"] or ()),
        fixed=dict(plan.record.get("fixed", {})),
        distributions=plan.goal.input_distributions(),
        limits=dict(plan.limits),
        fit_output=partial(_fit_output, evidence),
        failed=_inputs([r for r in evidence.runs if evidence.status(r) == "failed"], evidence),
        crash_fails=getattr(plan.goal, "crash_fails", True) is not False,
    )


def _fit_output(evidence: "Evidence", name: str) -> Posterior:
    rng = evidence.plan.rng(REPORT, len(evidence.runs))
    return evidence.fit(evidence.plan.surrogate, name, rng, signed=False)


def vector_emulator(evidence: "Evidence", names: Sequence[str], careful: bool) -> VectorEmulator:
    """A failed run may have given some of the outputs. One with a penalty counts for nothing."""
    plan, rng = evidence.plan, evidence.plan.rng(REPORT, len(evidence.runs))
    ended = [
        run for run in evidence.runs if evidence.status(run) == run.status in ("done", "failed")
    ]
    outputs = of_runs([run.outputs for run in ended], names)
    useful = np.flatnonzero(np.isfinite(outputs.Y).any(axis=1))
    runs, outputs = (
        [ended[i] for i in useful],
        outputs._replace(Y=outputs.Y[useful]),
    )
    errors = np.zeros_like(outputs.Y)
    for j, name in enumerate(outputs.names):
        if (
            name in names
            and (known := filled(stated_errors(runs, name, plan.errors.get(name)))) is not None
        ):
            errors[:, j] = known

    def fit(part: Dataset, surrogate: Surrogate) -> Posterior:
        name, U, y, error = part.response, part.U, part.y, part.error
        if careful:
            return evidence.fit_at(surrogate, U, y, error, rng)
        return evidence.step_fit(f"{name}, among several", surrogate, U, y, error)

    U = plan.space.encode([run.x for run in runs])
    blocks = fit_outputs(
        Dataset(plan.space, U, outputs, errors), evidence.surrogate_for(names), rng, fit
    )
    emulator = VectorEmulator(blocks, plan.space, _inputs(runs, evidence), outputs)
    emulator.notes, emulator.sequential = list(evidence.notes.values()), True
    return emulator


def _inputs(runs: list[Run], evidence: "Evidence") -> pd.DataFrame:
    return frame_of([run.x for run in runs], evidence.space.names).set_axis(
        [run.id for run in runs]
    )
