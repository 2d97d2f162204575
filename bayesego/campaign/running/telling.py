"""What a user tells a campaign, read and checked before the ledger stores it."""

import numbers
import operator
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bayesego._settings import Text, check
from bayesego.campaign.observations.gradients import with_gradient
from bayesego.campaign.observations.outcomes import PENDING, Result
from bayesego.campaign.observations.standard_errors import with_errors
from bayesego.campaign.run import Run
from bayesego.campaign.running.entries import Subject
from bayesego.campaign.running.ledger import Ledger
from bayesego.campaign.settings.plan import Plan
from bayesego.errors import MAX_ROWS, InputError, RunFailed, check_count
from bayesego.space import Point


def tell(ledger: Ledger, results: Iterable[tuple[Any, ...]]) -> list[Run]:
    """Each result holds a run and its y, and may go on with `made`, `error` and `gradient`."""
    plan = ledger.current()

    def read(
        run: Any, y: Any, made: Any = None, error: Any = None, gradient: Any = None
    ) -> tuple[Subject, Result, Point]:
        subject, made = _subject(plan, run), _made(plan, made)
        return subject, _with_extras(plan, ledger.read(y, subject, made), error, gradient), made

    runs = ledger.tell([read(*result) for result in results])
    ledger.note_outsiders(runs)
    return runs


def correct(
    ledger: Ledger, run: Any, y: Any, reason: str | None, made: Any, error: Any, gradient: Any
) -> Run:
    """See `Campaign.correct`."""
    plan = ledger.current()
    old, made = ledger.stored(_numbered(plan, run)), _made(plan, made)
    if isinstance(y, Mapping):
        y = {**old.outputs, **y}
    elif len(plan.responses) == 1 and not plan.goal.sources() and not isinstance(y, RunFailed):
        y = {**old.outputs, plan.responses[0]: y}
    spared = plan.outputs[1:] if isinstance(y, Mapping) else []  # it may be older than they are
    if isinstance(y, Mapping) and plan.is_partial(old) and not plan.goal.sources():
        y = {**y, **{name: None for name in plan.outputs if name not in y}}
    result = _with_extras(plan, ledger.read(y, old, made, spared), error, gradient)
    return ledger.amend(old, result, "correct", reason, made)


def discard(ledger: Ledger, run: Any, reason: str) -> Run:
    """See `Campaign.discard`."""
    check("reason", reason, Text)
    result = Result("discarded", None, {}, reason.encode(errors="replace").decode())
    return ledger.amend(_numbered(ledger.current(), run), result, "discard", reason)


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


def _with_extras(plan: Plan, result: Result, error: Any, gradient: Any) -> Result:
    result = with_errors(result, error, plan.responses, plan.outputs)
    is_noisy = error is not None and bool(np.any(error))
    return with_gradient(result, gradient, plan, noisy=is_noisy)


def _made(plan: Plan, made: Any) -> Point:
    return {} if made is None else plan.space.check_some(made, "made")


def _numbered(plan: Plan, run: Any) -> Run | int:
    if isinstance(subject := _subject(plan, run), dict):
        raise InputError("Name the run itself, or its id.")
    return subject


def _subject(plan: Plan, run: Any) -> Subject:
    if isinstance(run, numbers.Integral):
        return int(run)
    return run if isinstance(run, Run) else plan.space.check(run)
