"""Finding a spec's mistakes before hours are spent."""

import re
import warnings
from itertools import groupby

from bayesego._settings import within
from bayesego.errors import InputError
from bayesego.study.cases import Case
from bayesego.study.fingerprint import digest
from bayesego.study.methods import Method
from bayesego.study.objectives import Objective, StudyProblem
from bayesego.study.scoring import rehearse
from bayesego.study.spec import Pairing


def runnable(pairings: list[Pairing], *, runs_here: bool) -> list[Pairing]:
    """Raise what every replicate would raise later, and drop optional problems that cannot run.

    A cluster may have programs and packages that this machine lacks, so for one only tables and
    the regressors that load here are checked.
    """
    kept, rehearsed = [], set()
    for name, group in groupby(pairings, lambda pairing: pairing.problem.name):
        own = list(group)
        problem = own[0].problem
        try:
            with within(f"[problems.{name}]"):
                objective = _objective(problem) if runs_here else None
                dim = _check_table(own) or (objective.space.dim if objective else 2)
        except InputError as error:
            if not problem.settings.get("optional"):
                raise
            warnings.warn(f"Skipped {error}", stacklevel=2)
            continue
        kept += own
        for pairing in own:
            case, method = pairing.problem, pairing.method
            with within(f"[methods.{method.name}]"):
                if isinstance(case, Case):
                    key = digest([method.identity(), method.design_on(case)])
                    if key not in rehearsed and (runs_here or _loads(method)):
                        rehearsed.add(key)
                        rehearse(case, method, dim)
                elif objective:
                    method.check(objective, objective.space.sample(1, 0))
    return kept


def _objective(problem: StudyProblem) -> Objective | None:
    if problem.stop:
        problem.stop.load()
    try:
        return None if "table" in problem.settings else problem.objective(0)
    except InputError:
        raise
    except Exception as error:  # a factory may fail for this seed only; its replicates will tell
        if problem.settings.get("optional") and isinstance(error, OSError | ImportError):
            raise InputError(str(error)) from None
        return None


def _check_table(pairings: list[Pairing]) -> int | None:
    """Deal every replicate's folds, and return the number of inputs. None if it is no table."""
    first = pairings[0].problem
    if not isinstance(first, Case) or not first.is_table:
        return None
    runs = first.table()
    for note in runs.notes:
        # A spec has keys where the command line has options.
        warnings.warn(f"{runs.source}: {re.sub(r'--(?=[a-z])', 'the key ', note)}", stacklevel=2)
    for pairing in pairings:
        if "design" in pairing.method.settings:
            raise InputError(
                f"A table's runs are fixed, so {pairing.method.name} cannot have a design on it. "
                "List that method's other problems, as in problems = ['branin']."
            )
    cases = {p.problem.key: p.problem for p in pairings}
    for case in cases.values():
        for replicate in range(max(p.replicates for p in pairings)):
            case.splits(runs, replicate)  # type: ignore[attr-defined]
    return runs.space.dim


def _loads(method: Method) -> bool:
    try:
        return bool(method.code and method.code.load(or_with="fit") is not None)
    except InputError:
        return False
