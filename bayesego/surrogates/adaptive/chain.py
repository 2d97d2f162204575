"""One chain: the exact sampler, and how burn-in tunes it."""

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

_ACCEPTED, _LONGEST_STEP = 0.65, 0.9  # the aim for Hamiltonian moves, and a limit to their step
_FEW_RUNS, _MANY_RUNS = (
    120,
    300,
)  # with fewer a sweep has more Metropolis moves, and with more fewer


@dataclass
class Chain:
    prior: Prior
    runs: Runs
    theta: Array
    rng: np.random.Generator
    metric: Metric | None = None
    step: float = 0.35
    log_mass: float = -math.inf  # of the mode that it last climbed to

    @classmethod
    def start(cls, prior: Prior, runs: Runs, rng: np.random.Generator) -> "Chain":
        """From a stationary model of all the inputs, with enough of a nugget for any runs."""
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
        """With a theta of its own, and the same random stream."""
        return replace(self, theta=self.theta.copy())

    def model(self) -> Array:
        model = np.empty_like(self.theta)
        decode(self.prior, self.theta, self.runs.X, model)
        return model

    def log_density(self) -> float:
        return examine(self.prior, self.runs, self.theta, DENSITY).density

    # The exact sampler.

    def advance(self, n_rounds: int, moves: Array | None = None) -> float:
        """Make Metropolis moves, by default those of the model's form. Return the log density."""
        if moves is None:
            moves = sweep(self.dim, round(min(max(_MANY_RUNS / len(self.runs.u), 0.2), 1.0), 1))
        return advance(self.prior, self.runs, self.theta, moves, n_rounds, self.rng)

    def sweep(self) -> tuple[float, float]:
        """Move the form, and then all the continuous hyperparameters together.

        Return the log density, and the probability with which the second move was accepted.
        """
        density = self.advance(self.rounds)
        sweeps.done(1)
        if self.metric is None:
            return density, 0.0
        return move_together(self.prior, self.runs, self.theta, self.metric, self.step, self.rng)

    @property
    def rounds(self) -> int:
        """Of Metropolis moves in a sweep. With few runs they cost little beside its overhead."""
        return max(1, min(3, round(_FEW_RUNS / len(self.runs.u))))

    def draw(self, n_sweeps: int) -> dict[str, Any]:
        """Sweep, and return what a fit keeps of the draw."""
        found = [self.sweep() for _ in range(n_sweeps)] or [(self.log_density(), 0.0)]
        kept = {"density": found[-1][0], "acceptance": sum(f[1] for f in found) / len(found)}
        kept["evidence"] = self.log_mass
        return kept | {"theta": self.theta.copy(), "model": self.model()}

    # Burn-in.

    def adapt(self, n_sweeps: int) -> None:
        """Sweep, while fitting the Hamiltonian moves' metric and step to the posterior."""
        for k in range(n_sweeps):
            if k % 3 == 2 or self.metric is None:
                self.metric = examine(self.prior, self.runs, self.theta, CURVATURE).free()
            self.step = min(
                self.step * math.exp(0.7 * (self.sweep()[1] - _ACCEPTED)), _LONGEST_STEP
            )

    def climb(self, n_iterations: int, release: bool = False, to_beat: float = -math.inf) -> None:
        """Go towards a mode, and take the metric and the mass there."""
        local = climb(self.prior, self.runs, self.theta, n_iterations, release, to_beat)
        dim = self.dim
        model, (on, slanted, active) = self.model(), _slots_of_steps(dim)
        self.metric, self.log_mass = (
            local.free(),
            log_mass(self.prior, self.theta, model, local, dim),
        )
        for is_slanted in model[slanted][model[on] > 0]:  # a step's plane has no curvature
            self.log_mass -= occam_cost(len(self.runs.u), int(model[active].sum()), is_slanted) - 2

    def take_if_better(self, other: "Chain") -> None:
        if other.log_mass > self.log_mass:
            self.theta, self.metric, self.log_mass = other.theta, other.metric, other.log_mass

    def centre_patches(self, centres: Array) -> None:
        """Patches are placed by the rank of a run, so find the ranks anew when runs change."""
        for k, centre in zip(slots(self.dim).patches.rank, centres, strict=True):
            run = np.argmin(((self.runs.X - centre) ** 2).sum(axis=1))
            self.theta[k] = self.prior.theta_for(k, (run + 0.5) / len(self.runs.u))

    def refit_steps(self) -> None:
        """Bring the new runs to the right sides before the other parts bend to them."""
        self.advance(6, moves_of(self.dim, FEATURES["steps"], (ROTATE, WALK)))


@cache
def _slots_of_steps(dim: int) -> tuple[Array, Array, Array]:
    slot = slots(dim)
    return slot.steps.on, slot.steps.slanted, slot.inputs.active
