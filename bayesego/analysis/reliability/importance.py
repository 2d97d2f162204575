"""Each input's share in deciding whether a system fails."""

import numpy as np

from bayesego._types import Array
from bayesego.analysis.reliability.system import System
from bayesego.space.factors import Discrete

_WIDTH = 0.25  # of the smoothing, in standard deviations
_PAIRS = 32


def importance(system: System, Z: Array, rng: np.random.Generator) -> Array:
    """The squared normal of the limit surface, averaged over the surface near the points Z.

    For a plane, these are the importance factors of the first-order reliability method, whichever
    side the median inputs are on. The normal is taken in each input's own score (Der Kiureghian's
    gamma), so an inactive input has no share even if it is correlated with an active one. It is
    computed as the gradient of the smoothed probability of failure, which also exists for
    discontinuities and discrete inputs. The result is NaN if no point is near the surface.
    """
    dim = system.dim
    correlation = np.eye(dim) if system.spread is None else system.spread.correlation
    to_independent = np.linalg.inv(np.linalg.cholesky(correlation)).T

    def gradients() -> Array:
        # Orthogonal steps keep one input's effect from leaking into another's estimate.
        steps = np.linalg.qr(rng.standard_normal((len(Z), max(_PAIRS, 2 * dim), dim)))[0]
        moves = _WIDTH * np.sqrt(steps.shape[1]) * steps @ to_independent
        ahead, behind = (
            system.chance((Z[:, None] + sign * moves).reshape(-1, dim)) for sign in (1, -1)
        )
        return np.einsum("pk,pkj->pj", (ahead - behind).reshape(len(Z), -1), steps)

    # The product of two independent estimates has none of the bias of one estimate's square.
    squares = (gradients() * gradients()).sum(axis=0).clip(0)
    for factor in system.spread.factors.values() if system.spread else ():
        if isinstance(factor, Discrete) and len(factor.names) > 1:
            places, shares = _within_rows(system, factor.names, Z, rng)
            squares[places] = squares[places].sum() * shares
    return squares / squares.sum() if squares.sum() > 1e-6 else np.full(dim, np.nan)


def _within_rows(
    system: System, names: list[str], Z: Array, rng: np.random.Generator
) -> tuple[list[int], Array]:
    """Divide one score's share among inputs drawn as a row, by the effect of redrawing each."""
    assert system.spread is not None
    space, V = system.spread.space, system.coded(Z)
    redrawn, before = system.coded(rng.standard_normal(Z.shape)), system.chance_at(V)
    changes = np.zeros(len(names))
    for k, name in enumerate(names):
        changed = V.copy()
        changed[:, space.columns[name]] = redrawn[:, space.columns[name]]
        changes[k] = np.mean((system.chance_at(changed) - before) ** 2)
    return [space.names.index(name) for name in names], changes / (changes.sum() or 1.0)
