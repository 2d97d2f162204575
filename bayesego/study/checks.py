"""Checks that find a spec's mistakes before any replicate runs."""

import re
import warnings
from collections.abc import Callable, Iterable
from itertools import groupby

from bayesego._settings import within
from bayesego.campaign.spec import load_spec
from bayesego.errors import InputError
from bayesego.study.cases import Case
from bayesego.study.fingerprint import digest
from bayesego.study.objectives import Objective, StudyProblem
from bayesego.study.replicate import DRY_RUN, Job, Report
from bayesego.study.spec import Pairing

Execute = Callable[[list[Job]], Iterable[tuple[Job, Report]]]


def runnable(pairings: list[Pairing], execute: Execute, *, runs_here: bool) -> list[Pairing]:
    """Raise any error that all replicates would hit, and drop optional problems that cannot run.

    Regressors are tried out by `execute`, on the workers, because one may crash its process.
    """
    kept, dry_runs = [], {}
    for name, group in groupby(pairings, lambda pairing: pairing.problem.name):
        own = list(group)
        problem = own[0].problem
        try:
            with within(f"[problems.{name}]"):
                objective = _objective(problem, runs_here)
                dim = _check_table(own) or (objective.space.dim if objective else 2)
        except InputError as error:
            if not problem.settings.get("optional"):
                raise
            warnings.warn(f"Skipped {error}", stacklevel=2)
            continue
        kept += own
        for case, method, _ in own:
            if isinstance(case, Case) and method.code:
                key = digest([method.identity(), method.design_on(case), dim])
                dry_runs[key] = Job(case, method, DRY_RUN, design=dim)
            elif objective and not isinstance(case, Case):
                with within(f"[methods.{method.name}]"):
                    method.check(objective, objective.space.sample(1, 0))
    for _, report in list(execute(list(dry_runs.values()))):
        if "refusal" in report.record:
            raise InputError(report.record["refusal"])
    return kept


def _objective(problem: StudyProblem, runs_here: bool) -> Objective | None:
    if not runs_here and "simulator" in problem.settings:
        load_spec(problem.folder / problem.settings["simulator"], installed=False)
    if not runs_here or "table" in problem.settings:
        return None  # a cluster may have programs and packages that this machine lacks
    if problem.stop:
        problem.stop.load()
    try:
        return problem.objective(0)
    except InputError:
        raise
    except Exception as error:  # a factory may fail for this seed only; its replicates will show
        if problem.settings.get("optional") and isinstance(error, OSError | ImportError):
            raise InputError(str(error)) from None
        return None


def _check_table(pairings: list[Pairing]) -> int | None:
    """Check every replicate's folds. Returns the number of inputs, or None if there is no table."""
    cases = {c.key: c for c, _, _ in pairings if isinstance(c, Case) and c.is_table}
    if not cases:
        return None
    runs = next(iter(cases.values())).table()
    for note in runs.notes:  # a spec has keys where the command line has options
        warnings.warn(f"{runs.source}: {re.sub(r'--(?=[a-z])', 'the key ', note)}", stacklevel=2)
    for _, method, _ in pairings:
        if "design" in method.settings:
            raise InputError(
                f"A table's runs are fixed, so {method.name} cannot have a design on it. "
                "List that method's other problems, as in problems = ['branin']."
            )
    for case in cases.values():
        for replicate in range(max(pairing.replicates for pairing in pairings)):
            case.splits(runs, replicate)
    return runs.space.dim
