"""A wrapper for runs that come with gradients.

Each derivative becomes an extra run, a small finite difference away along its input. This is the
indirect form of gradient-enhanced kriging (Chung and Alonso 2002, AIAA paper 2002-0317). It needs
no derivatives of a kernel, so every Gaussian surrogate keeps its discontinuities, warps and trees.
"""

import dataclasses
import warnings
from typing import ClassVar

import numpy as np
from scipy.spatial import KDTree

from bayesego.errors import InputError
from bayesego.surrogates.abilities import PredictsRuns, RunLikelihood
from bayesego.surrogates.base import Posterior, Surrogate, name_of
from bayesego.surrogates.compose.wrapper import WrappedPosterior, Wrapper
from bayesego.surrogates.data import Data

# The finite difference, in the unit cube. Curvature biases a larger one, and jitter swamps a
# smaller.
STEP = 1e-3
_LEAST_PAIRS, _MOST_FACTOR = 8, 4.0


class GradientPosterior(WrappedPosterior):
    """`data` holds the real runs. `inner` is fitted to those and to their finite differences."""

    # A run that is left out would still be known from its finite differences.
    lacks = (PredictsRuns, RunLikelihood)

    def leave_one_out(self) -> None:
        return None

    def describe(self) -> str:
        n = int(np.isfinite(self.data.slopes).any(axis=1).sum())  # type: ignore[arg-type]
        return f"With the gradients of {n} runs, each derivative as a run: {self.inner.describe()}"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Gradients(Wrapper, kind="gradients"):
    """A surrogate that is fitted to the runs and to their `slopes`."""

    posterior_class: ClassVar[type[Posterior]] = GradientPosterior

    def inner_data(self, data: Data) -> Data:
        return with_finite_differences(data)

    def around(self, core: Surrogate) -> Surrogate:
        """Wrap `core` without this wrapper, because gradients belong to particular runs."""
        return self.surrogate.around(core)

    def check(self, data: Data) -> None:
        super().check(data)
        if data.slopes is None:
            raise InputError("None of these runs has a gradient. Fit the surrogate itself.")
        if reason := obstacle(self.surrogate, data.error is not None):
            raise InputError(f"{reason} Change that, or leave the gradients out.")
        if (n := len(with_finite_differences(data).y)) > self.max_rows:
            raise InputError(
                f"With their derivatives the runs count as {n:,}, over the limit of "
                f"{self.max_rows:,} for {name_of(self)}. Use fewer runs, or auto."
            )
        _check_against_runs(data)


def obstacle(surrogate: Surrogate, noisy: bool) -> str | None:
    """Return the reason why gradients cannot be used, or None if they can."""
    if not surrogate.takes_gradients:
        return "Gradients need the surrogate auto, gp, treed_gp or kriging."
    return "Gradients need a response without noise." if noisy or surrogate.noise else None


def with_finite_differences(data: Data) -> Data:
    """Insert each run's finite differences directly after it, so that new runs stay last."""
    assert data.slopes is not None
    n, dim = data.U.shape
    # Move y away from zero, because a transform needs y to keep its sign.
    steps = np.where(data.slopes * np.sign(data.y)[:, None] < 0, -STEP, STEP)
    U = data.U[:, None] + np.vstack([np.zeros(dim), np.eye(dim)]) * steps[:, None]
    y = data.y[:, None] + np.column_stack([np.zeros(n), steps * data.slopes])
    known = np.isfinite(y)
    return dataclasses.replace(
        data, X=data.from_unit(U[known]), y=y[known], slopes=None, extent=None
    )


def _check_against_runs(data: Data) -> None:
    """Warn if the gradients disagree in scale with the differences between neighbouring runs."""
    assert data.slopes is not None
    _, nearest = KDTree(data.U).query(data.U, k=range(2, min(len(data.y), 4) + 1))
    pairs = np.column_stack([np.arange(len(nearest)).repeat(nearest.shape[1]), nearest.ravel()])
    i, j = np.unique(np.sort(pairs, axis=1), axis=0).T
    gaps = data.U[j] - data.U[i]
    expected = np.where(gaps != 0, (data.slopes[i] + data.slopes[j]) / 2 * gaps, 0.0).sum(axis=1)
    seen = data.y[j] - data.y[i]
    usable = np.isfinite(expected) & (expected != 0) & (seen != 0)
    if usable.sum() < _LEAST_PAIRS:
        return
    low, middle, high = np.quantile(expected[usable] / seen[usable], [0.2, 0.5, 0.8])
    agree = low * high > 0 and max(low / high, high / low) < _MOST_FACTOR
    if agree and not 1 / _MOST_FACTOR < middle < _MOST_FACTOR:
        warnings.warn(
            f"The gradients are about {middle:.2g} times what the changes between runs imply. "
            "Check their sign and units: each is the response's change per unit of its input.",
            stacklevel=6,
        )
