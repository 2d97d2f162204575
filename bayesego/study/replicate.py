"""Running one method on one replicate of a problem, and the record that this leaves."""

import math
import platform
import sys
import traceback
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from bayesego._types import Array
from bayesego.errors import Exhausted, InputError
from bayesego.study.fingerprint import own_version
from bayesego.study.methods import Method
from bayesego.study.objectives import Objective, Outcome, StudyProblem
from bayesego.study.store import Record
from bayesego.study.trial import Trial, TrialOver

if TYPE_CHECKING:
    from bayesego.study.cases import Case

DRY_RUN = -1  # in place of a replicate's number: only try the method out


class Job(NamedTuple):
    problem: StudyProblem
    method: Method | None  # None only makes the runs that the methods will share
    replicate: int
    keep: tuple[str, ...] = ()  # which of x, y and improvement to store for every run
    design: Any = None  # the stored shared runs, or the number of inputs of a dry run


class Report(NamedTuple):
    record: Record
    design: Any = None  # the shared runs, to be stored
    versions: dict[str, str] | None = None


def run_replicate(job: Job) -> Report:
    """Run a job. An error in the method or the problem is returned in the report, not raised."""
    try:
        own_version()  # now, while the files are those that were imported
        if job.method and "size" not in job.problem.settings:
            return _optimise(job, job.method)
        from bayesego.study.scoring import refusal, score_replicate  # late: it imports pandas

        case = cast("Case", job.problem)
        if job.method is None:
            return Report({}, case.runs(job.replicate))
        if job.replicate == DRY_RUN:
            reason = refusal(case, job.method, dim=job.design)
            return Report({"refusal": f"[methods.{job.method.name}]: {reason}"} if reason else {})
        record = score_replicate(case, job.method, job.replicate, job.design)
        return Report(record, None, _versions(case, job.method))
    except (Exception, SystemExit) as error:
        return failure(job, _describe(error))


def failure(job: Job, reason: str) -> Report:
    return Report({"replicate": job.replicate, "error": reason[:2000]})


def _optimise(job: Job, method: Method) -> Report:
    problem = job.problem
    objective, seed = problem.objective(job.replicate), problem.seed(job.replicate)
    if job.design is None:
        n_init, corners = problem.n_init(objective), problem.settings.get("corners")
        design = objective.design(
            n_init, problem.rng(job.replicate, "design"), corners=bool(corners)
        )
    else:
        design = np.array(job.design)

    trial = Trial(objective, problem.budget, seed, problem.stop.load() if problem.stop else None)
    with suppress(TrialOver, Exhausted):
        method.run(trial, objective, design)
    outcomes = trial._outcomes
    if not any(outcome.outputs for outcome in outcomes):
        return failure(job, f"Every run failed. The last reason was: {outcomes[-1].reason}")

    record: Record = {"replicate": job.replicate, "n_init": len(design), "n_runs": len(outcomes)}
    record["best"] = _improvements(outcomes, objective.sign)
    if method.is_one_shot:
        record["sizes"] = method.sizes(len(design), problem.budget)
        winners = [_one_shot(objective, n, seed) for n in record["sizes"]]
        record["best"] += zip(record["sizes"], _plain(w.score for w in winners), strict=True)
        outcomes = [*outcomes, *winners]
    record["cpu_ms"] = [_short(1000 * seconds) for seconds in trial._seconds[len(design) :]]
    if objective.optimum is not None and math.isfinite(objective.optimum):
        record["optimum"] = objective.optimum
    record |= _columns(outcomes, trial.improvement, job.keep)
    return Report(record, design.tolist(), _versions(problem, method))


def _improvements(outcomes: list[Outcome], sign: float) -> list[tuple[int, float]]:
    """The runs, counted from 1, at which the best value so far changes, with its new value."""
    changes, best = [], math.inf
    for run, outcome in enumerate(outcomes, 1):
        if sign * outcome.score < best:
            changes.append((run, outcome.score))
            best = sign * outcome.score
    return changes


def _one_shot(objective: Objective, n: int, seed: int) -> Outcome:
    """The best run of a new design of `n` points."""
    points = objective.space.decode(objective.design(n, np.random.default_rng([seed, n])))
    outcomes = map(objective.evaluate, points)
    return min(outcomes, key=lambda o: (math.isnan(o.score), objective.sign * o.score))


def _columns(outcomes: list[Outcome], improvement: Array, keep: tuple[str, ...]) -> Record:
    columns = {
        "x": {name: [outcome.x[name] for outcome in outcomes] for name in outcomes[0].x},
        "y": _plain(outcome.y for outcome in outcomes),
        "improvement": _plain(map(_short, improvement)) if np.isfinite(improvement).any() else None,
    }
    return {name: columns[name] for name in keep if columns[name]}


def _short(value: float) -> float:
    rounded = float(f"{value:.3g}")
    return int(rounded) if rounded.is_integer() and abs(rounded) < 1e6 else rounded


def _plain(values: Iterable[float]) -> list[float | None]:
    """JSON has no NaN."""
    return [value if math.isfinite(value) else None for value in values]


def _describe(error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    file = frame.filename.replace("\\", "/").rpartition("/")[2]
    return f"{type(error).__name__}: {error} ({file}, line {frame.lineno}, in {frame.name})"


def _versions(problem: StudyProblem, method: Method) -> dict[str, str]:
    """The versions of Python, the numerical libraries, and whatever the user's code imports."""
    codes = filter(None, (problem.code, method.code))
    names = {"numpy", "scipy", "numba"}.union(*(code.imports() for code in codes))
    found = {name: _version(name) for name in sorted(names - sys.stdlib_module_names)}
    known = {name: version for name, version in found.items() if version}
    return {**known, **own_version(), "python": platform.python_version()}


@cache
def _version(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:  # installed under another name, or the user's own
        version = getattr(sys.modules.get(name), "__version__", None)
        return version and str(version)
