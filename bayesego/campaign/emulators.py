"""A campaign's runs as an emulator."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego.campaign.run import Run
from bayesego.campaign.standard_errors import filled, stated_errors
from bayesego.campaign.streams import REPORT
from bayesego.emulator import Emulator, VectorEmulator
from bayesego.emulator.curves.outputs import of_runs
from bayesego.emulator.vector_fitting import fitted_blocks
from bayesego.errors import InputError, unknown
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.posterior import Posterior
from bayesego.tables.points import frame_of

if TYPE_CHECKING:
    from bayesego.campaign.evidence import Evidence


def emulator_for(
    campaign: Any, evidence: "Evidence", output: str | Sequence[str] | None
) -> Emulator:
    """See `Campaign.emulator`."""
    plan = evidence.plan
    if len(evidence.done) < 2:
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
    (name, *others), source = names, str(campaign.path or "")
    is_list = bool(others) or not isinstance(output, str | None)
    if is_list or evidence.is_curve(name) or name not in plan.outputs:
        vector = copy.copy(evidence.emulator(names, True))
        vector.source, vector.campaign = source, campaign
        emulator = vector if is_list or vector.curves else vector[name]
        emulator.campaign = campaign
        return emulator
    posterior = plan.goal.posterior(evidence, 1, True) if name in plan.signs else None
    if posterior is None:
        rng = plan.rng(REPORT, len(evidence.runs))
        posterior = evidence.fit(plan.surrogate, name, rng, signed=False)
    done = [run for run in evidence.done if name in run.outputs]
    return Emulator(
        posterior,
        campaign.space,
        _inputs(done, evidence) if len(done) == len(posterior.data.y) else None,
        name,
        maximize=plan.signs[name] < 0 if name in plan.signs else None,
        source=source,
        notes=list(evidence.notes.values()),
        candidates=plan.record["candidates"],
        limits=plan.limits,
        distributions=plan.goal.marginals(),
        campaign=campaign,
    )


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

    def fit(name: str, surrogate: Surrogate, U: Array, y: Array, error: Array | None) -> Posterior:
        if careful:
            return evidence.fit_at(surrogate, U, y, error, rng)
        return evidence.step_fit(f"{name}, among several", surrogate, U, y, error)

    U = plan.space.encode([run.x for run in runs])
    blocks = fitted_blocks(U, outputs, errors, plan.surrogate, fit, rng)
    emulator = VectorEmulator(blocks, plan.space, _inputs(runs, evidence), outputs)
    emulator.notes, emulator.sequential = list(evidence.notes.values()), True
    return emulator


def _inputs(runs: list[Run], evidence: "Evidence") -> pd.DataFrame:
    return frame_of([run.x for run in runs], evidence.space.names).set_axis(
        [run.id for run in runs]
    )
