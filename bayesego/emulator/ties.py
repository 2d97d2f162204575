"""Finding the inputs of a table that do not vary independently."""

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.space import Space

_MOST_RUNS = 2000
_STRONG = 0.3  # the share of an input's variance that the others must explain
_CHANCE = 1e-3


def dependent_inputs(space: Space, U: Array) -> list[str]:
    """The inputs that the others, or their squares, largely predict in the coded runs U."""
    if len(space.names) < 2:
        return []
    U = np.unique(U, axis=0)
    U = np.random.default_rng(0).permutation(U)[:_MOST_RUNS] - U.mean(axis=0)
    found = []

    def is_exempt(name: str) -> bool:  # these depend on other inputs by design
        return name in space.conditions or name in space.at_top().held

    for name, columns in space.columns.items():
        if not is_exempt(name) and is_explained(
            U[:, columns], np.delete(U, columns, axis=1), _CHANCE / U.shape[1]
        ):
            found.append(name)
    return found


def is_explained(target: Array, others: Array, chance: float, given: Array | None = None) -> bool:
    """Whether a regression on the other columns, with or without squares, predicts the target.

    If some columns are `given`, the others must predict what a quadratic in those leaves over.
    """
    if given is not None:
        given = (given - given.mean(axis=0)) / (np.ptp(given, axis=0) + 1e-300)
        basis = np.hstack([np.ones((len(given), 1)), given, given**2])
        target = target - basis @ np.linalg.lstsq(basis, target)[0]
    others = (others - others.mean(axis=0)) / (np.ptp(others, axis=0) + 1e-300)
    return any(_explained(target, b, chance) for b in (others, np.hstack([others, others**2])))


def _explained(target: Array, basis: Array, chance: float) -> bool:
    """Whether regression explains much of the target, and more than chance would (F test)."""
    target, basis = target - target.mean(axis=0), basis - basis.mean(axis=0)
    coefficients, _, rank, _ = np.linalg.lstsq(basis, target, rcond=1e-8)
    total, spare = (target**2).sum(), len(target) - rank - 1
    if not total or not rank or spare < 2:
        return False
    unexplained = min(((target - basis @ coefficients) ** 2).sum() / total, 1.0)
    strong = 1 - unexplained * (len(target) - 1) / spare > _STRONG
    return bool(strong and special.betainc(spare / 2, rank / 2, unexplained) < chance)
