"""Burn-in: from nothing, or from an earlier fit, to chains that are in the posterior's bulk."""

from collections.abc import Mapping
from dataclasses import replace
from threading import Event

import numpy as np

from bayesego._types import Array
from bayesego.parallel import side_by_side
from bayesego.surrogates.adaptive.chain import Chain
from bayesego.surrogates.adaptive.decoding import Prior
from bayesego.surrogates.adaptive.layout import unpack
from bayesego.surrogates.adaptive.likelihood import Runs
from bayesego.surrogates.adaptive.schedule import WHOLE_RUNS, Schedule
from bayesego.surrogates.adaptive.sides import placed_steps
from bayesego.surrogates.effort import unstuck

_RESTARTED = 0.3  # the share of warm starts that must beat a restart


def cold_chains(
    prior: Prior,
    runs: Runs,
    plan: Schedule,
    rng: np.random.Generator,
    stop: Event,
    last: bool = True,
) -> list[Chain]:
    """Burn in rival starts on ever larger subsets, where a sweep costs a fraction as much."""
    n = len(runs.u)
    if n <= WHOLE_RUNS:
        streams = rng.spawn(plan.n_starts) if plan.n_starts > 1 else [rng]
        chains = [_start(k, prior, runs, plan, stream) for k, stream in enumerate(streams)]
    else:
        half = runs.subset(np.sort(rng.permutation(n)[: n // 2]))
        longer = plan._replace(n_burn=min(3 * plan.n_burn, max(plan.n_burn, 70)))
        chains = cold_chains(prior, half, longer, rng, stop, last=False)[: plan.n_kept]
        chains = side_by_side(lambda chain, _: moved_to(runs, chain, plan.tuned), chains)
    if len(chains) == 1:
        chains[0].burn(plan.n_burn, plan.tuned)
        return chains

    def first_part(k: int, _: Event) -> None:
        chain, sweeps = chains[k], plan.n_burn - plan.n_burn // 3
        # Only all the runs may show a weak input, so some starts wait for those.
        waits = not last and plan.tuned and (n > WHOLE_RUNS or k % 2)
        if chain.prior is not prior and not waits:
            chain.burn(sweeps - sweeps // 4, plan.tuned)
            chain.prior, sweeps = prior, sweeps // 4
        chain.burn(sweeps, plan.tuned)

    if stop.is_set():
        raise InterruptedError
    side_by_side(first_part, range(len(chains)))
    chains = _fittest(chains)
    side_by_side(lambda chain, _: chain.settle(plan.n_burn // 3, plan.tuned), chains)
    return _fittest(chains)


def _start(k: int, prior: Prior, runs: Runs, plan: Schedule, rng: np.random.Generator) -> Chain:
    """Rival k. A weak input is lost while the fit is rough, so most keep all inputs on at first."""
    chain = Chain.start(prior, runs, rng)
    if k % 4:
        all_on = np.where(np.arange(chain.dim + 1) == chain.dim, prior.log_active, -np.inf)
        chain.prior = prior._replace(log_active=all_on)
    if k % 4 == 2 and plan.tuned:
        chain.start_along_index()
    return chain


def moved_to(runs: Runs, earlier: Chain, place_steps: bool = True) -> Chain:
    chain = Chain(earlier.prior, runs, earlier.theta.copy(), earlier.rng, earlier.axes)
    chain.centre_patches(unpack(earlier.model(), chain.dim).patches.centre)
    if place_steps and earlier.log_density() > -np.inf:
        placed = replace(chain, theta=placed_steps(earlier, runs))
        if (placed.theta != earlier.theta).any():
            placed.centre_patches(unpack(earlier.model(), chain.dim).patches.centre)
            chain = max(chain, placed, key=Chain.log_density)
    chain.refit_steps()
    return chain if chain.log_density() > -np.inf else Chain.start(chain.prior, runs, chain.rng)


def _fittest(chains: list[Chain]) -> list[Chain]:
    """The chains from best to worst, with copies of the good in place of those that are stuck."""
    ranked = unstuck(np.array([chain.log_evidence() for chain in chains]), len(chains[0].runs.u))
    return [
        replace(chains[k], theta=chains[k].theta.copy(), rng=chain.rng)
        for k, chain in zip(ranked, chains, strict=True)
    ]


def resumed_chain(
    prior: Prior, runs: Runs, theta: Array, centres: Array, plan: Schedule, rng: np.random.Generator
) -> Chain:
    """Go on from a start that was burnt in on the runs that are not new."""
    old = np.flatnonzero(~runs.is_new)  # of very many runs, a chain may see hardly any of those
    earlier = Chain(prior, runs.subset(old) if len(old) >= 8 else runs, theta.copy(), rng)
    earlier.centre_patches(centres)
    chain = moved_to(runs._replace(is_new=np.zeros_like(runs.is_new)), earlier)
    chain.settle(plan.n_burn // 3, plan.tuned)
    return chain


def warm_chain(
    prior: Prior, runs: Runs, state: Mapping[str, Array], plan: Schedule, rng: np.random.Generator
) -> Chain:
    """Go on from one of the earlier draws, resampled by its importance weight."""
    chains = [Chain(prior, runs, np.array(theta, dtype=float), rng) for theta in state["theta"]]
    for chain, centres in zip(chains, state["centres"], strict=True):
        chain.centre_patches(centres)
    log_weights = np.array([chain.log_density() for chain in chains]) - state["density"]
    chain = chains[np.argmax(log_weights + rng.gumbel(size=len(chains)))]
    if log_weights.max() == -np.inf:
        chain = Chain.start(prior, runs, rng)
    chain.refit_steps()
    if rng.random() < _RESTARTED:
        chain.restart(2 * plan.n_burn)
    chain.burn(plan.n_burn, plan.tuned)
    return chain
