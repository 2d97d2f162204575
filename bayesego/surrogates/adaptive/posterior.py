"""The posterior of the adaptive GP: predictions and summaries from its stored draws."""

from functools import cached_property

import numpy as np

from bayesego._types import Array
from bayesego.surrogates import description
from bayesego.surrogates.adaptive import planes
from bayesego.surrogates.adaptive.kernel import AutoKernel
from bayesego.surrogates.adaptive.layout import unpack
from bayesego.surrogates.adaptive.likelihood import Runs, jitter_for, make_runs
from bayesego.surrogates.data import Data
from bayesego.surrogates.gaussian.conditional import Conditional
from bayesego.surrogates.gaussian.posterior import GaussianPosterior
from bayesego.surrogates.gaussian.tiles import DENSE_SITES
from bayesego.surrogates.noise import Noise
from bayesego.surrogates.relevance import relevance
from bayesego.surrogates.transforms import LogWarp, TaperedWarp

EVERY_START = "every_start"  # marks a state from which every chain resumes; see `starts`
VISIBLE = 0.01  # the fraction of the warped response's variance from which a feature is reported
_NARROW = 0.1  # a wider ridge is only a bend in the surface
_ROUNDING = 1e-5  # times the response's sd: jitter alone can look like less noise than this


def spread_of(data: Data, noise: Noise) -> float:
    """The range of y, by which it is divided to give u."""
    low, high = data.y_range
    return float(high - low or np.sqrt(noise.variance) or 1e-6 * (abs(low) or 1.0))


def ranked_runs(data: Data, noise: Noise) -> tuple[Runs, Array]:
    """Return the sites sorted by increasing y, and their original indices."""
    sites, spread = noise.sites, spread_of(data, noise)
    each = (data.y - data.y_range[0]) / spread
    means = sites.pool(each)[0]
    order = np.argsort(sites.pool(data.y)[0], kind="stable")
    runs = make_runs(data.U[sites.first[order]], means[order])
    if sites.are_plain:
        return runs, order
    pooled, rows = sites._replace(stated=sites.stated / spread**2).subset(order)
    return runs._replace(pooled=pooled, each=each[rows]), order


class AdaptivePosterior(GaussianPosterior):
    """Each draw is a kernel and a variance, and so a Gaussian process on its own warped scale."""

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

    def _condition(self, leaf: int) -> Conditional:
        kernel = AutoKernel(self.models[leaf], self.dim)
        z, scatter = self.noise.sites.pool(self._latent(leaf), self.warp.spread)
        z = z - self._offset(leaf, self._sites)
        jitter = jitter_for(min(len(z), DENSE_SITES) if self.is_tiled else len(z))
        fit = self._kind(kernel, self._sites, z, scatter=scatter, jitter=jitter)
        if np.ptp(self.data.y) or self.noise.variance:
            fit.sigma2 = fit.squares / float(self.samples["chi_square"].flat[leaf])
        return fit

    def _carried(self, n_runs: int) -> dict[str, Array]:
        """Rescale the chi-square draws that divide S to give sigma^2, as both grow with n."""
        growth = (n_runs - 1) / (len(self.data.y) - 1)
        return self.samples | {"chi_square": growth * self.samples["chi_square"]}

    def state(self) -> dict[str, Array]:
        # Keep a few evenly spaced draws, for the next fit to choose from.
        count = min(12, max(2400 // len(self.data.y), 1), self.n_draws)
        return self._state_of(self.n_draws - 1 - np.arange(count) * self.n_draws // count)

    def starts(self) -> dict[str, Array]:
        """A warm start that resumes every chain, for a fit to these runs followed by new ones."""
        return self._state_of(np.arange(self.n_draws)) | {EVERY_START: np.array(True)}

    def _state_of(self, rows: Array) -> dict[str, Array]:
        kept = {k: np.concatenate(self.samples[k])[rows] for k in ("theta", "density", "model")}
        return {
            "theta": kept["theta"],
            "density": kept["density"],
            "centres": unpack(kept["model"], self.dim).patches.centre.copy(),
            "n_runs": np.array(len(self.data.y)),
        }

    def log_evidence(self) -> float:
        """The approximate log posterior mass of the best chain's mode."""
        return float(np.max(self.samples.get("evidence", -np.inf)))

    def groups(self) -> Array:
        starts = self.samples.get("start", np.zeros(self.samples["density"].shape, int))
        return (starts * self.n_chains + np.arange(self.n_chains)[:, None]).ravel()

    def splits(self) -> tuple[Array, Array]:
        return planes.axis_cuts(self.models, self.dim)

    def landmarks(self, U: Array, rng: np.random.Generator) -> Array:
        """Project U onto the draws' discontinuities and ridges, to give candidates for a search."""
        return 0.5 + planes.onto_planes(self.models, U - 0.5, rng)

    def sample_stats(self) -> dict[str, Array]:
        return {"lp": self.samples["density"], "acceptance_rate": self.samples["acceptance"]}

    # What the draws say about the response.

    def parameters(self) -> dict[str, Array]:
        """The summaries that `docs/auto.md` defines, valid for any kernel structure."""
        noise = self._noise_sd().reshape(self.n_chains, -1)
        found = {"warp": unpack(self.models, self.dim).warp.copy()}
        for part in ("steps", "ridges", "patches"):
            found[f"n_{part}"] = self._is_visible(part).sum(axis=1, dtype=float)
        by_chain = {name: values.reshape(noise.shape) for name, values in found.items()}
        return {"noise_sd": noise, "relevance": relevance(self, noise), **by_chain}

    def describe(self) -> str:
        return description.describe(self)

    def findings(self, jumps: list[str]) -> list[str]:
        found, warps = [*jumps, *self._ridges()], unpack(self.models, self.dim).warp
        for sign, word in ((1, "high"), (-1, "low")):
            if np.mean(sign * warps > 1.5) > description.CONSENSUS:
                found.append(f"a long tail of {word} values")
        if np.mean((sds := self._noise_sd()) > 0.003 * self.data.y.std()) > description.CONSENSUS:
            found.append(f"noise of standard deviation about {np.median(sds):.2g}")
        return found

    def _noise_sd(self) -> Array:
        """Each draw's noise sd in the units of y, as a root mean square over the runs."""
        if not np.ptp(self.data.y):
            return np.zeros(self.n_draws)
        U = self.data.U[:: -(-len(self.data.y) // 128)]
        noisy, surface = (self.predict_unit(U, noise) for noise in (True, False))
        assert noisy.scale is not None
        assert surface.scale is not None
        scale = np.sqrt(np.maximum(noisy.scale**2 - surface.scale**2, 0.0))
        rms = np.sqrt((self.warp.moments(noisy.loc, scale)[1] ** 2).mean(axis=1))
        return np.where(rms > _ROUNDING * self.data.y.std(), rms, 0.0)

    def _is_visible(self, part: str) -> Array:
        """(draw, feature): whether a feature of this kind is on and large enough to report."""
        features = unpack(self.models, self.dim)[part]
        spread = self.warp.forward(self.data.y).var(axis=1)
        weight = features.weight + (features.share if part == "steps" else 0.0)
        visible = (features.on > 0) & (weight > (VISIBLE * spread / self.variances)[:, None])
        return visible & (features.width <= _NARROW) if part == "ridges" else visible

    def _ridges(self) -> list[str]:
        """Describe the narrow ridges on which most draws agree.

        Ridges match if they hold the same runs.
        """
        stride = -(-self.n_draws // 100)
        models = unpack(self.models[::stride], self.dim)
        draws, numbers = np.nonzero((models.ridges.on > 0) & (models.ridges.width <= _NARROW))
        features, active = models.ridges[draws, numbers], models.inputs.active[draws]
        heights = np.zeros((len(draws), len(self.runs.X)))
        for row, feature, own in zip(heights, features, active, strict=True):
            row[:] = planes.heights(feature, own, self.runs.X)
        inside = np.abs(heights) < 0.06
        shared, sizes = inside @ inside.T.astype(float), inside.sum(axis=1)
        alike = shared >= 0.6 * np.maximum(sizes + sizes[:, None] - shared, 1)
        found = []
        while alike.any():
            leader = alike.sum(axis=1).argmax()
            group = alike[leader].copy()
            if len(set(draws[group])) <= description.CONSENSUS * len(models):
                break
            alike[group] = alike[:, group] = False
            if self._is_visible("ridges")[draws[leader] * stride, numbers[leader]]:
                directions = features[group].direction
                leans = np.median(np.abs(directions), axis=0)
                axes = np.flatnonzero(leans >= 0.25 * leans.max())
                share = 0.5 + np.median(features[group].offset * np.sign(directions[:, axes[0]]))
                found.append(
                    f"a narrow ridge or trench {description.where(self.data, axes, share)}"
                )
        return found
