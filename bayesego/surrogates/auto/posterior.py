"""Predictions from the kept draws."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bayesego._numerics.cholesky import forward_solve
from bayesego._types import Array
from bayesego.surrogates.auto import findings, planes, summaries
from bayesego.surrogates.auto.covariance import (
    cross_covariance,
    make_sites,
    to_blocks,
    unpack_sites,
)
from bayesego.surrogates.auto.layout import unpack
from bayesego.surrogates.auto.likelihood import Fit, Runs, condition, make_runs, predict
from bayesego.surrogates.auto.paths import posterior_paths
from bayesego.surrogates.data import Data
from bayesego.surrogates.joint import matrix_root
from bayesego.surrogates.posterior import Posterior
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.tapered import TaperedWarp

# Up to so many points, paths come from a root of their covariance.
_EXACT_POINTS = 300


def ranked_runs(data: Data) -> tuple[Runs, Array]:
    """The runs from the least y to the greatest, and the rows that they came from."""
    order = np.argsort(data.y, kind="stable")
    y = data.y[order]
    return make_runs(data.U[order], (y - y[0]) / (y[-1] - y[0] or 1.0)), order


class AutoPosterior(Posterior):
    """Each draw is a model with its variance, and so a Gaussian process on its own warped scale."""

    @property
    def n_draws(self) -> int:
        return len(self.models)

    @property
    def dim(self) -> int:
        return self.data.U.shape[1]

    @cached_property
    def models(self) -> Array:
        return np.concatenate(self.samples["model"])

    @cached_property
    def runs(self) -> Runs:
        return ranked_runs(self.data)[0]

    @cached_property
    def fits(self) -> list[Fit]:
        return [self._condition(model) for model in self.models]

    def _condition(self, model: Array) -> Fit:
        # The chain may have seen only some of the runs, or rounded otherwise on another machine.
        for factor in 10.0 ** np.arange(14):
            runs = self.runs._replace(jitter=self.runs.jitter * factor)
            fit, log_likelihood = condition(model, runs)
            if np.isfinite(log_likelihood):
                break
        return fit

    @cached_property
    def variances(self) -> Array:
        """sigma^2 of each draw."""
        if not self.runs.u.any():
            return np.ones(self.n_draws)
        squares = np.array([fit.residuals @ fit.residuals for fit in self.fits])
        return squares / self.samples["chi_square"].ravel()

    @cached_property
    def _jitters(self) -> Array:
        """Under a large enough variance the jitter passes for noise, and so counts as some."""
        tables = (unpack_sites(fit.sites, len(fit.ones), self.dim) for fit in self.fits)
        return self.runs.jitter * np.array([table.variance.min() for table in tables])

    @cached_property
    def warp(self) -> TaperedWarp:
        y = self.data.y
        spread = np.ptp(y) or 1e-6 * (abs(y[0]) or 1.0)
        return TaperedWarp(y.min(), spread, np.expm1(unpack(self.models, self.dim).warp[:, None]))

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        X = to_blocks(U - 0.5)
        moments = np.empty((self.n_draws, 3 * len(X) // self.dim))
        for model, fit, row in zip(self.models, self.fits, moments, strict=True):
            predict(model, self.dim, fit, X, row)
        loc, variance, nugget = (part[:, : len(U)] for part in np.split(moments, 3, axis=1))
        # At a run, rounding is all that is left of the variance.
        variance = np.maximum(variance, 1e-17 * unpack(self.models, self.dim).rough_weight[:, None])
        if noise:
            variance = variance + nugget + self._jitters[:, None]
        scale = np.sqrt(self.variances[:, None] * variance)
        return Predictive(loc, scale, warp=self.warp)

    def covariance_unit(self, U: Array, V: Array) -> Array:
        return np.array([self.draw_covariance(q, U, V) for q in range(self.n_draws)])

    def draw_covariance(self, draw: int, U: Array, V: Array) -> Array:
        model, fit = self.models[draw], self.fits[draw]
        sites, solved, unknown = self._explain(draw, U)
        other_sites, other_solved, other_unknown = (
            (sites, solved, unknown) if V is U else self._explain(draw, V)
        )
        prior = cross_covariance(model, self.dim, other_sites, len(V), sites, len(U))
        of_mean = np.outer(unknown, other_unknown) / (fit.ones @ fit.ones)
        return self.variances[draw] * (prior - solved @ other_solved.T + of_mean)

    def _explain(self, draw: int, U: Array) -> tuple[Array, Array, Array]:
        """The sites of U, C^-1 k for each point, and how far it rests on the mean."""
        model, fit = self.models[draw], self.fits[draw]
        sites = make_sites(model, self.dim, to_blocks(U - 0.5))
        solved = cross_covariance(model, self.dim, fit.sites, len(fit.ones), sites, len(U))
        forward_solve(fit.factor, solved)
        return sites, solved, 1 - solved @ fit.ones

    def paths_unit(self, U: Array, index: Array, rng: np.random.Generator) -> Array:
        paths = np.empty((len(index), len(U)))
        loc = self.predict_unit(U, False).loc if len(U) <= _EXACT_POINTS else None
        for q in np.unique(index):
            count = int(np.count_nonzero(index == q))
            if loc is None:
                draw = self.models[q], self.fits[q], float(np.sqrt(self.variances[q]))
                latent = posterior_paths(*draw, self.runs, U - 0.5, count, rng)
            else:
                root = matrix_root(self.draw_covariance(q, U, U))
                latent = loc[q] + rng.standard_normal((count, len(U))) @ root.T
            paths[index == q] = replace(self.warp, bend=self.warp.bend[q]).inverse(latent)
        return paths

    def leave_one_out(self) -> Predictive:
        """By Dubrule (1983), Math. Geology 15, 687-699, with the models as fitted to all runs."""
        rank = np.argsort(ranked_runs(self.data)[1])
        errors, precisions = np.empty((2, self.n_draws, len(rank)))
        for q, fit in enumerate(self.fits):
            root = np.eye(len(rank))
            forward_solve(fit.factor, root)
            root -= np.outer(root @ fit.ones, fit.ones) / (fit.ones @ fit.ones)
            precisions[q] = np.einsum("ij,ij->i", root, root)[rank]
            errors[q] = (root @ fit.residuals)[rank] / precisions[q]
        scale = np.sqrt(self.variances[:, None] / precisions)
        return Predictive(self.warp.forward(self.data.y) - errors, scale, warp=self.warp)

    def state(self) -> dict[str, Array]:
        # A few draws from all over, for the next fit to choose among.
        count = min(12, max(2400 // len(self.data.y), 1), self.n_draws)
        rows = self.n_draws - 1 - np.arange(count) * self.n_draws // count
        kept = {name: np.concatenate(values)[rows] for name, values in self.samples.items()}
        return {
            "theta": kept["theta"],
            "density": kept["density"],
            "centres": unpack(kept["model"], self.dim).patches.centre.copy(),
            "n_runs": np.array(len(self.data.y)),
        }

    def parameters(self) -> dict[str, Array]:
        return summaries.parameters(self)

    def splits(self) -> tuple[Array, Array]:
        return planes.axis_cuts(self.models, self.dim)

    def landmarks(self, U: Array, rng: np.random.Generator) -> Array:
        """Points near U on the edges and crests that the draws know of, for a search to try."""
        return 0.5 + planes.onto_planes(self.models, U - 0.5, rng)

    def describe(self) -> str:
        return findings.describe(self)

    def sample_stats(self) -> dict[str, Array]:
        return {"lp": self.samples["density"], "acceptance_rate": self.samples["acceptance"]}

    @property
    def n_chains(self) -> int:
        return len(self.samples["model"])
