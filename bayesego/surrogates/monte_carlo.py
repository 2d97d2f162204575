"""Estimate how much another seed would change a fit's predictions, from its independent chains."""

from functools import partial
from typing import NamedTuple

import numpy as np

from bayesego._numerics.blas import blas_threads_for
from bayesego._types import Array
from bayesego.sampling.convergence import seed_difference
from bayesego.surrogates.abilities import Grouped, SharesFits
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.predictive import Predictive

_LEAST_GROUPS, _NEW_POINTS, _INTERLEAVED = 4, 128, 16


class SeedDifference(NamedTuple):
    """`total` is in posterior standard deviations, as `seed_difference` defines it."""

    total: float
    scatter: float  # the part that would remain if all the draws were independent
    variance: float  # the posterior variance at a typical point


def independent_labels(posterior: Posterior) -> Array:
    """Label each draw, from 0, with its independent group or, failing that, its chain."""
    if grouped := posterior.ability(Grouped):
        return np.unique(grouped.groups(), return_inverse=True)[1]
    return posterior.chain_of_draws()


def groups_of(posterior: Posterior) -> Array:
    """Like `independent_labels`, but cut into consecutive batches if there are too few groups."""
    labels = independent_labels(posterior)
    n_batches, batch = -(-_LEAST_GROUPS // (labels.max() + 1)), np.zeros_like(labels)
    for label in range(labels.max() + 1):
        count = np.count_nonzero(rows := labels == label)
        batch[rows] = np.arange(count) * n_batches // count
    return np.unique(labels * n_batches + batch, return_inverse=True)[1]


def at_new_points(posterior: Posterior) -> Predictive:
    """Predict at fixed random points among the runs.

    At the runs themselves, all draws would agree.
    """
    runs, rng = posterior.data.U, np.random.default_rng(0)
    low, high = runs.min(axis=0), runs.max(axis=0)
    two_levels = ((runs == low) | (runs == high)).all(axis=0)  # as a category's columns have
    anywhere = rng.uniform(low, high, (_NEW_POINTS, len(low)))
    points = np.where(two_levels, rng.choice(runs, _NEW_POINTS), anywhere)
    with blas_threads_for(len(runs)):
        return posterior.predict_unit(points, False)


def seed_difference_of(posterior: Posterior) -> SeedDifference:
    """The seed difference of the predictions at new points, for a fit with several draws."""
    means, variances = _scaled(posterior, *at_new_points(posterior).draw_moments())
    interleaved = np.arange(len(means)) % _INTERLEAVED
    total, scatter = (
        seed_difference(means, variances, groups) for groups in (groups_of(posterior), interleaved)
    )
    # Batches within a few chains would hide their separate modes.
    if (starts := independent_labels(posterior)).any():
        total = max(total, seed_difference(means, variances, starts))
    if sharing := posterior.ability(SharesFits):
        total = float(np.hypot(total, _through_shared_fits(sharing)))
    return SeedDifference(total, scatter, np.median(means.var(axis=0) + variances.mean(axis=0)))


def _scaled(posterior: Posterior, means: Array, sds: Array) -> tuple[Array, Array]:
    """Rescale means and variances so that their squares cannot overflow."""
    unit = np.ptp(posterior.data.y) or 1.0
    return (means - means[0]) / unit, (sds / unit) ** 2


def _through_shared_fits(sharing: SharesFits) -> float:
    """The seed difference due to shared fits, by leaving out a quarter of their groups in turn."""

    def without(k: int, fit: Posterior) -> Posterior:
        kept = np.flatnonzero(groups_of(fit) % _LEAST_GROUPS != k)
        return fit.take(kept) if len(kept) else fit

    fits = [sharing.with_shared(partial(without, k)) for k in range(_LEAST_GROUPS)]
    moments = np.swapaxes([at_new_points(fit).moments() for fit in fits], 0, 1)
    # Jackknife estimates overlap, so they differ less than independent quarters would.
    quarters = np.arange(_LEAST_GROUPS)
    return (_LEAST_GROUPS - 1) * seed_difference(*_scaled(fits[0], *moments), quarters)
