"""The spec of a campaign on a built-in problem."""

import math
from pathlib import Path

from bayesego.campaign.campaign import Campaign
from bayesego.campaign.spec import Spec
from bayesego.errors import InputError
from bayesego.problems import Problem


def problem_spec(problem: Problem, path: Path | None) -> Spec:
    """The problem's bounds and a default budget. A campaign at `path` must be of this problem."""
    if path is not None:
        _check_same_problem(problem, path)
    return Spec(problem.bounds, {}, {"budget": min(20 + 15 * problem.dim, 300)}, None)


def _check_same_problem(problem: Problem, path: Path) -> None:
    """Problems share their inputs' names, so another one would pass for a change of bounds."""
    try:
        runs = Campaign.open(path).runs
    except InputError:  # a new file, or one that Campaign will refuse in its own words
        return
    names = [f"x{j + 1}" for j in range(problem.dim)]
    run = next((run for run in runs if run.y is not None and list(run.x) == names), None)
    if run and not math.isclose(problem(list(run.x.values())), run.y or 0.0, abs_tol=1e-9):
        raise InputError(
            f"{path} holds runs of another function than {problem.name}. It was left as it is. "
            "Name a new file."
        )
