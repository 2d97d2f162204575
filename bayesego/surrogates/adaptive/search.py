"""The search for a good kernel structure, by basin hopping. Burn-in only.

A Metropolis move rarely changes the structure, because the other hyperparameters have adapted to
the current one. A *hop* therefore changes a copy of the chain, optimises the copy, and keeps it if
its mode has more posterior mass. Each hop below changes the chain in place, and returns whether it
had anything to change.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from bayesego.surrogates.adaptive.chain import Chain
from bayesego.surrogates.adaptive.conditioning import condition
from bayesego.surrogates.adaptive.layout import FEATURES, RIDGES, SLANTS, slots
from bayesego.surrogates.adaptive.moves import OFFSET_SD, ROTATE, UPDATE, WALK, moves_of
from bayesego.surrogates.adaptive.pursuit import RIDGE_WIDTH, Plane, find_plane

Hop = Callable[[Chain], bool]

_HOP_ITERATIONS = 12
_MOST_DEFICIT = (
    10.0  # a deficit in log density that a simpler structure may make up in posterior mass
)
# Planes added in a row, and the log gain needed to add another.
_MOST_IN_A_ROW, _CLEAR_GAIN = 4, 2.0
_SLOPE_POINTS = 40
_CURVED = 0.5  # the fraction of searches for a discontinuity that also try curved ones
PURSUED = ("steps", "ridges")


def search(chain: Chain, n_hops: int | None = None) -> None:
    """Try each kind of hop once from the chain's mode, or only `n_hops` kinds chosen at random."""
    others = [HOPS[k] for k in chain.rng.permutation(len(HOPS))]
    order = [*(partial(add_plane, part=part) for part in PURSUED), *others]
    for k in np.sort(chain.rng.permutation(len(order))[:n_hops]):
        # One discontinuity or ridge may have hidden others, so repeat while the hop succeeds.
        for _ in range(_MOST_IN_A_ROW if k < len(PURSUED) else 1):
            if not try_hop(chain, order[k]) > _CLEAR_GAIN:
                break


def pursue_more(chain: Chain) -> None:
    """Look for another discontinuity or ridge, if the model has one. They seldom come alone."""
    for part in PURSUED:
        if (chain.model()[slots(chain.dim)[part].on] > 0).any():
            try_hop(chain, partial(add_plane, part=part))


def try_hop(chain: Chain, hop: Hop) -> float:
    """Make one hop, keep it if it is better, and return the gain in log posterior mass."""
    trial, before = chain.copy(), chain.log_mass
    if before == -np.inf or not hop(trial):
        return 0.0
    trial.climb(_HOP_ITERATIONS, hop is add_slant, chain.log_density() - _MOST_DEFICIT)
    chain.take_if_better(trial)
    return chain.log_mass - before


def switch(chain: Chain, m: int, on: bool) -> None:
    k = slots(chain.dim).features[m].on
    chain.theta[k] = chain.prior.theta_beyond(k, 0.4 if on else -1.0)


def add_plane(chain: Chain, part: str) -> bool:
    """Add or replace a discontinuity or ridge, on the plane that projection pursuit finds."""
    switches, rng = slots(chain.dim)[part].on, chain.rng
    if chain.prior.cutoff[switches[0]] == np.inf or len(chain.runs.u) < 8:
        return False
    on, before = chain.model()[switches] > 0, chain.log_density()
    swap = on.all() or (on.any() and rng.random() < 0.3)
    m = int(rng.choice(np.array(FEATURES[part])[on == swap]))
    switch(chain, m, False)
    curved = part == "steps" and rng.random() < _CURVED
    plane = find_plane(chain.model(), chain.runs, part == "ridges", rng, curved)
    if not plane.gain > 0.35 * plane.cost:
        return False
    insert(chain, m, plane)
    return chain.advance(4, moves_of(chain.dim, (m,), (UPDATE, ROTATE, WALK))) > before - 3


def insert(chain: Chain, m: int, plane: Plane) -> None:
    """Make feature m a discontinuity or ridge on the given plane."""
    side, ridge = chain.rng.choice([-1.0, 1.0]), m >= RIDGES
    prior, slot, theta = chain.prior, slots(chain.dim).features[m], chain.theta
    switch(chain, m, True)
    theta[slot.weight] = prior.theta_for(slot.weight, plane.weight)
    theta[slot.width] = prior.theta_for(slot.width, RIDGE_WIDTH) if ridge else 0.0
    theta[[slot.detail, slot.noise]] = float(ridge), 0.0
    theta[slot.curve] = prior.theta_for(slot.curve, side * plane.curve) if plane.curve else 0.0
    theta[slot.slanted] = prior.theta_beyond(slot.slanted, 0.5 if plane.slanted else -0.5)
    theta[slot.offset] = side * plane.offset / OFFSET_SD
    theta[slot.direction] = side * plane.normal * math.sqrt(chain.dim)


def add_slant(chain: Chain) -> bool:
    """Add a slant along the fit's leading gradient direction, orthogonal to existing slants."""
    slot, model, rng = slots(chain.dim), chain.model(), chain.rng
    on, active = model[slot.slants.on] > 0, np.flatnonzero(model[slot.inputs.active])
    if on.all() or len(active) < 2 or chain.prior.cutoff[slot.slants.on[0]] == np.inf:
        return False
    U = chain.runs.X[rng.permutation(len(chain.runs.u))[:_SLOPE_POINTS]] + 0.5
    moved = np.vstack([U, *(U + step for step in 0.02 * np.eye(chain.dim)[active])])
    values = condition(model, chain.runs).mean()(moved)[0].reshape(-1, len(U))
    slopes = values[1:] - values[0]
    for taken in model[slot.slants.direction][on][:, active]:
        slopes -= np.outer(taken, taken @ slopes)
    if not np.isfinite(slopes).all():
        return False
    direction = np.zeros(chain.dim)
    direction[active] = np.linalg.eigh(slopes @ slopes.T)[1][:, -1]
    m, theta = SLANTS + int(on.argmin()), chain.theta
    switch(chain, m, True)
    own = slot.features[m]
    theta[own.stretched] = 1.0 if rng.random() < 0.7 else -1.0
    theta[[own.width, own.curve]], theta[own.direction] = 0.0, direction * math.sqrt(chain.dim)
    return True


def split_off_slant(chain: Chain) -> bool:
    """Replace a slant by an additive term along its direction: a ridge as wide as the cube."""
    slot, model, prior = slots(chain.dim), chain.model(), chain.prior
    slants = np.flatnonzero(model[slot.slants.on])
    free = np.flatnonzero(model[slot.ridges.on] == 0)
    if not (len(slants) and len(free)) or prior.cutoff[slot.ridges.on[0]] == np.inf:
        return False
    m, ridge = SLANTS + int(chain.rng.choice(slants)), RIDGES + int(free[0])
    weight = model[slot.smooth_weight] + model[slot.rough_weight] + model[slot.additive_weight]
    insert(chain, ridge, Plane(model[slot.features[m].direction], 0.0, True, weight, 0.0, 0.0))
    own = slot.features[ridge]
    chain.theta[[own.width, own.detail]] = prior.theta_for(own.width, 1.0), 0.0
    switch(chain, m, False)
    return True


def drop_feature(chain: Chain) -> bool:
    on = np.flatnonzero(chain.model()[slots(chain.dim).features.on])
    if len(on):
        switch(chain, chain.rng.choice(on), False)
    return bool(len(on))


def straighten(chain: Chain) -> bool:
    """Remove the input and output warpings, which may have compensated for a missing feature."""
    bends = [slots(chain.dim).warp, *slots(chain.dim).inputs.stretch]
    were_bent = chain.model()[bends].any()
    chain.theta[bends] = chain.prior.zeros[:, bends].mean(axis=0)
    return bool(were_bent)


def make_smooth(chain: Chain) -> bool:
    """Make the Gaussian component dominant.

    A long Matérn can imitate it, but predicts less well.
    """
    slot, model, theta, rng = slots(chain.dim), chain.model(), chain.theta, chain.rng
    theta[slot.smooth_weight] = max(theta[slot.smooth_weight], 1.0)
    theta[slot.smooth_length] = min(theta[slot.rough_length], 2.0) * rng.uniform(0.3, 1)
    theta[slot.rough_length] = min(theta[slot.rough_length], 1.0)
    theta[[slot.rough_weight, slot.rough_matern52]] = rng.uniform(-1.5, -1), 1.0
    return model[slot.smooth_weight] < 1e4 * model[slot.rough_weight]


def make_additive(chain: Chain) -> bool:
    """Make the additive component dominant, so that the others need only describe interactions."""
    slot, model, theta = slots(chain.dim), chain.model(), chain.theta
    theta[[slot.additive_weight, slot.additive_length]] = 2.5, chain.rng.uniform(0, 2)
    theta[slot.inputs.additive_inverse_scale] = 0.0
    theta[[slot.smooth_weight, slot.rough_weight]] = -0.3, -1.0
    others = model[slot.smooth_weight] + model[slot.rough_weight]
    return chain.dim > 1 and model[slot.additive_weight] < others


def toggle_noise(chain: Chain) -> bool:
    """Swap noise for a rough surface, or the reverse, since each can imitate the other."""
    slot, model = slots(chain.dim), chain.model()
    if model[slot.nugget] > 1e-6 * (model[slot.rough_weight] + model[slot.smooth_weight]):
        chain.theta[slot.nugget] = -4.0
        return True
    chain.theta[slot.nugget] = chain.prior.theta_for(slot.nugget, 1e-3)
    chain.theta[slot.rough_matern52] = 1.0
    chain.theta[slot.rough_length] = max(chain.theta[slot.rough_length], 0.0)
    return True


def reactivate_inputs(chain: Chain) -> bool:
    """Reactivate all inputs with long length scales, as a poor early fit drops the weak ones."""
    slot = slots(chain.dim).inputs
    lost = chain.model()[slot.inverse_scale] == 0
    chain.theta[slot.active[lost]], chain.theta[slot.inverse_scale[lost]] = 0.7, -1.5
    return bool(lost.any())


HOPS: tuple[Hop, ...] = (
    add_slant,
    split_off_slant,
    drop_feature,
    straighten,
    make_smooth,
    make_additive,
    toggle_noise,
    reactivate_inputs,
)
