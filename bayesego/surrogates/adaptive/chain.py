"""One chain: the exact sampler, and the shortcuts that burn-in may take."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.adaptive.curvature import principal_axes
from bayesego.surrogates.adaptive.decoding import Prior, decode
from bayesego.surrogates.adaptive.layout import (
    FEATURES,
    N_OVERALL,
    PATCHES,
    RIDGES,
    SLANTS,
    size,
    slots,
    unpack,
)
from bayesego.surrogates.adaptive.likelihood import Runs
from bayesego.surrogates.adaptive.moves import (
    OFFSET_SD,
    ROTATE,
    UPDATE,
    WALK,
    moves_of,
    sweep,
    tuned_sweep,
)
from bayesego.surrogates.adaptive.pursuit import (
    RIDGE_WIDTH,
    Plane,
    find_plane,
    index_sphere,
    occam_cost,
)
from bayesego.surrogates.adaptive.sampler import advance

_SWEEPS_PER_BIRTH = 20


@dataclass
class Chain:
    prior: Prior
    runs: Runs
    theta: Array
    rng: np.random.Generator
    axes: Array | None = None  # see `tune`

    @classmethod
    def start(cls, prior: Prior, runs: Runs, rng: np.random.Generator) -> "Chain":
        """From a stationary model of all the inputs, with enough of a nugget for any runs."""
        dim = runs.X.shape[1]
        theta, slot = 0.3 * rng.standard_normal(size(dim)), slots(dim)
        theta[slot.inputs.active] = 0.7
        theta[slot.features.on] = [prior.theta_beyond(k, -0.5) for k in slot.features.on]
        theta[[slot.nugget, slot.additive_weight]] = 1.75, 0.75
        return cls(prior, runs, theta, rng)

    @property
    def dim(self) -> int:
        return self.runs.X.shape[1]

    def advance(self, n_sweeps: int, moves: Array | None = None) -> tuple[float, float]:
        axes = np.empty((0, len(self.theta))) if self.axes is None else self.axes
        if moves is None:
            moves = tuned_sweep(self.dim, len(axes)) if len(axes) else sweep(self.dim)
        return advance(self.prior, self.runs, self.theta, moves, axes, n_sweeps, self.rng)

    def draw(self, n_sweeps: int) -> dict[str, Any]:
        """Advance, and return what a fit keeps of the draw."""
        density, acceptance = self.advance(n_sweeps)
        kept = {"density": density, "acceptance": acceptance}
        return kept | {"theta": self.theta.copy(), "model": self.model()}

    def tune(self) -> None:
        """Fit the proposals to the posterior around theta. For burn-in only."""
        self.axes = principal_axes(self.prior, self.runs, self.theta)

    def log_density(self) -> float:
        return self.advance(0)[0]

    def model(self) -> Array:
        model = np.empty_like(self.theta)
        decode(self.prior, self.theta, self.runs.X, model)
        return model

    def without(self, m: int) -> "Chain":
        """A copy in which feature m is off."""
        theta, on = self.theta.copy(), self._slots(m).on
        theta[on] = self.prior.theta_beyond(on, -1.0)
        return replace(self, theta=theta)

    def _slots(self, m: int) -> Any:
        return slots(self.dim).features[m]

    def burn(self, n_sweeps: int, tuned: bool = False) -> None:
        """Run the chain, with greedy births now and then. The last sweeps are the sampler's own."""
        rounds = -(-n_sweeps // _SWEEPS_PER_BIRTH)
        for _ in range(rounds):
            if self.advance(n_sweeps // rounds // 2)[0] > -np.inf:
                self.greedy_birth("steps", curved=tuned)
                self.greedy_birth("ridges")
                if tuned:
                    self.tune()
            self.advance(n_sweeps // rounds - n_sweeps // rounds // 2)

    def settle(self, n_sweeps: int, tuned: bool) -> None:
        """The end of burn-in, with no more shortcuts."""
        self.advance(n_sweeps // 2)
        if tuned and self.log_density() > -np.inf:
            self.tune()
        self.advance(n_sweeps - n_sweeps // 2)

    def greedy_birth(self, part: str, curved: bool = False) -> None:
        """Add or replace one step or ridge, if after a short trial it pays for itself."""
        switches = slots(self.dim)[part].on
        if self.prior.cutoff[switches[0]] == np.inf or len(self.runs.u) < 8:
            return
        on = self.model()[switches] > 0
        swap = on.all() or (on.any() and self.rng.random() < 0.3)
        m = int(self.rng.choice(np.array(FEATURES[part])[on == swap]))
        trial = self.without(m)
        plane = find_plane(trial.model(), self.runs, part == "ridges", self.rng, curved)
        if not plane.gain > 0.35 * plane.cost:
            return
        trial.insert(m, plane)
        trial.advance(4, moves_of(self.dim, (m,), (UPDATE, ROTATE, WALK)))
        if trial.log_density() > self.log_density() - 3:
            trial.advance(3)  # the other parts have bent to do without the feature
            self.take_if_better(trial)

    def restart(self, n_sweeps: int) -> None:
        """Start afresh, and go on from there if that ends better: the way out of a poor mode."""
        trial = Chain.start(self.prior, self.runs, self.rng)
        trial.advance(n_sweeps)
        self.take_if_better(trial)

    def take_if_better(self, other: "Chain") -> None:
        if other.log_evidence() > self.log_evidence():
            self.theta = other.theta

    def log_evidence(self) -> float:
        """A rough log mass of the mode that the chain is in.

        Each feature is charged for its freedom, though never more than it adds to the density.
        """
        density, model = self.log_density(), unpack(self.model(), self.dim)
        if density == -np.inf:
            return density
        n, n_active = len(self.runs.u), int(model.inputs.active.sum())
        total = density - _prior_penalty(self.theta[:N_OVERALL])
        for m in np.flatnonzero(model.features.on).tolist():
            feature, slot = model.features[m], self._slots(m)
            width = feature.width if m >= RIDGES else 0.0
            cost = 3.0 if m >= PATCHES else occam_cost(n, n_active, feature.slanted > 0, width)
            shape = self.theta[[slot.weight, slot.width, slot.detail]]
            cost += _prior_penalty(shape) + (m >= SLANTS) * n_active
            total -= min(cost, max(density - self.without(m).log_density(), 0.0))
        return total

    def insert(self, m: int, plane: Plane) -> None:
        """Make feature m a step or ridge on the plane."""
        side, ridge = self.rng.choice([-1.0, 1.0]), m >= RIDGES
        prior, slot, theta = self.prior, self._slots(m), unpack(self.theta, self.dim).features[m]
        theta.on = prior.theta_beyond(slot.on, 0.4)
        theta.weight = prior.theta_for(slot.weight, plane.weight)
        theta.width = prior.theta_for(slot.width, RIDGE_WIDTH) if ridge else 0.0
        theta.detail = 1.0 if ridge else 0.0
        theta.noise = 0.0
        theta.curve = prior.theta_for(slot.curve, side * plane.curve) if plane.curve else 0.0
        theta.slanted = prior.theta_beyond(slot.slanted, 0.5 if plane.slanted else -0.5)
        theta.offset = side * plane.offset / OFFSET_SD
        theta.direction = side * plane.normal * math.sqrt(self.dim)

    def start_along_index(self) -> None:
        """Take the response for a function of the height above one plane, or one sphere.

        Least squares comes near either, whatever the function.
        """
        X, prior, slot = self.runs.X, self.prior, self._slots(SLANTS)
        if prior.cutoff[self._slots(RIDGES).on] < np.inf and (sphere := index_sphere(self.runs)):
            self._start_across(sphere)
            return
        if prior.cutoff[slot.on] == np.inf or len(X) < 2 * (self.dim + 1):
            return
        terms = np.column_stack([X, np.ones(len(X))])
        *slopes, _ = np.linalg.lstsq(terms, self.runs.u)[0].round(6)  # y's unit must not show
        if size := math.hypot(*slopes):
            common = unpack(self.theta, self.dim)
            theta = common.features[SLANTS]
            theta.on, theta.width = prior.theta_beyond(slot.on, 0.4), -1.0
            theta.direction = np.array(slopes) / size * math.sqrt(self.dim)
            common.inputs.rate, common.anisotropy_spread = -1.0, 1.5  # the axes count for little

    def _start_across(self, sphere: Plane) -> None:
        """A slant cannot curve, but a ridge as wide as the cube does the same work."""
        self.insert(RIDGES, sphere)
        common, slot = unpack(self.theta, self.dim), self._slots(RIDGES)
        common.features[RIDGES].width = self.prior.theta_for(slot.width, 0.6)
        common.features[RIDGES].detail = self.prior.theta_for(slot.detail, 0.5)
        common.rough_weight = common.smooth_weight = common.additive_weight = -1.0

    def centre_patches(self, centres: Array) -> None:
        """Patches are placed by the rank of a run, so find the ranks anew when runs change."""
        for k, centre in zip(slots(self.dim).patches.rank, centres, strict=True):
            run = np.argmin(((self.runs.X - centre) ** 2).sum(axis=1))
            self.theta[k] = self.prior.theta_for(k, (run + 0.5) / len(self.runs.u))

    def refit_steps(self) -> None:
        """Bring the new runs to the right sides before the other parts bend to them."""
        self.advance(6, moves_of(self.dim, FEATURES["steps"], (ROTATE, WALK)))


def _prior_penalty(theta: Array) -> float:
    """How far the prior's log density falls short of what is usual."""
    return float(np.maximum(theta**2 - 1, 0.0).sum() / 2)
