"""Drawing the unknown values of censored runs from a Tobit model.

The model is a Gaussian process with a Matérn 5/2 kernel and a nugget, on the scale of the response
or of its logarithm. Its hyperparameters are estimated by stochastic EM, which alternates between
two moves: draw the censored values given the exact ones and the bounds, and then refit kriging to
the completed runs.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from bayesego._numerics.correlation import MATERN52, correlation_and_slope
from bayesego._types import Array
from bayesego.sampling.truncated import truncated_normal
from bayesego.surrogates.compose.stack import is_recent
from bayesego.surrogates.data import Data
from bayesego.surrogates.kriging import Kriging
from bayesego.surrogates.transforms import applicable, standardise, warp_for

_MODEL = Kriging(correlation="matern52", method="reml", noise=True, n_starts=2)
_COLD_ITERATIONS, _WARM_ITERATIONS = 10, 1
_ESTIMATED_ON, _DRAWN_TOGETHER = 150, 1500  # the most runs in each of the two tasks
_BURN_IN, _JITTER = 3, 1e-9
_LEAST_RATIO = 3.0  # over a narrower range of responses, a logarithm is nearly linear


class Intervals(NamedTuple):
    """Runs whose responses lie between `low` and `high`, which are equal for an exact run."""

    data: Data
    low: Array
    high: Array

    def subset(self, rows: Array) -> "Intervals":
        return Intervals(self.data.subset(rows), self.low[rows], self.high[rows])

    def completed(self, y: Array) -> "Intervals":
        return self._replace(data=replace(self.data, y=y))


def impute(
    runs: Intervals, n: int, must_log: bool, rng: np.random.Generator, state: Mapping[str, Array]
) -> tuple[Array, dict[str, Array]]:
    """Draw `n` completions of the responses, as (n, n_runs), and give a state for a warm start.

    Args:
        runs: Their `data.y` holds the bound of each censored run.
        n: The number of completions.
        must_log: Whether to use the log scale wherever it is defined. Otherwise the scale that
            predicts the exact runs better is used.
        rng: The source of randomness.
        state: What an earlier call returned, or an empty mapping.
    """
    y, n_runs = runs.data.y, len(runs.low)
    if not np.ptp(y):  # nothing shows how far beyond its bound a result might be
        return np.tile(y, (n, 1)), {}
    scales = [False]
    if len(applicable(y)) > 1 and (must_log or np.ptp(np.log(np.abs(y))) > np.log(_LEAST_RATIO)):
        scales = [True] if must_log else [False, True]
    is_warm = (
        is_recent(state.get("n_runs", 0), n_runs)
        and state["is_log"] in scales
        and state["theta"].shape == runs.data.U.shape[1:]
    )
    some = runs.subset(rng.permutation(n_runs)[:_ESTIMATED_ON])
    if is_warm:
        model = _estimate(some, bool(state["is_log"]), rng, state)[1]
    else:
        fits = [_estimate(some, is_log, rng, None) for is_log in scales]
        model = max(fits, key=lambda fit: fit[0])[1] | {"n_runs": np.array(n_runs)}
    latent, draws = _on_scale(runs, bool(model["is_log"])), np.empty((n, n_runs))
    for rows in _tiles(runs.data.U, np.arange(n_runs)):
        draws[:, rows] = _draw(latent.subset(rows), model, n, rng)
    warp = warp_for(applicable(y)[1], y) if model["is_log"] else None
    return np.clip(warp.inverse(draws) if warp else draws, runs.low, runs.high), model


def _on_scale(runs: Intervals, is_log: bool) -> Intervals:
    y = runs.data.y
    if (warp := warp_for(applicable(y)[1], y) if is_log else None) is None:
        return runs
    return Intervals(runs.data.warped(warp), warp.forward(runs.low), warp.forward(runs.high))


def _estimate(
    runs: Intervals, is_log: bool, rng: np.random.Generator, state: Mapping[str, Array] | None
) -> tuple[float, dict[str, Array]]:
    """The leave-one-out log density of the exact responses, and the hyperparameters."""
    latent, model = _on_scale(runs, is_log), dict(state or {"is_log": np.array(is_log)})
    for _ in range(_WARM_ITERATIONS if state else _COLD_ITERATIONS):
        if "sigma" in model:
            latent = latent.completed(_draw(latent, model, 1, rng)[0])
        fit = _MODEL.fit_data(latent.data, rng, model)
        model |= fit.state() | {"sigma": fit.parameters()["sigma"][0, 0]}
    each_run = fit.leave_one_out()
    assert each_run is not None
    densities = each_run.logpdf(latent.data.y) - is_log * np.log(np.abs(runs.data.y) + (not is_log))
    return float(densities[runs.low == runs.high].sum()), model


def _draw(runs: Intervals, model: Mapping[str, Array], n: int, rng: np.random.Generator) -> Array:
    """Completions for fixed hyperparameters, from a Markov chain that starts at `data.y`."""
    data, free = runs.data, runs.low < runs.high
    draws, sigma = np.tile(data.y, (n, 1)), float(model["sigma"])
    if not free.any():
        return draws
    scaled, centre = data.U * np.sqrt(model["theta"]), standardise(data.y)[1]
    covariance = correlation_and_slope(MATERN52, cdist(scaled, scaled, "sqeuclidean"))[0]
    noise = model["nugget"] if data.error is None else (data.error / sigma) ** 2
    covariance[np.diag_indices(len(free))] += noise + _JITTER
    covariance += 1.0  # a vague prior on the constant mean
    z, low, high = ((values - centre) / sigma for values in (data.y, runs.low, runs.high))
    # With the exact runs first, the Cholesky factor holds the conditional law of the others.
    order, k = np.argsort(free, kind="stable"), np.count_nonzero(~free)
    root = linalg.cholesky(covariance[np.ix_(order, order)], lower=True)
    mean = root[k:, :k] @ linalg.solve_triangular(root[:k, :k], z[~free], lower=True) if k else 0.0
    chain = truncated_normal(mean, root[k:, k:], low[free], high[free], z[free], _BURN_IN + n, rng)
    draws[:, free] = centre + sigma * chain[_BURN_IN:]
    return draws


def _tiles(U: Array, rows: Array) -> Iterator[Array]:
    """Halve the runs along their widest input until each part is small enough to factorise."""
    if len(rows) <= _DRAWN_TOGETHER:
        yield rows
        return
    along = U[rows, U[rows].std(axis=0).argmax()]
    for half in np.array_split(rows[np.argsort(along, kind="stable")], 2):
        yield from _tiles(U, half)
