"""The spec of a campaign on a built-in problem."""

import math
from pathlib import Path

from bayesego.campaign.campaign import Campaign
from bayesego.campaign.spec import Spec
from bayesego.errors import InputError
from bayesego.problems import Problem


def problem_spec(problem: Problem, path: Path | None) -> Spec:
    """Return a spec with the problem's bounds and a default budget.

    If there is already a campaign at `path`, it must be for the same problem.
    """
    if path is not None:
        _check_same_problem(problem, path)
    return Spec(problem.bounds, {}, {"budget": min(20 + 15 * problem.dim, 300)}, None)


def _check_same_problem(problem: Problem, path: Path) -> None:
    """Compare a stored result, since all problems use the same names for their inputs."""
    try:
        runs = Campaign.open(path).runs
    except InputError:  # a new file, or one that Campaign will refuse with its own message
        return
    names = [f"x{j + 1}" for j in range(problem.dim)]
    run = next((run for run in runs if run.y is not None and list(run.x) == names), None)
    if run and not math.isclose(problem(list(run.x.values())), run.y or 0.0, abs_tol=1e-9):
        raise InputError(
            f"{path} holds runs of another function than {problem.name}, and was left unchanged. "
            "Name a new file."
        )
