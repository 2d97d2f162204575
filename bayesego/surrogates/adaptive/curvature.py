"""The shape of the posterior around a point, for proposals that follow its ridges.

Runs without noise pin some combinations of the parameters far more tightly than any one of them,
and a chain that moves one at a time then creeps. The curvature is the average information of
Gilmour, Thompson and Cullis (1995), Biometrics 51, 1440-1450: with K = C C' and alpha = K^-1 z,
it is V'V / 2 for the columns V_k = C^-1 (dK / dtheta_k) alpha / sigma. It needs one factorisation.
"""

import math

import numpy as np

from bayesego._numerics.cholesky import solve_rows
from bayesego._types import Array
from bayesego.surrogates.adaptive.decoding import Prior, decode
from bayesego.surrogates.adaptive.kernel import AutoKernel
from bayesego.surrogates.adaptive.layout import N_OVERALL, PATCHES, RIDGES, SLANTS, slots, unpack
from bayesego.surrogates.adaptive.likelihood import Runs
from bayesego.surrogates.gaussian.conditional import Conditional
from bayesego.surrogates.gaussian.kernel import NOISE, VARIANCE
from bayesego.surrogates.replicates import DF, SHARE

# A difference must be wide enough to rise above rounding, which C^-1 magnifies, and yet move the
# whitened residuals by no more than this share of their length.
_WIDEST, _MOST_CHANGE = 0.1, 0.3


def condition(model: Array, runs: Runs, jitter: float = 0.0) -> Conditional:
    """A model's process given the runs, on its warped scale, with at least this much jitter."""
    dim = runs.X.shape[1]
    (z, scatter), jitter = runs.pool(model[slots(dim).warp]), max(jitter, runs.jitter)
    return Conditional(AutoKernel(model, dim), runs.X + 0.5, z, scatter=scatter, jitter=jitter)


def principal_axes(prior: Prior, runs: Runs, theta: Array) -> Array:
    """Rows of theta's shape: the axes of a normal approximation, each as long as its sd."""
    local = _Local(prior, runs, theta)
    columns = {k: local.column(k) for k in _smooth_slots(local.model, runs.X.shape[1])}
    columns = {k: v for k, v in columns.items() if v.any() and np.isfinite(v).all()}
    axes = np.zeros((len(columns), len(theta)))
    if columns:
        V, scaling = np.array(list(columns.values())), local.scaling
        V -= np.outer(V @ scaling, scaling) / (scaling @ scaling)  # sigma is integrated out
        information, directions = np.linalg.eigh(V @ V.T / 2)
        axes[:, list(columns)] = (directions / np.sqrt(1 + np.abs(information))).T
    return axes


def _smooth_slots(model: Array, dim: int) -> list[int]:
    """Those that the likelihood may depend on without jumps, as it does not on a step's plane."""
    slot, parts = slots(dim), unpack(model, dim)
    active = parts.inputs.active > 0
    found = [k for k in range(N_OVERALL) if k != slot.rough_matern52]
    for own in slot.inputs[active]:
        found += [own.rate, own.additive_rate, own.stretch]
    for m in np.flatnonzero(parts.features.on):
        own = slot.features[m]
        found += [own.weight, own.width, own.detail, own.noise]
        if RIDGES <= m < PATCHES or m >= SLANTS:
            found += [own.offset, own.curve, *own.direction[active]]
    return [int(k) for k in found]


class _Local:
    """The fit at theta, and how the parameters move its whitened residuals."""

    def __init__(self, prior: Prior, runs: Runs, theta: Array) -> None:
        self.prior, self.runs, self.theta = prior, runs, theta
        self.U, self.dim, self.model = runs.X + 0.5, runs.X.shape[1], self._model(0, 0.0)
        self.z, self.scatter = runs.pool(self.model[slots(self.dim).warp])
        fit = condition(self.model, runs)
        self.solution, self.alpha = fit.solution, fit.solution.weights()[0]
        self.sigma = math.sqrt(fit.squares / fit.n_free) or 1.0
        self.scaling = np.append(fit.solution.basis[-1] / self.sigma, np.sqrt(self.scatter[DF]))

    def _model(self, k: int, step: float) -> Array:
        theta, model = self.theta.copy(), np.empty_like(self.theta)
        theta[k] += step
        decode(self.prior, theta, self.runs.X, model)
        return model

    def _effect(self, model: Array) -> tuple[Array, Array]:
        """K alpha less what the warp does to z, and the log noise of each site."""
        kernel = AutoKernel(model, self.dim)
        own, alpha = kernel.own(self.U), self.alpha
        jitter = self.runs.jitter * own[VARIANCE]
        product = kernel.multiply(kernel.bind(self.U), alpha, self.U)[0]
        product += (own[NOISE] * self.scatter[SHARE] + jitter) * alpha[0]
        warp = slots(self.dim).warp
        if model[warp] != self.model[warp]:
            product -= math.sqrt(2) * (self.runs.pool(model[warp])[0] - self.z)
        return product, np.log(own[NOISE] + jitter)

    def column(self, k: int) -> Array:
        """V_k, by central differences. Zeros if slot k has no effect, or is at its cutoff."""
        step, column = _WIDEST, np.zeros(len(self.scaling))
        for _ in range(4):
            up, down = self._model(k, step), self._model(k, -step)
            if (up == down).all():
                break
            if ((up == 0) != (down == 0)).any():
                step /= 8
                continue
            moved, log_noise = np.subtract(self._effect(up), self._effect(down)) / (2 * step)
            moved = moved[None].copy()
            solve_rows(self.solution.factor, moved, len(self.U))
            mean = self.solution.basis[0]
            moved = (moved[0] - (moved[0] @ mean) * mean) / self.sigma
            column = np.append(moved, np.sqrt(self.scatter[DF]) * log_noise)
            change = step * np.linalg.norm(column) / np.linalg.norm(self.scaling)
            if not change > _MOST_CHANGE:
                break
            step *= max(0.5 * _MOST_CHANGE / change, 0.03)
        return column
