"""Predictions from the kept draws."""

from functools import cached_property

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.auto import findings, planes, summaries
from bayesego.surrogates.auto.kernel import AutoKernel
from bayesego.surrogates.auto.layout import unpack
from bayesego.surrogates.auto.likelihood import Runs, make_runs
from bayesego.surrogates.data import Data
from bayesego.surrogates.gaussian.conditional import Conditional
from bayesego.surrogates.gaussian.posterior import GaussianPosterior
from bayesego.surrogates.transforms import LogWarp, TaperedWarp


def ranked_runs(data: Data) -> tuple[Runs, Array]:
    """The runs from the least y to the greatest, and the rows that they came from."""
    order = np.argsort(data.y, kind="stable")
    y = data.y[order]
    return make_runs(data.U[order], (y - y[0]) / (y[-1] - y[0] or 1.0)), order


class AutoPosterior(GaussianPosterior):
    """Each draw is a model with its variance, and so a Gaussian process on its own warped scale."""

    cache_bytes = 2**32  # four chains' factors of 5,000 runs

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
    def runs(self) -> Runs:
        return ranked_runs(self.data)[0]

    @cached_property
    def variances(self) -> Array:
        """sigma^2 of each draw."""
        return np.array([self.conditional(draw).sigma2 for draw in range(self.n_draws)])

    @cached_property
    def _bends(self) -> Array:
        return np.expm1(unpack(self.models, self.dim).warp[:, None])

    @cached_property
    def warp(self) -> TaperedWarp:
        y = self.data.y
        return TaperedWarp(y.min(), np.ptp(y) or 1e-6 * (abs(y[0]) or 1.0), self._bends)

    def _warp_of(self, draws: Array | slice) -> TaperedWarp:
        return TaperedWarp(self.warp.low, self.warp.spread, self._bends[draws])

    def _is_warped(self, draw: int) -> bool:
        return bool(self._bends[draw, 0])

    @cached_property
    def _latent(self) -> Array:
        """z for each draw and run."""
        y = self.data.y
        return LogWarp(0.0, 1.0, self._bends).forward((y - y.min()) / (np.ptp(y) or 1.0))

    def _condition(self, leaf: int) -> Conditional:
        kernel, z = AutoKernel(self.models[leaf], self.dim), self._latent[leaf]
        fit = Conditional(kernel, self.data.U, z, jitter=self.runs.jitter)
        if z.any():
            fit.sigma2 = fit.solution.squares / float(self.samples["chi_square"].flat[leaf])
        return fit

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
