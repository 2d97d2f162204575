"""Predictions from the kept draws."""

from functools import cached_property

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.adaptive import findings, planes, summaries
from bayesego.surrogates.adaptive.kernel import AutoKernel
from bayesego.surrogates.adaptive.layout import unpack
from bayesego.surrogates.adaptive.likelihood import Runs, jitter_for, make_runs
from bayesego.surrogates.boxes import shapes
from bayesego.surrogates.boxes.shapes import Boxes
from bayesego.surrogates.data import Data
from bayesego.surrogates.gaussian.conditional import Conditional
from bayesego.surrogates.gaussian.posterior import GaussianPosterior
from bayesego.surrogates.gaussian.tiles import DENSE_SITES
from bayesego.surrogates.noise import Noise
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.transforms import LogWarp, TaperedWarp


def spread_of(data: Data, noise: Noise) -> float:
    """The units of y in one of u."""
    low, high = data.y_range
    return float(high - low or np.sqrt(noise.variance) or 1e-6 * (abs(low) or 1.0))


def ranked_runs(data: Data, noise: Noise) -> tuple[Runs, Array]:
    """The sites from the least y to the greatest, and their numbers."""
    sites, spread = noise.sites, spread_of(data, noise)
    each = (data.y - data.y_range[0]) / spread
    means = sites.pool(each)[0]
    order = np.argsort(sites.pool(data.y)[0], kind="stable")
    runs = make_runs(data.U[sites.first[order]], means[order])
    if sites.are_plain:
        return runs, order
    pooled, rows = sites._replace(stated=sites.stated / spread**2).subset(order)
    return runs._replace(pooled=pooled, each=each[rows]), order


class AutoPosterior(GaussianPosterior):
    """Each draw is a model with its variance, and so a Gaussian process on its own warped scale."""

    @property
    def n_draws(self) -> int:
        return len(self.models)

    @property
    def n_chains(self) -> int:
        return len(self.samples["model"])

    @property
    def dim(self) -> int:
        return self.data.U.shape[1]

    @cached_property
    def models(self) -> Array:
        return np.concatenate(self.samples["model"])

    @cached_property
    def boxes(self) -> Boxes | None:
        """Those of each draw, if any draw has some."""
        return shapes.from_samples(self.samples)

    @cached_property
    def runs(self) -> Runs:
        return ranked_runs(self.data, self.noise)[0]

    @cached_property
    def variances(self) -> Array:
        """sigma^2 of each draw."""
        return np.array([self.conditional(draw).sigma2 for draw in range(self.n_draws)])

    @cached_property
    def _bends(self) -> Array:
        return np.expm1(unpack(self.models, self.dim).warp[:, None])

    @cached_property
    def warp(self) -> TaperedWarp:
        return TaperedWarp(self.data.y_range[0], spread_of(self.data, self.noise), self._bends)

    def _warp_of(self, draws: Array | slice) -> TaperedWarp:
        return TaperedWarp(self.warp.low, self.warp.spread, self._bends[draws])

    def _is_warped(self, draw: int) -> bool:
        return bool(self._bends[draw, 0])

    def _latent(self, draw: int) -> Array:
        u = (self.data.y - self.warp.low) / self.warp.spread
        return LogWarp(0.0, 1.0, self._bends[draw]).forward(u)

    def _offset(self, draw: int, U: Array) -> Array | float:
        return self.boxes.take(draw).at(U - 0.5) if self.boxes else 0.0

    def _condition(self, leaf: int) -> Conditional:
        kernel = AutoKernel(self.models[leaf], self.dim)
        z, scatter = self.noise.sites.pool(self._latent(leaf), self.warp.spread)
        z = z - self._offset(leaf, self._sites)
        jitter = jitter_for(min(len(z), DENSE_SITES) if self.is_tiled else len(z))
        fit = self._kind(kernel, self._sites, z, scatter=scatter, jitter=jitter)
        if np.ptp(self.data.y) or self.noise.variance:
            fit.sigma2 = fit.squares / float(self.samples["chi_square"].flat[leaf])
        return fit

    def leave_one_out(self) -> Predictive:
        each_run = super().leave_one_out()
        for draw, loc in enumerate(each_run.loc):
            loc += self.boxes.take(draw).change_if_left_out(self.data.U - 0.5) if self.boxes else 0
        return each_run

    def state(self) -> dict[str, Array]:
        if self.boxes:  # a warm chain has none
            return {}
        # A few draws from all over, for the next fit to choose among.
        count = min(12, max(2400 // len(self.data.y), 1), self.n_draws)
        rows = self.n_draws - 1 - np.arange(count) * self.n_draws // count
        kept = {k: np.concatenate(self.samples[k])[rows] for k in ("theta", "density", "model")}
        return {
            "theta": kept["theta"],
            "density": kept["density"],
            "centres": unpack(kept["model"], self.dim).patches.centre.copy(),
            "n_runs": np.array(len(self.data.y)),
        }

    def parameters(self) -> dict[str, Array]:
        return summaries.parameters(self, self)

    def splits(self) -> tuple[Array, Array]:
        steps = planes.axis_cuts(self.models, self.dim)
        if not self.boxes:
            return steps
        axes, cuts = map(np.concatenate, zip(steps, self.boxes.axis_cuts(), strict=True))
        return axes, cuts

    def landmarks(self, U: Array, rng: np.random.Generator) -> Array:
        """Points near U on the edges and crests that the draws know of, for a search to try."""
        return 0.5 + planes.onto_planes(self.models, U - 0.5, rng)

    def describe(self) -> str:
        return findings.describe(self, self)

    def sample_stats(self) -> dict[str, Array]:
        return {"lp": self.samples["density"], "acceptance_rate": self.samples["acceptance"]}
