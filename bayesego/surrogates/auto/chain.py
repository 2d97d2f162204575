"""One chain from start to finish: burn-in with its shortcuts, then the exact sampler alone."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.auto import layout as at
from bayesego.surrogates.auto.likelihood import Runs, make_runs
from bayesego.surrogates.auto.moves import TILT, WANDER, sweep
from bayesego.surrogates.auto.prior import OFFSET_SD, Prior, decode, theta_for
from bayesego.surrogates.auto.sampler import advance
from bayesego.surrogates.auto.scout import RIDGE_WIDTH, Plane, find_plane, occam_cost

_FIRST_SUBSET = 150
_SWEEPS_PER_SCOUT = 20
_CHALLENGED = 0.3  # the share of warm starts that must beat a fresh start


@dataclass
class Chain:
    prior: Prior
    runs: Runs
    theta: Array
    rng: np.random.Generator

    @property
    def dim(self) -> int:
        return self.runs.X.shape[1]

    def advance(self, n_sweeps: int, moves: Array | None = None) -> tuple[float, float]:
        moves = sweep(self.dim) if moves is None else moves
        return advance(self.prior, self.runs, self.theta, moves, n_sweeps, self.rng)

    def density(self) -> float:
        return self.advance(0)[0]

    def model(self) -> Array:
        model = np.empty_like(self.theta)
        decode(self.prior, self.theta, self.runs.X, model)
        return model

    def fork(self) -> "Chain":
        return Chain(self.prior, self.runs, self.theta.copy(), self.rng)

    def burn(self, n_sweeps: int) -> None:
        """Run the chain, and scout now and then. The last sweeps are the sampler's own."""
        rounds = -(-n_sweeps // _SWEEPS_PER_SCOUT)
        for _ in range(rounds):
            self.advance(n_sweeps // rounds // 2)
            for ridge in (False, True):
                self.scout(ridge)
            self.advance(n_sweeps // rounds - n_sweeps // rounds // 2)

    def scout(self, ridge: bool) -> None:
        """Add or replace one step or ridge, if after a short trial it pays for itself."""
        features = np.arange(at.RIDGES, at.PATCHES) if ridge else np.arange(at.RIDGES)
        first = at.feature_at(features[0], self.dim)
        if self.prior.cutoff[first + at.ON] == np.inf or len(self.runs.u) < 8:
            return
        on = at.by_feature(self.model(), self.dim)[features, at.ON] > 0
        replace = on.all() or (on.any() and self.rng.random() < 0.3)
        start = at.feature_at(self.rng.choice(features[on == replace]), self.dim)
        trial = self.fork()
        trial.theta[start + at.ON] = -1.0
        plane = find_plane(trial.model(), self.runs, ridge, self.rng)
        if not plane.gain > 0.35 * plane.cost:
            return
        trial.insert(start, plane, ridge)
        own = sweep(self.dim)[:, 1] == start
        trial.advance(4, sweep(self.dim)[own][1:])
        if trial.density() > self.density() - 3:
            trial.advance(3)  # the other parts have bent to do without the feature
            self.take_if_better(trial)

    def challenge(self, n_sweeps: int) -> None:
        """Start afresh, and go on from there if that ends better: the way out of a poor mode."""
        trial = Chain(self.prior, self.runs, first_theta(self.dim, self.rng), self.rng)
        trial.advance(n_sweeps)
        self.take_if_better(trial)

    def take_if_better(self, other: "Chain") -> None:
        if other.evidence() > self.evidence():
            self.theta = other.theta

    def evidence(self) -> float:
        """A rough log mass of the mode that the chain is in.

        Each feature is charged for its freedom, though never more than it adds to the density.
        """
        density, model = self.density(), self.model()
        if density == -np.inf:
            return density
        n, n_active = len(self.runs.u), int(at.by_input(model, at.ACTIVE, self.dim).sum())
        features, thetas = at.by_feature(model, self.dim), at.by_feature(self.theta, self.dim)
        total = density - _surprise(self.theta[: at.N_GLOBAL])
        for m in np.flatnonzero(features[:, at.ON]):
            slanted, width = features[m, [at.SLANTED, at.WIDTH]]
            width = width if m >= at.RIDGES else 0.0
            cost = 3.0 if m >= at.PATCHES else occam_cost(n, n_active, slanted > 0, width)
            cost += _surprise(thetas[m, at.WEIGHT : at.NOISE]) + (m >= at.SLANTS) * n_active
            lacking = self.fork()
            at.by_feature(lacking.theta, self.dim)[m, at.ON] = -1.0
            total -= min(cost, max(density - lacking.density(), 0.0))
        return total

    def insert(self, start: int, plane: Plane, ridge: bool) -> None:
        side = self.rng.choice([-1.0, 1.0])
        block = self.theta[start : start + at.DIRECTION + self.dim]
        block[:] = 0.0
        block[at.ON] = self.prior.cutoff[start + at.ON] + 0.4
        block[at.WEIGHT] = theta_for(self.prior, start + at.WEIGHT, plane.weight)
        block[at.WIDTH] = theta_for(self.prior, start + at.WIDTH, RIDGE_WIDTH) if ridge else 0.0
        block[at.DETAIL] = 1.0 if ridge else 0.0
        block[at.SLANTED] = 0.5 if plane.slanted else -0.5
        block[at.OFFSET] = side * plane.offset / OFFSET_SD
        block[at.DIRECTION :] = side * plane.normal * math.sqrt(self.dim)

    def centre_patches(self, centres: Array) -> None:
        """Patches are placed by the rank of a run, so find the ranks anew when runs change."""
        for m, centre in zip(range(at.PATCHES, at.SLANTS), centres, strict=True):
            run = np.argmin(((self.runs.X - centre) ** 2).sum(axis=1))
            k = at.feature_at(m, self.dim) + at.OFFSET
            self.theta[k] = theta_for(self.prior, k, (run + 0.5) / len(self.runs.u))

    def moved_to(self, runs: Runs) -> "Chain":
        chain = Chain(self.prior, runs, self.theta.copy(), self.rng)
        chain.centre_patches(patch_centres(self.model(), self.dim))
        chain.mend_steps()
        return chain

    def mend_steps(self) -> None:
        """Bring the fresh runs to the right sides before the other parts bend to them."""
        moves = sweep(self.dim)
        steps = moves[:, 1] < at.feature_at(at.RIDGES, self.dim)
        self.advance(6, moves[steps & np.isin(moves[:, 0], (WANDER, TILT))])


def _surprise(theta: Array) -> float:
    """How far the prior's log density falls short of what is usual."""
    return float(np.maximum(theta**2 - 1, 0.0).sum() / 2)


def patch_centres(model: Array, dim: int) -> Array:
    return at.by_feature(model, dim)[at.PATCHES : at.SLANTS, at.DIRECTION :]


def first_theta(dim: int, rng: np.random.Generator) -> Array:
    """A stationary model of all the inputs, with enough of a nugget for any runs."""
    theta = 0.3 * rng.standard_normal(at.feature_at(at.N_FEATURES, dim))
    at.by_input(theta, at.ACTIVE, dim)[:] = 0.7
    at.by_feature(theta, dim)[:, at.ON] = -0.5
    theta[[at.NUGGET, at.ADDITIVE_WEIGHT]] = 1.75, 0.75
    return theta


def cold_chain(prior: Prior, runs: Runs, n_burn: int, rng: np.random.Generator) -> Chain:
    """Burn in on ever larger subsets, where a sweep costs a fraction as much."""
    n, dim = runs.X.shape
    if n <= 1.5 * _FIRST_SUBSET:
        chain = Chain(prior, runs, first_theta(dim, rng), rng)
    else:
        rows = np.sort(rng.permutation(n)[: n // 2])
        half = make_runs(runs.X[rows] + 0.5, runs.u[rows])
        chain = cold_chain(prior, half, min(3 * n_burn, max(n_burn, 70)), rng).moved_to(runs)
        if chain.density() == -np.inf:
            chain.theta = first_theta(dim, rng)
    chain.burn(n_burn)
    return chain


def warm_chain(
    prior: Prior, runs: Runs, state: Mapping[str, Array], n_burn: int, rng: np.random.Generator
) -> Chain:
    """Go on from one of the earlier draws, chosen by how well it foresaw the fresh runs."""
    chains = [Chain(prior, runs, np.array(theta, dtype=float), rng) for theta in state["theta"]]
    for chain, centres in zip(chains, state["centres"], strict=True):
        chain.centre_patches(centres)
    foresight = np.array([chain.density() for chain in chains]) - state["density"]
    chain = chains[np.argmax(foresight + rng.gumbel(size=len(chains)))]
    if foresight.max() == -np.inf:
        chain.theta = first_theta(chain.dim, rng)
    chain.mend_steps()
    if rng.random() < _CHALLENGED:
        chain.challenge(2 * n_burn)
    chain.burn(n_burn)
    return chain
