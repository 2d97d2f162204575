"""Writing results and settings in a campaign's records, within one transaction."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from bayesego.acquisition.candidates import SAME
from bayesego.campaign.observations.outcomes import Result
from bayesego.campaign.run import Run
from bayesego.campaign.settings.stored import Settings
from bayesego.campaign.store.records import Records
from bayesego.errors import InputError
from bayesego.space import Point, Space

Subject = Run | int | Point  # what a result is for: a run, its id, or checked inputs


def adopt(records: Records, settings: Settings) -> None:
    """Store settings that have been checked against the old ones."""
    if stored := records.settings():
        old, new = stored.in_force(), settings.in_force()
        keys = sorted({*old, *new} - {"was"})
        if changed := {key: old.get(key) for key in keys if old.get(key) != new.get(key)}:
            records.forget_fits()
        if changed and records.count():
            records.add_inputs({n: v for n, v in settings.was.items() if n not in stored.inputs})
            records.remember("change", None, changed, None)
    records.put_settings(settings)


def stored(records: Records, subject: Run | int) -> Run:
    """The run with that id, as it now stands."""
    number, count = subject.id if isinstance(subject, Run) else subject, records.count()
    if not 1 <= number <= count:
        raise InputError(f"There is no run {number}; the campaign has {count} run(s).")
    old = records.run(number)
    if isinstance(subject, Run) and not any(
        subject.x.items() <= x.items() for x in (old.x, old.asked or old.x)
    ):
        raise InputError(
            f"Run {number} of this campaign has other inputs. If the actual inputs differed from "
            "the proposal, tell its id with `made=`. If the run belongs to another campaign, tell "
            "`run.x` in place of the run."
        )
    return old


def put(records: Records, subject: Subject, result: Result, made: Point | None = None) -> Run:
    """Give a run its result, or add a run. `made` holds inputs that differ from the proposal."""
    if isinstance(subject, dict):
        new = Run(records.count() + 1, subject | (made or {}), **result._asdict())
        records.add(new)
        return new
    old = stored(records, subject)
    if old.status == "discarded":
        raise InputError(
            f"Run {old.id} was discarded ({old.reason}). To use it after all, correct it."
        )
    told = dataclasses.replace(old, x=old.x | (made or {}), **result._asdict())
    if old.status == "done" and told != old:
        raise InputError(
            f"Run {old.id} already has the result {old.y}, which was kept. "
            "To add a replicate, tell its inputs in place of its id. To change it, use correct."
        )
    return overwrite(records, old, result, made)


def overwrite(records: Records, old: Run, result: Result, made: Point | None) -> Run:
    new = dataclasses.replace(old, **result._asdict())
    if (x := old.x | (made or {})) != old.x:
        records.move(old, x)
        new = dataclasses.replace(new, x=x, asked=old.asked or old.x)
    records.update(new)
    return new


def match_pending(records: Records, space: Space, subjects: Sequence[Subject]) -> list[Subject]:
    """Replace inputs by the earliest pending run that has them. No run is matched twice."""
    matched = list(subjects)
    places = [i for i, subject in enumerate(subjects) if isinstance(subject, dict)]
    if not places:
        return matched
    named = {getattr(s, "id", s) for s in subjects if not isinstance(s, dict)}
    pending = [run for run in records.pending() if run.id not in named]
    if not pending:
        return matched
    sites, site_of = np.unique(
        space.encode([run.x for run in pending]), axis=0, return_inverse=True
    )
    waiting: list[list[Run]] = [[] for _ in range(len(sites) + 1)]  # the last is "none near"
    for run, site in zip(reversed(pending), site_of[::-1], strict=True):
        waiting[site].append(run)
    U = space.encode([subjects[i] for i in places])
    _, nearest = KDTree(sites).query(U, p=np.inf, distance_upper_bound=SAME)
    for place, site in zip(places, nearest, strict=True):
        if waiting[site]:
            matched[place] = waiting[site].pop()
    return matched
