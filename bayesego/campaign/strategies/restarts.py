"""Restarts: once the best basin has little left to give, search another, or an unvisited place."""

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.basins import find_restart
from bayesego.acquisition.candidates import is_among
from bayesego.campaign.strategies.fidelity import across_fidelities
from bayesego.campaign.strategies.improvement import maximise_acquisition
from bayesego.campaign.strategies.iteration import Choice, Iteration
from bayesego.surrogates.base import Posterior


def with_restarts(iteration: Iteration) -> Choice:
    """The acquisition function's maximum, unless a restart is a better use of the run."""
    found = maximise_acquisition(iteration)
    has_fidelities = iteration.region.space.fidelity is not None
    if not len(found.runs):
        return found.choice
    runs, values, guide = found.runs, found.values, across_fidelities(found.fantasies.posterior)
    if has_fidelities:
        runs, values = _with_low_fidelity_runs(guide, runs, values, found.anchors)
    restart = find_restart(
        guide, runs, values, found.point, found.gain, iteration.region, iteration.rng
    )
    if restart is None:
        return found.choice
    u, merit = iteration.maximise(restart.score, restart.anchors, apart=True)
    return (u, found.gain) if merit > -np.inf or not has_fidelities else found.choice


def _with_low_fidelity_runs(
    posterior: Posterior, U: Array, values: Array, places: Array
) -> tuple[Array, Array]:
    """The top fidelity's runs, and its predictions at other `places`, which may reveal basins."""
    if not len(others := places[~is_among(places, U)]):
        return U, values
    values = np.append(values, np.maximum(posterior.mean(others), values[0]))
    order = np.argsort(values, kind="stable")
    return np.vstack([U, others])[order], values[order]
