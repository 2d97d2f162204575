"""A Gaussian process conditioned on very many sites, in time linear in their number.

The process is split as phi(x)'w + r(x). The features phi are the part that a set of inducing sites
explains. All the sites inform the weights w, treating r as independent between sites (Snelson and
Ghahramani 2006, NIPS 18). The remainder r has a short range, so it is kriged from the sites around
the point's own tile (after Snelson and Ghahramani 2007, AISTATS). The global part averages noise
over all the runs and copes with many inputs, which nearest neighbours alone do not. The local part
interpolates.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from bayesego._numerics.cholesky import cholesky, pivots_of, solve_rows, solve_rows_backward
from bayesego._types import Array
from bayesego.surrogates.gaussian.conditional import Conditional, Interpolants
from bayesego.surrogates.gaussian.kernel import NOISE, VARIANCE, Functions
from bayesego.surrogates.gaussian.solution import jitters
from bayesego.surrogates.gaussian.tiling import Tiling

DENSE_SITES = 3000  # up to this many sites, exact conditioning is as fast
TILED_DRAWS = 8  # draws per chain; with so many runs they are very alike, and each is expensive
_CANDIDATES, _INDUCING = 1000, 600
_CORE, _AROUND = 200, 700  # the sites in a tile, and the sites that it is kriged from
_BLOCK = 1024
_TILES_FOR_SCALE = 12


class _Tile(NamedTuple):
    rows: Array  # the tile's own sites, followed by those around it
    features: Array  # of those sites, with the trend's terms last
    factor: Array  # of the covariance of r and the noise there


# These solves avoid SciPy's LAPACK wrappers, which hold the GIL, so that draws can run on threads.


def _solved(factor: Array, rows: Array, transposed: bool = False) -> Array:
    """Each row times the inverse of a factor, or of its transpose."""
    rows = np.array(rows, order="C")
    if transposed:
        solve_rows_backward(factor, rows)
    else:
        solve_rows(factor, rows, rows.shape[1])
    return rows


def _factor(K: Array, scale: Array) -> Array:
    """The Cholesky factor of K, after adding as much jitter as it needs, relative to `scale`."""
    diagonal = K.diagonal().copy()
    for share in jitters(0.0):
        np.fill_diagonal(K, diagonal + share * scale)
        factor, log_factor = cholesky(K)
        if not math.isnan(log_factor):
            break
    return factor


class Tiled(Conditional):
    """A `Conditional` for many sites. It caches up to `nbytes` of its tiles' factors.

    With `turn=1`, it uses a different set of inducing sites from the default `turn=0`.
    """

    def __init__(self, *given: Any, nbytes: int = 2**27, turn: int = 0, **options: Any) -> None:
        self._room, self._turn, self._tiles = nbytes, turn, dict[int, _Tile]()
        self._given = given, options
        super().__init__(*given, **options)

    @property
    def nbytes(self) -> int:
        return 0  # the caller has already reserved its memory

    def _solve(self, shares: Array, trend_precision: float) -> tuple[float, float]:
        n, own, F = len(self.U), self.kernel.own(self.U), self.trend.matrix(self.U)
        self.jitter = max(self.jitter, 1e-13)
        self._variance, self._level = own[VARIANCE], float(own[VARIANCE].min())
        self.noise = own[NOISE] * shares + self.jitter * own[VARIANCE]
        self._tiling = Tiling(self.kernel.embed(self.U), _CORE, _AROUND)
        self._choose_inducing()
        m, self._kept = len(self._inducing), None
        if 10 * n * m < self._room:
            kept = np.empty((n, m + F.shape[1]))
            for rows, features in self._blocks():
                kept[rows] = features
            self._kept, self._room = kept, self._room - kept.nbytes

        self._scatter, information = np.empty(n), np.zeros((m + F.shape[1],) * 2)
        self._beta = np.linalg.lstsq(F, self.z)[0]
        self._centred, evidence = (self.z - F @ self._beta)[None], np.zeros((1, len(information)))
        for rows, features in self._blocks():
            rest = self._variance[rows] - np.einsum("ij,ij->i", features[:, :m], features[:, :m])
            self._scatter[rows] = np.maximum(rest, 0.0) + self.noise[rows]
            scaled = features / np.sqrt(self._scatter[rows])[:, None]
            information += scaled.T @ scaled
            evidence += self._centred[:, rows] / self._scatter[rows] @ features
        # Without noise the features can imitate the trend, so a weak prior keeps it at its initial
        # fit.
        prior = np.append(np.ones(m), trend_precision + 1e-10 * information.diagonal()[m:])
        information[np.diag_indices_from(information)] += prior
        self._root = _factor(information, information.diagonal().copy())
        self._w = _solved(self._root, _solved(self._root, evidence), True)
        return self._scale() * (n - F.shape[1]), n - F.shape[1]

    def _choose_inducing(self) -> None:
        """Choose inducing sites by pivoted Cholesky, until the remainder is below the noise."""
        n = len(self.U)
        candidates = np.random.default_rng(0).permutation(n)[self._turn :: 2][:_CANDIDATES]
        K = self.kernel.matrix(self.U[candidates], self.U[candidates])
        K[np.diag_indices_from(K)] *= 1 + self.jitter
        enough = max(np.median(self.noise) * 20 / n, 3 * self.jitter * K.diagonal().max())
        _, order, rank, _ = lapack.dpstrf(K.T, min(enough, self._level / 2), lower=1)
        chosen = order[: min(rank, _INDUCING)] - 1
        self._inducing = candidates[chosen]
        self._lower = _factor(K[np.ix_(chosen, chosen)], K.diagonal()[chosen])

    def _scale(self) -> float:
        """An estimate of sigma2 from some of the tiles."""
        squares, count, pivots = 0.0, 0.0, []
        stride = -(-len(self._tiling) // _TILES_FOR_SCALE)
        for tile in map(self._tile, range(0, len(self._tiling), stride)):
            errors = _solved(tile.factor, self._residuals(tile, self._centred, self._w))
            # The weights use up some degrees of freedom, mostly at the inducing sites.
            leverages = (_solved(self._root, tile.features[::8]) ** 2).sum(axis=1)
            squares += float((errors**2).sum())
            count += len(tile.rows) * (1 - np.mean(leverages / self._scatter[tile.rows[::8]]))
            pivots.append(pivots_of(tile.factor, len(tile.rows))[len(tile.rows) // 2 :])
        self._resolved = float(np.median(np.concatenate(pivots)) ** 2)
        return squares / max(count, 1.0)

    def _features(self, U: Array) -> Array:
        features = np.hstack([self.kernel.matrix(U, self.U[self._inducing]), self.trend.matrix(U)])
        solve_rows(self._lower, features, len(self._inducing))
        return features

    def _features_of(self, rows: Array | slice) -> Array:
        return self._features(self.U[rows]) if self._kept is None else self._kept[rows]

    def _blocks(self) -> Iterator[tuple[slice, Array]]:
        for start in range(0, len(self.U), _BLOCK):
            rows = slice(start, start + _BLOCK)
            yield rows, self._features_of(rows)

    def _tile(self, number: int) -> _Tile:
        if number in self._tiles:
            return self._tiles[number]
        rows = self._tiling.around(number)
        features = self._features_of(rows)
        shared = features[:, : len(self._inducing)]
        K = shared @ shared.T
        np.subtract(self.kernel.matrix(self.U[rows], self.U[rows]), K, out=K)
        K[np.diag_indices_from(K)] += self.noise[rows]
        tile = _Tile(rows, features, _factor(K, self._variance[rows]))
        if (size := features.nbytes + tile.factor.nbytes) <= self._room:
            self._tiles[number], self._room = tile, self._room - size
        return tile

    @staticmethod
    def _residuals(tile: _Tile, z: Array, w: Array) -> Array:
        return z[:, tile.rows] - w @ tile.features.T

    def _visit(self, U: Array) -> Iterator[tuple[int, Array]]:
        """Each tile that holds any of U, with those rows."""
        return self._tiling.holding(self.kernel.embed(U))

    def _explain(self, tile: _Tile, U: Array) -> tuple[Array, Array, Array]:
        """Like `Solution.explain`: the mean, and the terms that lower and raise the covariance."""
        m, features = len(self._inducing), self._features(U)
        k = self.kernel.matrix(self.U[tile.rows], U).T - features[:, :m] @ tile.features[:, :m].T
        v = _solved(tile.factor, k)
        weights = _solved(tile.factor, v, True)
        mean = features @ self._w[0] + features[:, m:] @ self._beta
        mean += weights @ self._residuals(tile, self._centred, self._w)[0]
        t = _solved(self._root, features - weights @ tile.features)
        return mean, np.hstack([features[:, :m], v]), t

    def predict(self, U: Array, rows: Array, noise: bool, mean: Array, scale: Array) -> None:
        for number, inside in self._visit(U[rows]):
            tile = self._tile(number)
            for at in np.array_split(rows[inside], -(-len(inside) // _BLOCK)):
                mean[at], v, t = self._explain(tile, U[at])
                rest = self.kernel.own(U[at])[VARIANCE] - np.einsum("ij,ij->i", v, v)
                variance = np.maximum(rest, self.least_variance) + np.einsum("ij,ij->i", t, t)
                scale[at] = np.sqrt(self.sigma2 * (variance + noise * self.run_noise(U[at])))

    def covariance(self, U: Array, V: Array) -> Array:
        """The covariance. Between different tiles, it includes only the global part."""
        both = U if V is U else np.vstack([U, V])
        first = len(both) - len(V)
        matrix, t = np.zeros((len(U), len(V))), np.empty((len(both), self._w.shape[1]))
        for number, rows in self._visit(both):
            _, v, t[rows] = self._explain(self._tile(number), both[rows])
            left, right = rows < len(U), rows >= first
            if left.any() and right.any():
                prior = self.kernel.matrix(both[rows[left]], both[rows[right]])
                matrix[np.ix_(rows[left], rows[right] - first)] = prior - v[left] @ v[right].T
        return self.sigma2 * (matrix + t[: len(U)] @ t[first:].T)

    def mean(self) -> Functions:
        return self._interpolants(self._centred, self._w)

    def _interpolants(self, z: Array, w: Array) -> Functions:
        """The kriging mean for each row of z, given the feature weights w."""
        m, pieces = len(self._inducing), dict[int, Interpolants]()

        def piece(tile: _Tile) -> Interpolants:
            alpha = _solved(tile.factor, _solved(tile.factor, self._residuals(tile, z, w)), True)
            shared = _solved(self._lower, w[:, :m] - alpha @ tile.features[:, :m], True)
            sites = self.U[np.append(self._inducing, tile.rows)]
            weights = np.ascontiguousarray(np.hstack([shared, alpha]))
            runs = self.kernel.bind(sites)
            return Interpolants(self.kernel, runs, self.trend, weights, self._beta + w[:, m:])

        def evaluate(U: Array) -> Array:
            values = np.empty((len(z), len(U)))
            for number, rows in self._visit(U):
                if number not in pieces:
                    pieces[number] = piece(self._tile(number))
                values[:, rows] = pieces[number](U[rows])
            return values

        return evaluate

    def _joint(self, U: Array) -> tuple[Array, Array]:
        return self.mean()(U)[0], self.covariance(U, U) / self.sigma2

    def functions(self, count: int, rng: np.random.Generator) -> Functions:
        sigmas, prior = self.sigmas(count, rng), self.kernel.prior_paths(count, self._resolved, rng)
        misfit = prior(self.U) + np.sqrt(self.noise) * rng.standard_normal((count, len(self.U)))
        z = self._centred - sigmas * misfit
        evidence: Any = sum(z[:, rows] / self._scatter[rows] @ f for rows, f in self._blocks())
        rest = self._interpolants(z, _solved(self._root, _solved(self._root, evidence), True))
        return lambda U: sigmas * prior(U) + rest(U)

    def _left_out(self) -> tuple[Array, Array]:
        """Leave-one-out errors.

        Inducing sites are predicted with a different set of inducing sites.
        """
        given, options = self._given
        other = Tiled(*given, nbytes=0, turn=1, **options)
        found = self._left_out_of(np.delete(np.arange(len(self.U)), self._inducing))
        found[:, self._inducing] = other._left_out_of(self._inducing)[:, self._inducing]
        return found[0], found[1]

    def _left_out_of(self, sites: Array) -> Array:
        """Errors and precisions for all sites, of which those of `sites` are filled in."""
        found = np.full((2, len(self.U)), math.nan)
        for number in np.unique(self._tiling.tile_of[sites]).tolist():
            tile, own = self._tile(number), int((self._tiling.tile_of == number).sum())
            half = _solved(tile.factor, np.eye(own, len(tile.rows)))
            inverse, total = _solved(tile.factor, half, True), (half**2).sum(axis=1)
            through_w = (_solved(self._root, inverse @ tile.features) ** 2).sum(axis=1)
            precision = np.maximum(total - through_w, 0.2 * total)
            errors = inverse @ self._residuals(tile, self._centred, self._w)[0] / precision
            found[:, tile.rows[:own]] = errors, precision
        return found
