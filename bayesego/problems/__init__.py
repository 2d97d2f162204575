"""Test functions with known optima, by name or by tag."""

from copy import deepcopy

from bayesego.errors import unknown
from bayesego.problems.catalog import PROBLEMS
from bayesego.problems.problem import Problem

__all__ = ["NAMES", "TAGS", "Problem", "get", "tagged"]

NAMES = tuple(PROBLEMS)
TAGS = tuple(sorted({tag for problem in PROBLEMS.values() for tag in problem.tags}))


def get(name: str) -> Problem:
    """Return the built-in test problem with this name.

    Args:
        name: One of `NAMES`, in upper or lower case.
    """
    return deepcopy(PROBLEMS[_known("problem", name, NAMES)])


def tagged(tag: str) -> tuple[str, ...]:
    """Return the names of the built-in problems that have this tag.

    Args:
        tag: One of `TAGS`, such as `"jumps"`.
    """
    key = _known("tag", tag, TAGS)
    return tuple(name for name, problem in PROBLEMS.items() if key in problem.tags)


def _known(what: str, name: str, known: tuple[str, ...]) -> str:
    key = str(name).lower().replace("-", "_")
    if key not in known:
        raise unknown(what, name, known)
    return key
