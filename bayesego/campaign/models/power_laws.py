"""Whether an output is simpler in the logarithms of the inputs, as a power law is.

Masses, stresses and flows are sums of products of powers. In logarithms they are nearly linear, and
a few runs determine them. Fitting the surrogate on both scales would double an iteration's cost, so
the scales are compared by the marginal likelihood of a few fixed Gaussian processes.
"""

from collections.abc import Iterable

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from bayesego._types import Array
from bayesego.emulator.dataset import Dataset
from bayesego.space import Integer, Real, Space
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.compose.log_inputs import LogInputs, on_log_scale
from bayesego.surrogates.compose.transformed import transforms_in, with_transform

# Over a narrower range a logarithm is all but linear. Over a wider one, most of its scale would
# hold no run.
_RATIOS = (1.5, 1e6)
_MOST_RUNS = 100  # after these the choice is settled
_CLEAR = 2.0  # a difference in log evidence that is not taken for chance
# The output may be warped by a shifted logarithm. The shifts are in units of its lower quartile.
_SHIFTS = np.exp(np.linspace(-4, 5, 12))
# Beside a linear trend, the weights of a quadratic and of a smooth remainder.
_WEIGHTS = ((1e-4, 1e-6), (1e-1, 1e-5), (1e-2, 1e-2), (1.0, 1.0))


def on_simpler_scale(surrogate: Surrogate, dataset: Dataset, limits: Iterable[float]) -> Surrogate:
    """The surrogate, fitted to the logarithms of the positive inputs if the runs favour that.

    The output's own logarithm is then taken too, if that is favoured and exists at its `limits`.
    """
    U, y, ratios = dataset.U[:_MOST_RUNS], dataset.y[:_MOST_RUNS], _bound_ratios(dataset.space)
    if ratios.max() == 1 or not np.ptp(y):
        return surrogate
    signs = np.sign([*dataset.y, *limits])
    has_log = len(set(signs)) == 1 and not transforms_in(surrogate)
    Z, log_jacobians = _warps(y, has_log)
    plain, logged = (_log_evidence(V, Z) + log_jacobians for V in (U, on_log_scale(U, ratios)))
    if not logged.max() > plain.max() + _CLEAR:
        return surrogate
    model = LogInputs(surrogate=surrogate, ratios=tuple(ratios))
    if has_log and logged[-1] > max(logged[0], logged.max() - _CLEAR):
        return with_transform(model, "log" if signs[0] > 0 else "neglog")
    return model


def _bound_ratios(space: Space) -> Array:
    """For each column, the upper bound over the lower, or 1 if a logarithm does not apply."""
    ratios = np.ones(space.dim)
    for name, input_ in space.inputs.items():
        if isinstance(input_, Real | Integer) and not input_.log and input_.low > 0:
            ratios[space.columns[name]] = input_.high / input_.low
    return np.where(ratios < _RATIOS[0], 1.0, np.minimum(ratios, _RATIOS[1]))


def _warps(y: Array, has_log: bool) -> tuple[Array, Array]:
    """A column for each warp of y, and its log Jacobian. y itself is first, and ln |y| last."""
    shares = (y - y.min())[:, None] / np.ptp(y)
    tails = [side + _SHIFTS * np.quantile(side[side > 0], 0.25) for side in (shares, 1 - shares)]
    logs = np.log(np.hstack(tails + [np.abs(y)[:, None] / np.ptp(y)] * has_log))
    Z = np.hstack([shares, logs])
    return Z - Z.mean(axis=0), np.append(0.0, -logs.sum(axis=0))


def _log_evidence(U: Array, Z: Array) -> Array:
    """Of each column of Z, under its best kernel. The overall variance is profiled out."""
    (n, dim), V = U.shape, 2 * (U - U.mean(axis=0))
    linear = V @ V.T / dim
    remainder = np.exp(-2 * cdist(V, V, "sqeuclidean") / dim) + 1e-3 * np.eye(n)
    rows = []
    for quadratic, rest in _WEIGHTS:
        factor = linalg.cholesky(1 + linear + quadratic * linear**2 + rest * remainder, lower=True)
        squares = (linalg.solve_triangular(factor, Z, lower=True) ** 2).sum(axis=0)
        rows.append(-n / 2 * np.log(squares) - np.log(np.diag(factor)).sum())
    return np.max(rows, axis=0)
