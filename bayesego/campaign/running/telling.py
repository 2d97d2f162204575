"""Reading and checking the results that a user reports, before the ledger stores them."""

import numbers
import operator
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bayesego._settings import Text, check
from bayesego.campaign.observations.gradients import with_gradient
from bayesego.campaign.observations.outcomes import PENDING, Result, read_sources
from bayesego.campaign.observations.runs import is_partial
from bayesego.campaign.observations.standard_errors import with_errors
from bayesego.campaign.planning.setup import Setup
from bayesego.campaign.run import Run
from bayesego.campaign.running.entries import Subject
from bayesego.campaign.running.ledger import Ledger
from bayesego.errors import MAX_ROWS, InputError, RunFailed, check_count
from bayesego.space import Point
from bayesego.surrogates.compose.gradients import obstacle


def tell(ledger: Ledger, results: Iterable[tuple[Any, ...]]) -> list[Run]:
    """Record results. Each is a run and its y, then optionally `made`, `error` and `gradient`."""
    with ledger.transaction() as records:
        plan, half_told = ledger.plan, records.half_told()

    def read(
        run: Any, y: Any, made: Any = None, error: Any = None, gradient: Any = None
    ) -> tuple[Subject, Result, Point]:
        subject, made = _subject(plan, run), _made(plan, made)
        known = next((old.outputs for old in half_told if _is_run(subject, old)), {})
        result = ledger.read(_over(known, y, plan) if known else y, subject, made)
        if isinstance(y, RunFailed):
            result = result._replace(outputs=known)
        return subject, _with_extras(plan, result, error, gradient), made

    runs = ledger.tell([read(*result) for result in results])
    ledger.note_outsiders(runs)
    return runs


def correct(
    ledger: Ledger, run: Any, y: Any, reason: str | None, made: Any, error: Any, gradient: Any
) -> Run:
    """See `Campaign.correct`."""
    plan = ledger.current()
    old, made = ledger.stored(_numbered(plan, run)), _made(plan, made)
    y = _over(old.outputs, y, plan)
    spared = plan.outputs[1:] if isinstance(y, Mapping) else []  # they may have been added later
    by_name = isinstance(y, Mapping) and not plan.goal.sources()
    if by_name and old.status == "failed" and is_partial(old, plan.outputs):
        y = {**y, **{name: None for name in plan.outputs if name not in y}}
    if by_name and old.status == "pending" and plan.responses[0] not in y:
        measured = {name: v for name, v in read_sources(y, []).items() if v is not None}
        result = Result("pending", None, measured)
    else:
        result = ledger.read(y, old, made, spared)
    return ledger.amend(old, _with_extras(plan, result, error, gradient), "correct", reason, made)


def discard(ledger: Ledger, run: Any, reason: str) -> Run:
    """See `Campaign.discard`."""
    check("reason", reason, Text)
    result = Result("discarded", None, {}, reason.encode(errors="replace").decode())
    return ledger.amend(_numbered(ledger.current(), run), result, "discard", reason)


def borrow(ledger: Ledger, other: Ledger | str | os.PathLike[str], level: Any) -> None:
    """See `Campaign.borrow`."""
    plan = ledger.current()
    if plan.space.fidelity is None:
        raise InputError(
            "Give this campaign an input such as Fidelity({'earlier': None, 'now': 1})."
        )
    earlier = other if isinstance(other, Ledger) else Ledger.open(other)
    at, response = {plan.space.fidelity[0]: level}, plan.outputs[0]
    with ledger.store.transaction() as records:
        known = [run.x for run in records.runs()]
    done = earlier.look().observations.done
    runs = [run for run in done if plan.space.check(run.x | at) not in known]
    extend(ledger, [run.x | at for run in runs], [run.outputs | {response: run.y} for run in runs])


def extend(ledger: Ledger, points: Any, outcomes: Any) -> None:
    """See `Campaign.extend`."""
    check_count("The number of runs", operator.length_hint(points), 0, MAX_ROWS)
    checked = ledger.current().space.check_all(points)
    rows = outcomes.to_dict("records") if hasattr(outcomes, "columns") else list(outcomes)
    if len(checked) != len(rows):
        raise InputError(f"There are {len(checked)} points but {len(rows)} outcomes.")
    pairs = zip(checked, rows, strict=True)
    runs = ledger.add(checked, [PENDING if y is None else ledger.read(y, x) for x, y in pairs])
    ledger.note_outsiders(runs, points.index if hasattr(points, "columns") else None)


def _over(known: Mapping[str, Any], y: Any, plan: Setup) -> Any:
    """Complete a result with the `known` outputs that it does not name."""
    if isinstance(y, Mapping):
        return {**known, **y}
    if len(plan.responses) == 1 and not plan.goal.sources() and not isinstance(y, RunFailed):
        return {**known, plan.responses[0]: y}
    return y


def _is_run(subject: Subject, run: Run) -> bool:
    return subject == run.x or getattr(subject, "id", subject) == run.id


def _with_extras(plan: Setup, result: Result, error: Any, gradient: Any) -> Result:
    result = with_errors(result, error, plan.responses, plan.outputs)
    is_noisy = plan.settings.noise or bool(plan.errors) or bool(np.any(error))

    def why_not() -> str | None:
        return plan.goal.why_no_gradients() or obstacle(plan.surrogate, is_noisy)

    return with_gradient(result, gradient, plan.space, plan.responses, plan.outputs, why_not)


def _made(plan: Setup, made: Any) -> Point:
    return {} if made is None else plan.space.check_some(made, "made")


def _numbered(plan: Setup, run: Any) -> Run | int:
    if isinstance(subject := _subject(plan, run), dict):
        raise InputError("Give the run itself or its id, and not its inputs.")
    return subject


def _subject(plan: Setup, run: Any) -> Subject:
    if isinstance(run, numbers.Integral):
        return int(run)
    return run if isinstance(run, Run) else plan.space.check(run)
