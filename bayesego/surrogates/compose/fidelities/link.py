"""The model of one fidelity given a lower one, whose posterior has mean m(x) and error e(x).

    h(x) = constant + rho m(x) + a e(x) + delta(x) + g(x, m(x))

With g = 0 and a = rho, this is the model of Kennedy and O'Hagan (2000). Keeping e means that the
two designs need not be nested. g is the nonlinear term of Perdikaris et al. (2017). With both g = 0
and rho = 0, the lower fidelity is uninformative. Tempered sequential Monte Carlo samples which of
these three relations holds, together with the hyperparameters.
"""

from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesego._numerics.correlation import MATERN52, correlation_and_slope
from bayesego._types import Array
from bayesego.sampling.particles import temper
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.compose.fidelities.formula import LinkFormula
from bayesego.surrogates.data import Data
from bayesego.surrogates.formula.expression import Axis, constant, dot, together, total
from bayesego.surrogates.formula.mixture import Components, Point
from bayesego.surrogates.gaussian.solution import jitters
from bayesego.surrogates.joint import joint_paths, total_covariance
from bayesego.surrogates.predictive import Predictive

RELATIONS = ("useless", "linear", "nonlinear")
_CUTS = special.ndtri([0.25, 0.75])  # so that their prior probabilities are 1/4, 1/2 and 1/4
_N_SCALARS, _DRAWS, _MOST_RUNS = 11, 16, 80
_FEW_DRAWS = 12  # the number of draws that represent the lower fidelity
_CONSTANT_SD = 10.0
# g counts as linear if its departure from a plane is under this fraction of the level's scale.
_STRAIGHT = 0.05


class Parameters(NamedTuple):
    """The link's hyperparameters, one row per draw, in the units of the level's response."""

    relation: Array
    rho: Array
    gain: Array  # a
    sd: Array  # of the Matérn part of delta
    slope_sd: Array  # of the linear part of delta
    inverse_scales: Array  # (draw, input)
    bend_sd: Array  # of g
    bend_inverse_scales: Array  # (draw, 2): along x, and along m
    noise_sd: Array


class Points(NamedTuple):
    U: Array
    m: Array  # the low-fidelity mean, centred


def _bend(sd: Array, inverse_scales: Array, a: Points, b: Points) -> Array:
    """The covariance of g."""
    apart = (a.U**2).sum(axis=1)[:, None] + (b.U**2).sum(axis=1) - 2 * a.U @ b.U.T
    distances = np.tensordot(inverse_scales**2, [apart, (a.m[:, None] - b.m) ** 2], 1)
    return sd[:, None, None] ** 2 * np.exp(-distances / 2)


def _factors(K: Array) -> Array:
    """Cholesky factors of a stack of matrices. Only those that fail get a jitter."""
    with suppress(np.linalg.LinAlgError):
        return np.linalg.cholesky(K)

    def factor(matrix: Array) -> Array:
        for share in jitters(0.0):
            with suppress(np.linalg.LinAlgError):
                return np.linalg.cholesky(matrix + share * np.diag(matrix.diagonal()))
        raise AssertionError  # `jitters` raises first

    return np.array([factor(matrix) for matrix in K])


class LinkPosterior(Posterior):
    """`samples["Z"]` holds the parameters' normal scores. The level may have no run at all."""

    def __init__(self, parent: Posterior, data: Data, samples: dict[str, Array]) -> None:
        super().__init__(parent.surrogate, data, samples, parent.seed)
        self.parent, self._below = parent, parent.thinned(int(samples["n_below"]))
        low, y = parent.data.y if len(parent.data.y) > 1 else np.array([0.0, 1.0]), data.y
        self._usual, self._spread = low.mean(), low.std() or 1.0
        self._centre = y.mean() if len(y) else self._usual
        # A few runs may be similar by chance, so also use the lower fidelity's spread if the two
        # are in comparable units.
        own = y.std() if len(y) > 1 else 0.0
        comparable = (
            len(y) < 2
            or abs(self._centre - self._usual) < 10 * (self._spread + own)
            or own > 0.1 * self._spread
        )
        self._unit = max(own, comparable * self._spread * 0.5 ** max(len(y) - 1, 1)) or self._spread

    @classmethod
    def fit(
        cls, parent: Posterior, data: Data, careful: bool, rng: np.random.Generator
    ) -> tuple[dict[str, Array], float]:
        """Sample the link. Return its samples and its log evidence."""
        below = parent if isinstance(parent, cls) else parent.condensed(_FEW_DRAWS)
        known = {"n_below": np.array(below.n_draws)}
        some = cls(parent, data.subset(np.sort(rng.permutation(len(data.y))[:_MOST_RUNS])), known)
        whole = cls(parent, data, known)
        some._unit, some._centre = whole._unit, whole._centre
        dim, n = _N_SCALARS + data.U.shape[1], 600 if careful else 150
        found = temper(
            some._log_likelihood,
            dim,
            n,
            rng,
            rounds=4 if careful else 2,
            last_rounds=8 if careful else 3,
        )
        drawn = whole._parameters(found.Z)
        # A relation that explains almost nothing is counted as no relation.
        shared = np.hypot(drawn.rho * whole._spread, drawn.bend_sd) > 0.15 * whole._unit
        relation = drawn.relation - (drawn.relation == 2) * some._is_straight(drawn)
        chances = np.bincount(relation * shared, minlength=len(RELATIONS)) / n
        kept = {"Z": found.Z[: _DRAWS * (1 + careful)], "chances": chances}
        return known | kept, found.log_evidence

    def _is_straight(self, p: Parameters) -> Array:
        """Mark the draws whose nonlinear term is almost linear in x and m."""
        if not len(self.data.y):
            return np.zeros(len(p.rho), dtype=bool)
        low = self.parent.data.U
        points, (factor, residuals) = (
            self._at(low[:: 1 + len(low) // 200])[0],
            self._factorised(p),
        )
        weights = np.linalg.solve(factor.mT, np.linalg.solve(factor, residuals[..., None]))
        g = (_bend(p.bend_sd, p.bend_inverse_scales, points, self._runs[0]) @ weights)[..., 0].T
        plane = np.column_stack([np.ones(len(g)), points.U, points.m])
        return (g - plane @ np.linalg.lstsq(plane, g, rcond=None)[0]).std(
            axis=0
        ) < _STRAIGHT * self._unit

    def _parameters(self, Z: Array) -> Parameters:
        kind, alike, slope, sd, trend, length, spread, bend, across, along, noise = Z.T[:_N_SCALARS]
        relation, unit, dim = np.searchsorted(_CUTS, kind), self._unit, self.data.U.shape[1]
        # Fidelities of one simulator usually agree in scale, but other sources of data need not.
        rho = np.where(alike > -0.25, 1 + 0.2 * slope, 1.5 * slope * unit / self._spread)
        rho = rho * (relation > 0) * np.where((relation == 2) & (alike < 0.5), 0.3, 1.0)
        reach = np.sqrt(min(dim, 20))
        inverse_scales = np.exp(
            -length[:, None] - 0.6 * np.exp(0.5 * spread)[:, None] * Z[:, _N_SCALARS:]
        ) / (0.4 * reach)
        bend_sd = unit * np.exp(0.7 * bend) * (relation == 2)
        bend_inverse_scales = np.column_stack(
            [np.exp(-across) / (1.5 * reach), np.exp(-0.6 * along) / (2 * self._spread)]
        )
        gain = np.copysign(np.hypot(rho, bend_sd * bend_inverse_scales[:, 1]), rho)
        sizes = unit * np.exp(np.minimum(np.where(relation > 0, -2 + 2 * sd, 0.7 * sd), 3.0))
        noise_sd = unit * np.exp(
            -2.5 + 1.5 * noise if self.surrogate.noise else -10 + 2.5 * np.maximum(noise, -1)
        )
        slope_sd = unit * np.exp(np.minimum(-2 + 2 * trend, 3.0))
        return Parameters(
            relation,
            rho,
            gain,
            sizes,
            slope_sd,
            inverse_scales,
            bend_sd,
            bend_inverse_scales,
            noise_sd,
        )

    def _at(self, U: Array) -> tuple[Points, Array]:
        """Return the points with their low-fidelity mean, and the low-fidelity variance there."""
        mean, sd = self._below.predict_unit(U, False).moments() if len(U) else np.empty((2, 0))
        return Points(U, mean - self._usual), sd**2

    def _prior(self, p: Parameters, a: Points, b: Points, low: Array) -> Array:
        """The prior covariance, of shape (draw, a, b). `low` is the covariance of e."""
        scaled_a, scaled_b = a.U * p.inverse_scales[:, None], b.U * p.inverse_scales[:, None]
        squares = (scaled_a**2).sum(axis=2)[..., None] + (scaled_b**2).sum(axis=2)[:, None]
        K = correlation_and_slope(MATERN52, np.maximum(squares - 2 * scaled_a @ scaled_b.mT, 0.0))[
            0
        ]
        K *= p.sd[:, None, None] ** 2
        K += p.slope_sd[:, None, None] ** 2 * ((a.U - 0.5) @ (b.U - 0.5).T)
        K += p.gain[:, None, None] ** 2 * low + (_CONSTANT_SD * self._unit) ** 2
        if (bent := p.relation == 2).any():
            K[bent] += _bend(p.bend_sd[bent], p.bend_inverse_scales[bent], a, b)
        return K

    @cached_property
    def _runs(self) -> tuple[Points, Array]:
        U = self.data.U
        values, vectors = np.linalg.eigh(self._low_covariance(U, U))
        return self._at(U)[0], (vectors * np.maximum(values, 0.0)) @ vectors.T

    def _low_covariance(self, U: Array, V: Array) -> Array:
        return (
            total_covariance(self._below, U, V) if len(U) and len(V) else np.zeros((len(U), len(V)))
        )

    def _factorised(self, p: Parameters) -> tuple[Array, Array]:
        """Each draw's Cholesky factor for the runs, and their residuals."""
        runs, low = self._runs
        K, known = (
            self._prior(p, runs, runs, low),
            0.0 if self.data.error is None else self.data.error**2,
        )
        own = np.einsum("qii->qi", K)
        own += p.noise_sd[:, None] ** 2 + known + 1e-13 * len(low) * own
        shift = runs.m.mean() if len(low) else 0.0
        return _factors(K), self.data.y - self._centre - p.rho[:, None] * (runs.m - shift)

    def _log_likelihood(self, Z: Array) -> Array:
        factor, residuals = self._factorised(self._parameters(Z))
        scores = np.empty_like(residuals)
        for i in range(residuals.shape[1]):  # NumPy has no batched triangular solve
            known = (factor[:, i, :i] * scores[:, :i]).sum(axis=1)
            scores[:, i] = (residuals[:, i] - known) / factor[:, i, i]
        return -(scores**2).sum(axis=1) / 2 - np.log(np.einsum("qii->qi", factor)).sum(axis=1)

    @cached_property
    def _fitted(self) -> tuple[Parameters, Array, Array]:
        """The draws, their inverse factors, and their whitened residuals."""
        p = self._parameters(self.samples["Z"])
        factor, residuals = self._factorised(p)
        whiten = np.linalg.inv(factor)
        return p, whiten, (whiten @ residuals[..., None])[..., 0]

    def _explained(self, points: Points) -> Array:
        p, whiten, _ = self._fitted
        return whiten @ self._prior(
            p, self._runs[0], points, self._low_covariance(self.data.U, points.U)
        )

    @property
    def n_draws(self) -> int:
        return len(self.samples["Z"])

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        (p, _, residuals), (points, low) = self._fitted, self._at(U)
        explained, seen = self._explained(points), self._runs[0].m
        loc = self._centre + p.rho[:, None] * (points.m - (seen.mean() if len(seen) else 0.0))
        flat = p.sd**2 + p.bend_sd**2 + noise * p.noise_sd**2
        flat = flat + (_CONSTANT_SD * self._unit) ** 2 * bool(len(seen))
        prior = (
            flat[:, None]
            + np.outer(p.gain**2, low)
            + np.outer(p.slope_sd**2, ((U - 0.5) ** 2).sum(axis=1))
        )
        variance = np.maximum(prior - (explained**2).sum(axis=1), 1e-15 * prior)
        return Predictive(loc + (residuals[:, None] @ explained)[:, 0], np.sqrt(variance))

    def covariance_unit(self, U: Array, V: Array) -> Array:
        a, b = self._at(U)[0], self._at(V)[0]
        prior = self._prior(self._fitted[0], a, b, self._low_covariance(U, V))
        prior -= (_CONSTANT_SD * self._unit) ** 2 * (not len(self.data.y))
        return prior - self._explained(a).mT @ self._explained(b)

    def formula(self, u: Point, index: Array, weights: Array) -> list[Components]:
        """`predict_unit` and `covariance_unit` at one point."""
        (p, whiten, residuals), runs = self._fitted, self._runs[0]
        n, p = len(runs.m), Parameters(*(own[index] for own in p))
        axis, row, run = Axis(len(index)), Axis(n), Axis(n)
        link = LinkFormula(self._below, self._usual, u, p, axis)
        loc = self._centre + link.rho * (link.m - (runs.m.mean() if n else 0.0))
        flat = (_CONSTANT_SD * self._unit) ** 2 * bool(n)
        variance = prior = flat + link.variance()
        if n:
            inverse = constant(whiten[index], axis, row, run)
            explained = dot(inverse, flat + link.covariance(*runs, run), run)
            loc = loc + dot(constant(residuals[index], axis, row), explained, row)
            variance = np.maximum(prior - total(explained**2, row), 1e-15 * prior)

        def covariance(V: Array, along: Axis) -> Any:
            found = flat + link.covariance(*(points := self._at(V)[0]), along)
            if not n:
                return found
            there = constant(self._explained(points)[index], axis, row, along)
            return found - dot(there, explained, row)

        loc, scale = together(loc, np.sqrt(variance))
        weight = constant(weights, axis)
        return [Components(axis, np.arange(len(index)), weight, loc, scale, covariance=covariance)]

    def covariance_with(self, U: Array, other: Posterior, V: Array) -> Array:
        """The covariance with another level, which is zero unless that level is an ancestor."""
        both, (p, whiten, _) = np.vstack([U, self.data.U]), self._fitted
        if other is self.parent:
            low = self._low_covariance(both, V)
        elif isinstance(self.parent, LinkPosterior):
            low = self.parent.covariance_with(both, other, V).mean(axis=0)
        else:
            return np.zeros((self.n_draws, len(U), len(V)))
        learnt = self._explained(self._at(U)[0]).mT @ (whiten @ low[len(U) :])
        return p.gain[:, None, None] * (low[: len(U)] - learnt)

    def paths_unit(self, U: Array, index: Array, rng: np.random.Generator) -> Array:
        draws, own = np.unique(index, return_inverse=True)
        return joint_paths(
            self if len(draws) == self.n_draws else self.restricted(draws), U, own, rng
        )

    def restricted(self, index: Array) -> "LinkPosterior":
        return LinkPosterior(self.parent, self.data, self.samples | {"Z": self.samples["Z"][index]})

    def parameters(self) -> dict[str, Array]:
        """rho, the sd of delta and that of the noise, in the units of this level's response."""
        p = self._parameters(self.samples["Z"])
        return {"rho": p.rho[None], "discrepancy_sd": p.sd[None], "noise_sd": p.noise_sd[None]}

    def leave_one_out(self) -> Predictive:
        _, whiten, residuals = self._fitted
        precision = (whiten**2).sum(axis=1)
        errors = (residuals[:, None] @ whiten)[:, 0] / precision
        return Predictive(self.data.y - errors, precision**-0.5)
