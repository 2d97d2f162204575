"""The blocks of an emulator. Each fits some of the outputs, independently of the other blocks."""

import dataclasses
from collections.abc import Callable, Collection, Iterator
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.emulator.curves.bases import Basis
from bayesego.emulator.curves.gaps import completed
from bayesego.emulator.curves.remainder import MOST_RUNS, Remainder, shared_inverse_lengthscales
from bayesego.emulator.dataset import Outputs
from bayesego.errors import InputError
from bayesego.space.sampling import sobol_sequence
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.data import InCube
from bayesego.surrogates.differences import differentiate, slope_sd
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.predictor import BLOCK_CELLS

_MOST_SEPARATE = 16  # with more scalar outputs than this, they share a basis
_MOST_FITTED, _MAJOR = 8, 3  # the weights that get a surrogate, and those that get its full effort
_ENOUGH = 1e-7  # the share of the variance that may be left to the remainder
# The (alignment, bent) options to try.
_FORMS = [(0.0, True), (0.3, True), (0.3, False), (0.6, False), (0.85, False)]
_ALIGNABLE = (16, 2000)  # the fewest and the most values in a curve
_CLEARLY = 0.97  # another basis must reduce the plain basis's error to this share
_JUDGED_RUNS, _FOLDS = 250, 4
_LEFTOVER_RANK = 24
SAMPLES = 256
_STEP = 1e-5  # the finite difference, in the unit cube


class Fitter(Protocol):
    """Fits the surrogate in the unit cube. A `minor` fit may use a lower effort."""

    def __call__(
        self, name: str, U: Array, y: Array, error: Array | None, minor: bool
    ) -> Posterior: ...


class Linearised(NamedTuple):
    """outputs = mean + (scores of the weights) @ slopes + (standard normals) @ leftover.

    A weight's score is its error divided by its sd. The fitted weights' scores come first.
    """

    mean: Array  # (point, probe)
    slopes: Array  # (point, weight, probe)
    leftover: Array  # (any, probe)


@dataclasses.dataclass(frozen=True, eq=False)
class Single:
    """One output with a fit of its own."""

    columns: Array
    fits: list[Posterior]

    def summary(self, U: Array, level: float | None, noise: bool) -> Array:
        """The mean, the sd and, given a level, the interval's ends: (2 or 4, point, output)."""

        def of(p: Predictive) -> Array:
            return np.vstack([p.moments(), *([] if level is None else [p.interval(level)])])

        return self.reduce(U, of, noise)

    def mean(self, U: Array) -> Array:
        return self.fits[0].mean(InCube(U))[:, None]

    def reduce(self, U: Array, summary: Callable[[Predictive], Array], noise: bool) -> Array:
        """A summary of each output's distribution: (..., point, output)."""
        return self.fits[0].reduce(InCube(U), summary, noise=noise)[..., None]

    def paths(self, U: Array, n: int, rng: np.random.Generator) -> Iterator[Array]:
        return iter(self.fits[0].draws(InCube(U), n, rng=rng)[..., None])

    def samples(self, U: Array, n: int, noise: bool = False) -> Array:
        mean, sd = self.summary(U, None, noise)
        return mean + normal_scores(n, 1)[..., None] * sd

    def linearised(self, U: Array, probes: Array) -> Linearised:
        mean, sd = self.summary(U, None, False) @ probes.T
        return Linearised(mean, sd[:, None], np.empty((0, len(probes))))

    def thinned(self, n_draws: int) -> Self:
        return dataclasses.replace(self, fits=[self.fits[0].condensed(n_draws)])


@dataclasses.dataclass(frozen=True, eq=False)
class Reduced:
    """Outputs represented by weights on a basis.

    The leading weights have `fits`, and the others are modelled by the `remainder`. The truncation
    error of the basis has the mean `bias` and the covariance `leftover.T @ leftover`.
    """

    columns: Array
    fits: list[Posterior]
    basis: Basis
    runs: Array  # the runs that the remainder is fitted to, with their `minor` weights
    minor: Array
    rates: Array  # the remainder's inverse length scales
    bias: Array
    leftover: Array

    @cached_property
    def remainder(self) -> Remainder:
        return Remainder(self.runs, self.minor, self.rates)

    def is_rough(self, noise: bool) -> bool:
        """Whether unexplained variation is predicted. For noisy runs, it counts as noise."""
        return noise or not self.fits[0].surrogate.noise

    def _weights(self, U: Array, noise: bool) -> tuple[Array, Array]:
        major = [
            fit.reduce(InCube(U), lambda p: np.stack(p.moments()), noise=noise) for fit in self.fits
        ]
        mean, sd = np.concatenate([np.stack(major, axis=-1), self._minor(U, noise)], axis=-1)
        return mean, sd

    def _minor(self, U: Array, noise: bool) -> Array:
        rough, pieces = self.is_rough(noise), np.array_split(U, len(U) // 2000 + 1)
        return np.hstack([self.remainder.moments(V, rough) for V in pieces])

    def _around(self, mean: Array, sd: Array, n: int, noise: bool) -> Array:
        """Samples of the outputs, as (n, point, output). Every point uses the same scores."""
        scores = normal_scores(n, mean.shape[1] + len(self.leftover))
        scores, rest = np.split(scores, [mean.shape[1]], axis=1)
        extra = self.bias + self.is_rough(noise) * rest @ self.leftover
        return self.basis.decode(mean + scores[:, None] * sd) + extra[:, None]

    def samples(self, U: Array, n: int, noise: bool = False) -> Array:
        return self._around(*self._weights(U, noise), n, noise)

    def mean(self, U: Array) -> Array:
        return self.summary(U, None, False)[0]

    def reduce(self, U: Array, summary: Callable[[Predictive], Array], noise: bool) -> Array:
        """Summarise each output: as a normal if the basis is linear, and otherwise by samples."""
        cells = len(U) * len(self.basis.centre) * (1 if self.basis.is_linear else SAMPLES)
        parts = []
        for V in np.array_split(U, max(min(cells // BLOCK_CELLS + 1, len(U)), 1)):
            if self.basis.is_linear:
                moments = np.moveaxis(self.summary(V, None, noise), -1, 0)
                each = [Predictive(mean[None], sd[None]) for mean, sd in moments]
            else:
                each = list(map(Predictive, np.moveaxis(self.samples(V, SAMPLES, noise), -1, 0)))
            parts.append(np.stack([summary(predictive) for predictive in each], axis=-1))
        return np.concatenate(parts, axis=-2)

    def describe(self, what: str) -> str:
        aligned = ", after moving fronts are aligned" * bool(self.basis.alignment)
        return (
            f"The {len(self.columns)} {what} are represented by {len(self.basis.vectors)} "
            f"principal component(s){aligned}; the surrogate is fitted to {len(self.fits)} of "
            "them."
        )

    def summary(self, U: Array, level: float | None, noise: bool) -> Array:
        means, sds = self._weights(U, noise)
        tails = np.empty(0) if level is None else np.array([1 - level, 1 + level]) / 2
        if self.basis.is_linear:
            mean = self.basis.decode(means) + self.bias
            rest = self.is_rough(noise) * (self.leftover**2).sum(axis=0)
            sd = np.sqrt(sds**2 @ self.basis.vectors**2 + rest)
            return np.stack([mean, sd, *(mean + z * sd for z in special.ndtri(tails))])
        size, parts = max(BLOCK_CELLS // (SAMPLES * len(self.basis.centre)), 1), []
        for i in range(0, max(len(U), 1), size):
            Y = self._around(means[i : i + size], sds[i : i + size], SAMPLES, noise)
            parts.append(np.stack([Y.mean(axis=0), Y.std(axis=0), *np.quantile(Y, tails, axis=0)]))
        return np.concatenate(parts, axis=1)

    def paths(self, U: Array, n: int, rng: np.random.Generator) -> Iterator[Array]:
        """Yield sample paths. The remainder's small errors are treated as independent."""
        major = np.stack([fit.draws(InCube(U), n, rng=rng) for fit in self.fits], axis=-1)
        rough, (mean, sd) = self.is_rough(False), self._minor(U, False)
        for weights in major:
            minor = mean + sd * rng.standard_normal(sd.shape)
            rest = rough * rng.standard_normal((len(U), len(self.leftover))) @ self.leftover
            yield self.basis.decode(np.hstack([weights, minor])) + self.bias + rest

    def linearised(self, U: Array, probes: Array) -> Linearised:
        """Linearise the quantities `probes @ outputs`, where each row of `probes` defines one."""
        mean, sd = self._weights(U, False)
        leftover = self.is_rough(False) * self.leftover @ probes.T
        if self.basis.is_linear:
            vectors = self.basis.vectors @ probes.T
            centre = mean @ vectors + (self.basis.centre + self.bias) @ probes.T
            return Linearised(centre, sd[..., None] * vectors, leftover)
        size, parts = max(BLOCK_CELLS // self.basis.vectors.size, 1), []
        for i in range(0, len(U), size):
            centre, slopes = self.basis.linearise(mean[i : i + size], sd[i : i + size])
            parts.append(np.concatenate([(centre + self.bias)[:, None], slopes], axis=1) @ probes.T)
        both = np.concatenate(parts)
        return Linearised(both[:, 0], both[:, 1:], leftover)

    def slope_sd(self, U: Array, columns: Array, read: Callable[[Array], Array]) -> Array:
        """The sd of the derivative of what `read` takes from the outputs: (point, column, ...).

        Each weight is drawn together with its slope, and the slopes are carried through the basis.
        """
        mean, sd = self._weights(U, False)
        both = differentiate(lambda V: np.hstack(self._weights(V, False)), U, columns).local
        slopes, sd_slopes = np.split(both, 2, axis=2)
        major = np.stack([slope_sd(fit, U, columns) for fit in self.fits], axis=2)
        total = np.concatenate([major, self.remainder.slope_sd(U, columns)], axis=2)
        is_finite = np.isfinite(total).all(axis=2)
        shared = np.clip(sd_slopes, -total, total)  # the part that goes with the weight's own error
        own = np.sqrt(np.where(is_finite[..., None], total**2 - shared**2, 0.0))
        scores = normal_scores(SAMPLES, 2 * mean.shape[1])
        first, second = scores[:, ::2], scores[:, 1::2]
        found = []
        for i, j in np.ndindex(is_finite.shape):
            weights = mean[i] + sd[i] * first
            move = _STEP * (slopes[i, j] + shared[i, j] * first + own[i, j] * second)
            up, down = (read(self.basis.decode(weights + k * move) + self.bias) for k in (1, -1))
            found.append(np.where(is_finite[i, j], (up - down).std(axis=0) / (2 * _STEP), np.inf))
        return np.reshape(found, is_finite.shape + found[0].shape)

    def thinned(self, n_draws: int) -> Self:
        few = dataclasses.replace(self, fits=[fit.condensed(n_draws) for fit in self.fits])
        vars(few)["remainder"] = self.remainder
        return few


Block = Single | Reduced


def lone_columns(outputs: Outputs, apart: Collection[str]) -> list[int]:
    """The outputs that are fitted separately: the scalars, or if they are many, those `apart`."""
    lone = np.flatnonzero(np.isnan(outputs.positions)).tolist()
    return lone if len(lone) <= _MOST_SEPARATE else [j for j in lone if outputs.names[j] in apart]


def fit_blocks(
    U: Array,
    outputs: Outputs,
    errors: Array | None,
    fit: Fitter,
    fit_weight: Fitter,
    transform: str | None,
    rng: np.random.Generator,
    apart: Collection[str] = (),
) -> list[Block]:
    """Fit a block to each curve and each scalar output. Very many scalars share one block."""
    seen = ~np.isnan(outputs.Y)
    if (counts := seen.sum(axis=0)).min() < 2:
        raise InputError(
            f"A fit needs at least 2 runs with a value of {outputs.names[counts.argmin()]}, and "
            f"there are {counts.min()}. Add runs, or leave out that output."
        )
    lone, blocks = lone_columns(outputs, apart), list[Block]()
    for j in lone:
        rows, error = seen[:, j], None if errors is None else errors[seen[:, j], j]
        known = error if error is not None and error.any() else None
        posterior = fit(
            outputs.names[j], U[rows], outputs.Y[rows, j], known, len(lone) > _MOST_FITTED
        )
        blocks.append(Single(np.array([j]), [posterior]))
    groups = [(name, curve.columns, True) for name, curve in outputs.curves.items()]
    if len(others := np.setdiff1d(np.flatnonzero(np.isnan(outputs.positions)), lone)):
        groups.append(("the outputs", others, False))
    for name, columns, is_curve in groups:
        if errors is not None and errors[:, columns].any():
            raise InputError(
                f"Known errors cannot be used for {name}, whose values are fitted together by "
                "principal components. Leave out the errors, and allow for noise instead."
            )
        rows = np.flatnonzero(seen[:, columns].any(axis=1))
        Y = outputs.Y[np.ix_(rows, columns)]
        blocks.append(_reduce(name, columns, U[rows], Y, is_curve, fit_weight, transform, rng))
    return blocks


def _reduce(
    name: str,
    columns: Array,
    U: Array,
    Y: Array,
    is_curve: bool,
    fit: Fitter,
    transform: str | None,
    rng: np.random.Generator,
) -> Reduced:
    spread = np.nanstd(np.log(np.abs(Y)) if transform else Y, axis=0)
    scale = np.ones(len(columns)) if is_curve else np.where(spread > 0, spread, 1.0)
    incomplete = np.isnan(Y).any(axis=1)
    filled, plausible = completed(Y, np.nanstd(Y, axis=0) + 1e-300 if transform else scale, rng)
    Y = np.clip(filled, np.nanmin(Y), np.nanmax(Y)) if transform else filled
    basis = Basis.fit(Y, scale, transform)
    rates = shared_inverse_lengthscales(U, basis.encode(Y), rng)
    if is_curve and _ALIGNABLE[0] <= len(columns) <= _ALIGNABLE[1]:
        basis = _best_basis(basis, U, Y, rates, rng)
    weights = basis.encode(Y)
    weight_errors = np.zeros_like(weights)
    if incomplete.any():
        weight_errors[incomplete] = np.std([basis.encode(each) for each in plausible], axis=0)
    left = weights.var(axis=0)[::-1].cumsum()[::-1]
    most = min(max(len(U) // 6, _MAJOR), _MOST_FITTED)
    n_fitted = int(np.clip((left > _ENOUGH * left[0]).sum(), 1, most))
    fits = [
        fit(
            f"{name}, weight {k + 1}",
            U,
            w,
            weight_errors[:, k] if weight_errors.any() else None,
            k >= _MAJOR,
        )
        for k, w in enumerate(weights.T[:n_fitted])
    ]
    rows = np.lexsort([rng.random(len(U)), incomplete])[:MOST_RUNS]
    bias = (Y[rows] - basis.decode(weights[rows])).mean(axis=0)
    missed = _missed(basis, Y[rows], scale) - bias
    _, sizes, vectors = np.linalg.svd(missed, full_matrices=False)
    # Only the leading vectors are kept, so they are scaled to each output's whole variance.
    leftover = sizes[:_LEFTOVER_RANK, None] * vectors[:_LEFTOVER_RANK]
    leftover *= np.sqrt((missed**2).mean(axis=0) / np.maximum((leftover**2).sum(axis=0), 1e-300))
    minor = weights[rows, n_fitted:]
    return Reduced(columns, fits, basis, U[rows], minor, rates, bias, leftover)


def _missed(basis: Basis, Y: Array, scale: Array) -> Array:
    """The basis's truncation error on held-out runs. On a few training runs it would be zero."""
    if not 2 * _FOLDS <= len(Y) <= _JUDGED_RUNS:
        return Y - basis.decode(basis.encode(Y))
    missed = np.empty_like(Y)
    for k in range(_FOLDS):
        out = np.arange(len(Y)) % _FOLDS == k
        other = Basis.fit(Y[~out], scale, basis.transform, basis.alignment, bool(len(basis.knots)))
        other = dataclasses.replace(other, extremes=basis.extremes)
        missed[out] = Y[out] - other.decode(other.encode(Y[out]))
    return missed


def _best_basis(plain: Basis, U: Array, Y: Array, rates: Array, rng: np.random.Generator) -> Basis:
    """The basis with which a fast kriging model best predicts left-out runs."""
    rows = rng.permutation(len(U))[:_JUDGED_RUNS]

    def error(basis: Basis) -> float:
        weights = basis.encode(Y[rows])
        predicted = basis.decode(weights - Remainder(U[rows], weights, rates).errors)
        return float(np.linalg.norm(predicted - Y[rows], axis=1).mean())

    others = [Basis.fit(Y, np.ones(1), plain.transform, *form) for form in _FORMS]
    return [plain, *others][np.argmin([_CLEARLY * error(plain), *map(error, others)])]


def normal_scores(n: int, dim: int) -> Array:
    """Fixed, well spread standard normal numbers, each column with mean 0 and variance 1."""
    half = special.ndtri(sobol_sequence(n // 2, dim, 0))
    return np.vstack([half, -half]) / np.sqrt((half**2).mean(axis=0))
