"""Drawing the unknown values of censored runs from a Tobit model.

The model is a Gaussian process with a nugget. Its hyperparameters are estimated by stochastic EM,
which alternates between drawing the censored values, given the exact ones and the bounds, and
refitting kriging to the completed runs. The Tobit likelihood then chooses between a Gaussian and a
Matérn 5/2 kernel, and between the scale of the response and that of its logarithm.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from bayesego._numerics.correlation import FAMILIES, GAUSSIAN, MATERN52, correlation_and_slope
from bayesego._types import Array
from bayesego.sampling.truncated import log_probability_of_box, truncated_normal
from bayesego.surrogates.compose.stack import is_recent
from bayesego.surrogates.data import Data
from bayesego.surrogates.kriging import Kriging
from bayesego.surrogates.transforms import Warp, applicable, standardise, warp_for

Model = dict[str, Array]  # `family`, `is_log`, `sigma`, and the state of a kriging fit

_ITERATIONS = 6  # of EM in a cold start; a warm start makes one
_ESTIMATED_ON, _DRAWN_TOGETHER = 150, 1500  # the most runs in each of the two tasks
_BURN_IN, _AVERAGED, _JITTER = 3, 16, 1e-10
# The log scale extrapolates much further, so its log likelihood must be higher by this much.
_MARGIN = 3.0
_LEAST_EXACT = 8  # distinct exact values, from which the first hyperparameters can be estimated
_LEAST_RATIO = 3.0  # over a narrower range of responses, a logarithm is nearly linear


class Intervals(NamedTuple):
    """Runs whose responses lie between `low` and `high`, which are equal for an exact run.

    `data.y` holds a value within each interval.
    """

    data: Data
    low: Array
    high: Array

    @property
    def is_exact(self) -> Array:
        return self.low == self.high

    def subset(self, rows: Array) -> "Intervals":
        return Intervals(self.data.subset(rows), self.low[rows], self.high[rows])

    def warped(self, warp: Warp | None) -> "Intervals":
        if warp is None:
            return self
        return Intervals(self.data.warped(warp), warp.forward(self.low), warp.forward(self.high))


def impute(
    runs: Intervals,
    n: int | None,
    must_log: bool,
    rng: np.random.Generator,
    state: Mapping[str, Array],
) -> tuple[Array, Model]:
    """Draw `n` completions of the responses, as (n, n_runs), and give a state for a warm start.

    Args:
        runs: The runs, with the bound of each censored one in `data.y`.
        n: The number of completions. None gives a single typical one, which is not a random draw.
        must_log: Whether to use the log scale wherever it is defined.
        rng: The source of randomness.
        state: What an earlier call returned, or an empty mapping.
    """
    y, n_runs = runs.data.y, len(runs.low)
    if not np.ptp(y):  # nothing shows how far beyond its bound a result might be
        return np.tile(y, (n or 1, 1)), {}
    warps = _scales(y, must_log)
    some = runs.subset(rng.permutation(n_runs)[:_ESTIMATED_ON])
    if (
        is_recent(state.get("n_runs", 0), n_runs)
        and bool(state["is_log"]) in warps
        and state["theta"].shape == runs.data.U.shape[1:]
    ):
        model = _improved(some.warped(warps[bool(state["is_log"])]), dict(state), 1, rng)
    else:
        model = _likeliest(some, warps, rng) | {"n_runs": np.array(n_runs)}
    warp, draws = warps[bool(model["is_log"])], np.empty((n or 1, n_runs))
    for rows in _tiles(runs.data.U, np.arange(n_runs)):
        conditional = _Conditional(runs.subset(rows).warped(warp), model)
        draws[:, rows] = conditional.draw(n, rng) if n else conditional.typical(rng)
    draws = np.clip(warp.inverse(draws) if warp else draws, runs.low, runs.high)
    return draws, model


def _scales(y: Array, must_log: bool) -> dict[bool, Warp | None]:
    """The scales that are worth trying, by whether each is the logarithm."""
    if len(applicable(y)) == 1:
        return {False: None}
    log = warp_for(applicable(y)[1], y)
    if must_log:
        return {True: log}
    is_wide = np.abs(y).max() > _LEAST_RATIO * np.abs(y).min()
    return {False: None, True: log} if is_wide else {False: None}


def _likeliest(runs: Intervals, warps: dict[bool, Warp | None], rng: np.random.Generator) -> Model:
    models, scores, exact = [], [], runs.data.y[runs.is_exact]
    for (is_log, warp), family in product(warps.items(), (MATERN52, GAUSSIAN)):
        latent, model = runs.warped(warp), {"is_log": np.array(is_log), "family": np.array(family)}
        # Bounds that are taken as values put a crease in the surface, which EM is slow to forget.
        are_enough = len(np.unique(exact)) >= _LEAST_EXACT
        first = _fitted(latent.data.subset(runs.is_exact | (not are_enough)), model, rng)
        for model in (first, _improved(latent, first, _ITERATIONS, rng)):
            jacobian = warp.log_slope(exact).sum() if warp else 0.0
            scores.append(
                _Conditional(latent, model).log_likelihood(rng) + jacobian - _MARGIN * is_log
            )
            models.append(model)
    return models[np.argmax(np.nan_to_num(scores, nan=-np.inf))]


def _improved(runs: Intervals, model: Model, n_iterations: int, rng: np.random.Generator) -> Model:
    """Iterations of stochastic EM."""
    for _ in range(n_iterations):
        completed = replace(runs.data, y=_Conditional(runs, model).draw(1, rng)[0])
        runs, model = runs._replace(data=completed), _fitted(completed, model, rng)
    return model


def _fitted(data: Data, model: Model, rng: np.random.Generator) -> Model:
    kriging = Kriging(correlation=FAMILIES[model["family"]], method="reml", noise=True, n_starts=2)
    fit = kriging.fit_data(data, rng, model)
    return model | fit.state() | {"sigma": np.array(fit.parameters()["sigma"].item())}


class _Conditional:
    """The normal distribution of the censored responses given the exact ones, in sigmas."""

    def __init__(self, runs: Intervals, model: Model) -> None:
        data, self._runs, self._free = runs.data, runs, ~runs.is_exact
        self._centre, self._sigma = standardise(data.y)[1], float(model["sigma"])
        scaled = data.U * np.sqrt(model["theta"])
        distances = cdist(scaled, scaled, "sqeuclidean")
        # The added constant is a vague prior on the mean.
        covariance = correlation_and_slope(int(model["family"]), distances)[0] + 1.0
        noise = model["nugget"] if data.error is None else (data.error / self._sigma) ** 2
        covariance[np.diag_indices(len(scaled))] += noise + _JITTER
        # With the exact runs first, the Cholesky factor holds the conditional law of the others.
        order, k = np.argsort(self._free, kind="stable"), np.count_nonzero(runs.is_exact)
        root = linalg.cholesky(covariance[np.ix_(order, order)], lower=True)
        z, low, high = ((v - self._centre) / self._sigma for v in (data.y, runs.low, runs.high))
        white = linalg.solve_triangular(root, z[order], lower=True)[:k]
        self._log_density = -white @ white / 2 - np.log(self._sigma * root.diagonal()[:k]).sum()
        self._box = root[k:, :k] @ white, root[k:, k:], low[self._free], high[self._free]
        self._start = z[self._free]

    def log_likelihood(self, rng: np.random.Generator) -> float:
        """The density of the exact responses, times the probability that all the bounds hold."""
        return float(self._log_density) + log_probability_of_box(*self._box, rng)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Completions of the responses, from a Markov chain that starts at `data.y`."""
        draws = np.tile(self._runs.data.y, (n, 1))
        if self._free.any():
            chain = truncated_normal(*self._box, self._start, _BURN_IN + n, rng)
            draws[:, self._free] = self._centre + self._sigma * chain[_BURN_IN:]
        return draws

    def typical(self, rng: np.random.Generator) -> Array:
        """The completion halfway between the mode and the mean, given the bounds in `data.y`.

        The mode leaves some runs exactly on their bounds. The mean is pulled far out wherever the
        model is uncertain, and a surrogate that took it as exact would lose accuracy elsewhere.
        """
        values, (mean, root, _, high) = self.draw(_AVERAGED, rng).mean(axis=0), self._box
        if self._free.any():
            sides = np.diag(np.where(high > self._start, 1.0, -1.0))
            system = (
                linalg.solve_triangular(root, v, lower=True) for v in (sides, mean - self._start)
            )
            with suppress(RuntimeError):  # the solver may run out of iterations
                mode = self._centre + self._sigma * (
                    self._start + sides @ optimize.nnls(*system)[0]
                )
                values[self._free] = (values[self._free] + mode) / 2
        return np.where(self._free, values, self._runs.data.y)


def _tiles(U: Array, rows: Array) -> Iterator[Array]:
    """Halve the runs along their widest input until each part is small enough to factorise."""
    if len(rows) <= _DRAWN_TOGETHER:
        yield rows
        return
    along = U[rows, U[rows].std(axis=0).argmax()]
    for half in np.array_split(rows[np.argsort(along, kind="stable")], 2):
        yield from _tiles(U, half)
