"""Initialise chains, from scratch or from an earlier fit, and bring them near a posterior mode."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from threading import Event

import numpy as np

from bayesego._types import Array
from bayesego.parallel import side_by_side
from bayesego.surrogates.adaptive.chain import Chain
from bayesego.surrogates.adaptive.decoding import Prior
from bayesego.surrogates.adaptive.layout import slots
from bayesego.surrogates.adaptive.likelihood import Runs
from bayesego.surrogates.adaptive.schedule import WHOLE_RUNS, Schedule
from bayesego.surrogates.adaptive.search import pursue_more, search
from bayesego.surrogates.adaptive.sides import placed_steps
from bayesego.surrogates.adaptive.weights import held_out_score
from bayesego.surrogates.effort import SEEKS_OPTIMUM

_LEAST_HALVED = 150  # a subset with more runs than this is halved again
_ANNEALING = 8  # sweeps of Metropolis moves, which find structures that optimisation would miss
_CLIMB, _SHORT_CLIMB = 20, 6  # optimiser iterations: from scratch, and from near a mode
_MOST_REPEATS, _LARGE_GAIN = 4, 15.0  # searches in a row, and the log gain needed for another
_RESTART_SHARE = 0.15  # the fraction of warm starts that are compared with a restart
# After a doubling of the runs, and in a warm start, the number of hops is this divided by n.
_DOUBLED_HOPS, _WARM_HOPS = 1000, 300


def cold_chains(
    prior: Prior, runs: Runs, plan: Schedule, count: int, rng: np.random.Generator, stop: Event
) -> list[Chain]:
    """Return `count` new chains, each at a mode.

    With many runs, the chains are first fitted to a subset, on which a likelihood is much cheaper,
    and the subset is then doubled repeatedly. Twice as many chains are started, and those that best
    predict the remaining runs are kept.
    """
    order, sizes = rng.permutation(len(runs.u)), [len(runs.u)]
    while sizes[0] > (_LEAST_HALVED if len(sizes) > 1 else WHOLE_RUNS):
        sizes.insert(0, sizes[0] // 2)
    streams = rng.spawn(count * min(len(sizes), 2))
    seen = runs.subset(np.sort(order[: sizes[0]])) if len(sizes) > 1 else runs

    def begin(k: int, _: Event) -> Chain:
        if stop.is_set():
            raise InterruptedError
        return fresh_chain(prior, seen, plan.n_searches, streams[k])

    def enlarge(chain: Chain, _: Event) -> Chain:
        if stop.is_set():
            raise InterruptedError
        chain = moved_to(seen, chain)
        chain.climb(_SHORT_CLIMB, release=True)
        search(chain, round(plan.n_searches * _DOUBLED_HOPS / len(seen.u)))
        return chain

    chains = side_by_side(begin, range(len(streams)))
    for before, size in pairwise(sizes):
        if len(chains) > count and (size == sizes[-1] or size > 1.5 * WHOLE_RUNS):
            unseen = runs.subset(np.sort(order[before:]))
            chains = sorted(chains, key=lambda chain: -held_out_score(chain, unseen))[:count]
        seen = runs.subset(np.sort(order[:size])) if size < sizes[-1] else runs
        chains = side_by_side(enlarge, chains)
    return chains


def fresh_chain(prior: Prior, runs: Runs, n_searches: int, rng: np.random.Generator) -> Chain:
    """Initialise one chain.

    A successful search is repeated, as one feature often reveals others.
    """
    chain = Chain.start(prior, runs, rng)
    chain.advance(_ANNEALING * chain.rounds)
    chain.climb(_CLIMB, release=True)
    for k in range(_MOST_REPEATS * n_searches):
        before = chain.log_mass
        search(chain)
        chain.advance(_ANNEALING // 2 * chain.rounds)
        chain.climb(_SHORT_CLIMB)
        if k + 1 >= n_searches and not chain.log_mass - before > _LARGE_GAIN:
            break
    return chain


def moved_to(runs: Runs, earlier: Chain, place_steps: bool = True) -> Chain:
    chain = replace(earlier, runs=runs, theta=earlier.theta.copy())
    centres = earlier.model()[slots(chain.dim).patches.centre]
    chain.centre_patches(centres)
    if place_steps and earlier.log_density() > -np.inf:
        placed = replace(chain, theta=placed_steps(earlier, runs))
        if (placed.theta != earlier.theta).any():
            placed.centre_patches(centres)
            chain = max(chain, placed, key=Chain.log_density)
    chain.refit_steps()
    return chain if chain.log_density() > -np.inf else Chain.start(chain.prior, runs, chain.rng)


def resumed_chain(
    prior: Prior, runs: Runs, theta: Array, centres: Array, rng: np.random.Generator
) -> Chain:
    """Resume a chain that was burnt in on the earlier runs."""
    old = np.flatnonzero(~runs.is_new)  # a subset of very many runs may hold few old ones
    earlier = Chain(prior, runs.subset(old) if len(old) >= 8 else runs, theta.copy(), rng)
    earlier.centre_patches(centres)
    chain = moved_to(runs._replace(is_new=np.zeros_like(runs.is_new)), earlier)
    chain.climb(_SHORT_CLIMB)
    return chain


def warm_chain(
    prior: Prior, runs: Runs, state: Mapping[str, Array], plan: Schedule, rng: np.random.Generator
) -> Chain:
    """Resume from one of the earlier draws, chosen by its importance weight."""
    chains = [Chain(prior, runs, np.array(theta, dtype=float), rng) for theta in state["theta"]]
    for chain, centres in zip(chains, state["centres"], strict=True):
        chain.centre_patches(centres)
    log_weights = np.array([chain.log_density() for chain in chains]) - state["density"]
    chain = chains[np.argmax(log_weights + rng.gumbel(size=len(chains)))]
    if log_weights.max() == -np.inf:
        chain = Chain.start(prior, runs, rng)
    chain.refit_steps()
    chain.advance(chain.rounds)
    chain.climb(3)
    hops = _WARM_HOPS / max(len(runs.u), _WARM_HOPS / 2)
    for _ in range(plan.n_searches):
        if rng.random() < _RESTART_SHARE * hops / 2:
            chain.take_if_better(fresh_chain(prior, runs, 0, rng))
        search(chain, int(hops + rng.random()))
        if SEEKS_OPTIMUM in state:
            pursue_more(chain)
    return chain
