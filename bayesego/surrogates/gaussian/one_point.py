"""Many Gaussian processes at a single point.

`Conditional` gives each point one SIMD lane, so a single point wastes the other lanes and pays for
one call per draw. Here the runs or the draws fill the lanes instead. Sums that suffer cancellation
run in the same order as in `Conditional`, so that a point gets the same result alone as in a batch.
"""

from collections.abc import Sequence

import numpy as np

from bayesego._numerics.cholesky import band_start
from bayesego._numerics.compiling import compiled
from bayesego._types import Array
from bayesego.surrogates.formula.expression import Expr, evaluate
from bayesego.surrogates.gaussian.conditional import Conditional


class AtOnePoint:
    """Process q is conditioned on the `rows[q]` of the sites. Arrays have a column for each.

    `inside` marks the processes that contain a point, one for each draw, and `offset` is added to
    their means. A scale is computed only for draws that `need_scale`, in which case each draw must
    be a single process with a constant trend.
    """

    def __init__(
        self,
        fits: Sequence[Conditional],
        rows: Sequence[Array],
        sites: Array,
        need_scale: Array,
        inside: Expr,
        offset: Expr,
    ) -> None:
        self._need_scale, self._trend, self._formulas = need_scale, fits[0].trend, (inside, offset)
        self._covariances = fits[0].kernel.at_one_point([fit.kernel for fit in fits], sites)
        self._alpha = np.zeros((len(sites), len(fits)))
        self._beta = np.empty((len(self._trend.terms), len(fits)))
        for q, fit in enumerate(fits):
            (self._alpha[rows[q], q],), (self._beta[:, q],) = fit.solution.weights()
        if need_scale.any():
            each = [
                (
                    fit.solution.factor,
                    fit.solution.basis,
                    fit.solution.triangle[0],
                    fit.sigma2,
                    fit.least_variance,
                )
                for fit in fits
            ]
            self._solved = [np.stack(own, axis=-1) for own in zip(*each, strict=True)]

    def __call__(self, U: Array) -> tuple[Array, Array]:
        """The mean and the scale of each draw, at the only row of U."""
        (inside,), (offset,) = evaluate(self._formulas, U)
        which = np.flatnonzero(inside) if inside.ndim else slice(None)
        covariances = self._covariances(U, which)
        k, own = covariances[:-1], covariances[-1]
        loc = _sum_of_products(np.ascontiguousarray(self._alpha[:, which]), k)
        for beta, term in zip(self._beta[:, which], self._trend.matrix(U)[0], strict=True):
            loc += beta * term
        if not self._need_scale.any():
            return loc + offset, np.zeros_like(loc)
        factors, basis, (pivot, along), sigma2, least = self._solved
        _solve(factors, k)
        overlap, kriged = np.einsum("kiq,iq->kq", basis, k)
        variance = np.maximum(own - _sum_of_products(k, k), least) + (1 / pivot - overlap) ** 2
        loc = np.where(self._need_scale, kriged + along / pivot, loc)
        return loc + offset, self._need_scale * np.sqrt(sigma2 * variance)


@compiled(fastmath={"contract"})
def _sum_of_products(a: Array, b: Array) -> Array:
    total = np.zeros(a.shape[1])
    for i in range(len(a)):
        for q in range(len(total)):
            total[q] += a[i, q] * b[i, q]
    return total


@compiled(fastmath={"contract"})
def _solve(factors: Array, k: Array) -> None:
    """Multiply each column of k by the inverse of its own factor."""
    for i in range(len(k)):
        row, first = k[i], band_start(i & -4) + (i & 3)
        for j in range(i):
            entries, solved = factors[first + 4 * j], k[j]
            for q in range(len(row)):
                row[q] -= entries[q] * solved[q]
        for q in range(len(row)):
            row[q] *= factors[first + 4 * i, q]
