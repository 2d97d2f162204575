"""One MCMC chain: its exact transitions, and their tuning during burn-in."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from bayesego._progress import sweeps
from bayesego._types import Array
from bayesego.surrogates.adaptive.ascent import climb, log_mass
from bayesego.surrogates.adaptive.decoding import Prior, decode
from bayesego.surrogates.adaptive.gradient import CURVATURE, DENSITY, Metric, examine
from bayesego.surrogates.adaptive.hamiltonian import move_together
from bayesego.surrogates.adaptive.layout import FEATURES, size, slots
from bayesego.surrogates.adaptive.likelihood import Runs
from bayesego.surrogates.adaptive.moves import ROTATE, WALK, moves_of, sweep
from bayesego.surrogates.adaptive.pursuit import occam_cost
from bayesego.surrogates.adaptive.sampler import advance

# The target acceptance rate of HMC, and its largest step size.
_TARGET_ACCEPTANCE, _LONGEST_STEP = 0.65, 0.9
# A sweep makes extra Metropolis moves below the first size, and skips some above the second.
_FEW_RUNS, _MANY_RUNS = 120, 300


@dataclass
class Chain:
    prior: Prior
    runs: Runs
    theta: Array
    rng: np.random.Generator
    metric: Metric | None = None
    step: float = 0.35
    log_mass: float = -math.inf  # of the mode that the chain was last optimised to

    @classmethod
    def start(cls, prior: Prior, runs: Runs, rng: np.random.Generator) -> "Chain":
        """Initialise at a stationary kernel of all the inputs, with a generous nugget."""
        dim = runs.X.shape[1]
        theta, slot = 0.3 * rng.standard_normal(size(dim)), slots(dim)
        theta[slot.inputs.active] = 0.7
        theta[slot.features.on] = [prior.theta_beyond(k, -0.5) for k in slot.features.on]
        theta[[slot.nugget, slot.additive_weight]] = prior.theta_for(slot.nugget, 1e-4), 0.75
        return cls(prior, runs, theta, rng)

    @property
    def dim(self) -> int:
        return self.runs.X.shape[1]

    def copy(self) -> "Chain":
        """Copy the chain's theta. The copy shares the random stream."""
        return replace(self, theta=self.theta.copy())

    def model(self) -> Array:
        model = np.empty_like(self.theta)
        decode(self.prior, self.theta, self.runs.X, model)
        return model

    def log_density(self) -> float:
        return examine(self.prior, self.runs, self.theta, DENSITY).density

    # The exact sampler.

    def advance(self, n_rounds: int, moves: Array | None = None) -> float:
        """Make Metropolis moves, by default on the kernel structure. Return the log density."""
        if moves is None:
            moves = sweep(self.dim, round(min(max(_MANY_RUNS / len(self.runs.u), 0.2), 1.0), 1))
        return advance(self.prior, self.runs, self.theta, moves, n_rounds, self.rng)

    def sweep(self) -> tuple[float, float]:
        """Update the kernel structure, and then all continuous hyperparameters jointly by HMC.

        Return the log density, and the acceptance probability of the HMC move.
        """
        density = self.advance(self.rounds)
        sweeps.done(1)
        if self.metric is None:
            return density, 0.0
        return move_together(self.prior, self.runs, self.theta, self.metric, self.step, self.rng)

    @property
    def rounds(self) -> int:
        """The rounds of Metropolis moves per sweep.

        With few runs, extra rounds cost very little.
        """
        return max(1, min(3, round(_FEW_RUNS / len(self.runs.u))))

    def draw(self, n_sweeps: int) -> dict[str, Any]:
        """Make `n_sweeps` sweeps, and return the arrays that a fit stores for the draw."""
        found = [self.sweep() for _ in range(n_sweeps)] or [(self.log_density(), 0.0)]
        kept = {"density": found[-1][0], "acceptance": sum(f[1] for f in found) / len(found)}
        kept["evidence"] = self.log_mass
        return kept | {"theta": self.theta.copy(), "model": self.model()}

    # Burn-in.

    def adapt(self, n_sweeps: int) -> None:
        """Sweep, while adapting HMC's mass matrix and step size to the posterior."""
        for k in range(n_sweeps):
            if k % 3 == 2 or self.metric is None:
                self.metric = examine(self.prior, self.runs, self.theta, CURVATURE).free()
            self.step = min(
                self.step * math.exp(0.7 * (self.sweep()[1] - _TARGET_ACCEPTANCE)), _LONGEST_STEP
            )

    def climb(self, n_iterations: int, release: bool = False, to_beat: float = -math.inf) -> None:
        """Optimise towards a mode, and record the curvature and the posterior mass there."""
        local = climb(self.prior, self.runs, self.theta, n_iterations, release, to_beat)
        dim = self.dim
        model, (on, slanted, active) = self.model(), _slots_of_steps(dim)
        self.metric, self.log_mass = (
            local.free(),
            log_mass(self.prior, self.theta, model, local, dim),
        )
        # Laplace's method misses a discontinuity's plane.
        for is_slanted in model[slanted][model[on] > 0]:
            self.log_mass -= occam_cost(len(self.runs.u), int(model[active].sum()), is_slanted) - 2

    def take_if_better(self, other: "Chain") -> None:
        if other.log_mass > self.log_mass:
            self.theta, self.metric, self.log_mass = other.theta, other.metric, other.log_mass

    def centre_patches(self, centres: Array) -> None:
        """Re-centre the patches after the runs change, since a patch is placed by a run's rank."""
        for k, centre in zip(slots(self.dim).patches.rank, centres, strict=True):
            run = np.argmin(((self.runs.X - centre) ** 2).sum(axis=1))
            self.theta[k] = self.prior.theta_for(k, (run + 0.5) / len(self.runs.u))

    def refit_steps(self) -> None:
        """Move the discontinuities to fit new runs, before other components adapt to the misfit."""
        self.advance(6, moves_of(self.dim, FEATURES["steps"], (ROTATE, WALK)))


@cache
def _slots_of_steps(dim: int) -> tuple[Array, Array, Array]:
    slot = slots(dim)
    return slot.steps.on, slot.steps.slanted, slot.inputs.active
