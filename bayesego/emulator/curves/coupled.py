"""The joint error of outputs that were fitted separately.

Separate fits ignore two properties of the runs. First, the fits' errors are correlated, with a
correlation matrix R. Second, some linear combinations of the outputs are nearly constant for all
inputs. Independent errors put probability on combinations that never occur, so a likelihood that
assumes independence heavily penalises the inputs at which the emulator is uncertain.

The outputs f are therefore given the prior N(m, D R D), where m and D hold the fits' means and
standard deviations, and are conditioned on T (f - centre) ~ N(0, I). T'T is the positive part of
the precision that the Gaussian copula of the runs' outputs adds to independent margins.
Cross-validation decides how far to shrink R and T towards independence.
"""

import dataclasses
import itertools
from typing import Self

import numpy as np

from bayesego._types import Array
from bayesego.emulator.curves.blocks import Block, Linearised, Single
from bayesego.emulator.curves.remainder import Remainder, shared_inverse_lengthscales
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.censoring.wrapper import sides_of

_FOLDS, _LEAST_RUNS, _MOST_RUNS = 5, 10, 400
_SHRINKAGES = (1.0, 0.5, 0.2, 0.05, 0.01)  # of R towards the identity
_STRENGTHS = (0.0, 0.1, 0.3, 0.6, 1.0)  # factors on T
_THINNEST = 1e-8  # the least variance of a combination of standardised outputs
_DF = 5  # of the Student's t that scores held-out runs, so that one outlier cannot decide
_CLEARLY = 2.0  # standard errors by which the score must exceed that of independence


@dataclasses.dataclass(frozen=True, eq=False)
class Dependence:
    """`root` is the symmetric square root of R, and `thin` is T."""

    root: Array
    centre: Array
    thin: Array

    @classmethod
    def fit(cls, Y: Array, scores: Array, shrinkage: float, strength: float) -> Self:
        """Estimate the dependence from the outputs and their standardised leave-one-out errors."""
        identity = np.eye(Y.shape[1])
        unit = scores / (np.linalg.norm(scores, axis=0) + 1e-300)
        correlation = np.where(identity, 1.0, (1 - shrinkage) * unit.T @ unit)
        values, vectors = np.linalg.eigh(correlation)
        root = (vectors * np.sqrt(values)) @ vectors.T
        centre, spread = Y.mean(axis=0), np.where(np.ptp(Y, axis=0) > 0, Y.std(axis=0), np.inf)
        unit = (Y - centre) / spread
        values, vectors = np.linalg.eigh(np.where(identity, 1.0, unit.T @ unit / len(Y)))
        excess = 1 / np.maximum(values[values < 1], _THINNEST) - 1
        return cls(root, centre, strength * (vectors[:, values < 1] * np.sqrt(excess)).T / spread)

    def moments(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        """The joint mean at each point, and a matrix A such that A'A is the covariance."""
        slopes = self.root * sd[:, None]
        seen = slopes @ self.thin.T
        precision = seen @ seen.mT + np.eye(len(self.root))
        # The relative jitter keeps the factorisation from failing where `seen` is huge.
        slopes = np.linalg.solve(
            np.linalg.cholesky(precision * (1 + 1e-13 * np.eye(len(self.root)))), slopes
        )
        gap = (self.centre - mean) @ self.thin.T
        return mean + (slopes.mT @ (slopes @ self.thin.T @ gap[..., None]))[..., 0], slopes

    def log_score(self, Y: Array, mean: Array, sd: Array) -> Array:
        """Each run's log density under a Student's t with these moments, less a constant."""
        mean, slopes = self.moments(mean, sd)
        slopes, misses = slopes / sd[:, None], (Y - mean) / sd
        squares = (np.linalg.solve(slopes.mT, misses[..., None]) ** 2).sum(axis=(1, 2))
        return -np.linalg.slogdet(slopes)[1] - (_DF + Y.shape[1]) / 2 * np.log1p(squares / _DF)


@dataclasses.dataclass(frozen=True, eq=False)
class Coupled:
    """Separately fitted outputs whose errors are dependent."""

    parts: list[Single]
    dependence: Dependence

    @property
    def columns(self) -> Array:
        return np.concatenate([part.columns for part in self.parts])

    @property
    def fits(self) -> list[Posterior]:
        return [part.fits[0] for part in self.parts]

    def linearised(self, U: Array, probes: Array) -> Linearised:
        separate = np.concatenate([part.summary(U, None, False) for part in self.parts], axis=-1)
        mean, slopes = self.dependence.moments(*separate)
        return Linearised(mean @ probes.T, slopes @ probes.T, np.empty((0, len(probes))))


def couple(blocks: list[Block], Y: Array) -> list[Block | Coupled]:
    """The blocks, with the separate outputs joined if that predicts held-out runs clearly better.

    `Y` holds the runs' outputs, with NaN for those that are missing.
    """
    parts = [b for b in blocks if isinstance(b, Single) and _can_join(b, Y[:, b.columns[0]])]
    Y = Y[:, [part.columns[0] for part in parts]]
    rows = np.flatnonzero(~np.isnan(Y).any(axis=1))
    if len(parts) < 2 or len(rows) < _LEAST_RUNS:
        return list(blocks)
    mean, sd = np.full((2, *Y.shape), np.nan)
    for j, part in enumerate(parts):
        seen = ~np.isnan(Y[:, j])
        mean[seen, j], sd[seen, j] = _left_out(part.fits[0])
    rows = rows[np.isfinite(mean + sd)[rows].all(axis=1)]
    sd = np.maximum(sd, 1e-12 * np.nanstd(Y, axis=0))
    if len(rows) < _LEAST_RUNS or not (found := _validated(Y[rows], mean[rows], sd[rows])):
        return list(blocks)
    return [Coupled(parts, found), *(block for block in blocks if block not in parts)]


def _can_join(block: Single, y: Array) -> bool:
    """Whether the output varies, and its fit has an exact value for each run that gave it."""
    seen, fit = y[~np.isnan(y)], block.fits[0]
    return len(seen) == len(fit.data.y) and bool(np.ptp(seen)) and sides_of(fit) is None


def _left_out(fit: Posterior) -> tuple[Array, Array]:
    """Each run's leave-one-out mean and sd, from a fast kriging model if the fit has none."""
    if (closed := fit.leave_one_out()) is not None:
        return closed.moments()
    U, y = fit.data.U, fit.data.y
    centred = (y - y.mean())[:, None]
    errors = Remainder(
        U, centred, shared_inverse_lengthscales(U, centred, np.random.default_rng(0))
    ).errors[:, 0]
    return y - errors, np.full(len(y), np.sqrt(np.mean(errors**2)))


def _validated(Y: Array, mean: Array, sd: Array) -> Dependence | None:
    """The dependence that best predicts held-out runs, or None unless it beats independence."""
    scores, order = (Y - mean) / sd, np.random.default_rng(0).permutation(len(Y))
    options = list(itertools.product(_SHRINKAGES, _STRENGTHS))
    folds = []
    for out in np.array_split(order[:_MOST_RUNS], _FOLDS):
        rest = np.delete(Y, out, axis=0), np.delete(scores, out, axis=0)
        fitted = (Dependence.fit(*rest, *option) for option in options)
        folds.append([each.log_score(Y[out], mean[out], sd[out]) for each in fitted])
    gains = np.hstack(folds)
    gains -= gains[0].copy()
    gain, error = gains.mean(axis=1), gains.std(axis=1, ddof=1) / np.sqrt(gains.shape[1])
    if not (is_clear := gain > _CLEARLY * error).any():
        return None
    return Dependence.fit(Y, scores, *options[np.where(is_clear, gain, 0.0).argmax()])
