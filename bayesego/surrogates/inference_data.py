"""A fit in ArviZ's containers, with what `loo`, `compare` and the predictive checks need."""

import warnings
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.sampling.convergence import as_arviz
from bayesego.surrogates.abilities import PredictsRuns, RunLikelihood, SamplerStats
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.predictor import Predictor

SURFACE = "surface"
_REPEATS = 400  # copies of a single estimate, because ArviZ needs samples


def to_arviz(
    posterior: Predictor, n_chains: int, parameters: dict[str, Array], left_out: Predictive | None
) -> Any:
    """The groups that `Posterior.to_arviz` describes."""
    data, rng = posterior.data, np.random.default_rng(posterior.seed)
    repeats = _REPEATS if posterior.n_draws == 1 else 1
    index = np.repeat(np.arange(posterior.n_draws), repeats)

    def by_chain(values: Array) -> Array:
        return values.reshape(n_chains, -1, len(data.y))

    def repeated(group: dict[str, Array]) -> dict[str, Array]:
        return {name: np.repeat(values, repeats, axis=1) for name, values in group.items()}

    parameters, sampler = repeated(parameters), posterior.ability(SamplerStats)
    groups = {
        "posterior": {**parameters, SURFACE: by_chain(posterior.paths_unit(data.U, index, rng))},
        "sample_stats": repeated(sampler.sample_stats() if sampler else {}),
        "observed_data": {"y": data.y},
        "constant_data": {"X": data.X},
    }
    each_run = left_out or _without_each_run(posterior)
    replicas = np.concatenate([each_run.sample(rng) for _ in range(repeats)])
    groups["posterior_predictive"] = {"y": by_chain(replicas)}
    if each_run.scale is not None:
        own = posterior.ability(RunLikelihood)
        densities = own.pointwise_log_likelihood() if own else each_run.draw_logpdf(data.y)
        groups["log_likelihood"] = {"y": by_chain(_without_ties(densities[index], rng))}
    dims = {name: ["input"] for name, values in parameters.items() if per_input(posterior, values)}
    dims |= {SURFACE: ["run"], "y": ["run"], "X": ["run", "input"]}
    coords = {"run": np.arange(len(data.y)), "input": list(data.names)}
    return as_arviz(groups, coords=coords, dims=dims)


def _without_each_run(posterior: Predictor) -> Predictive:
    """Each run's distribution given a draw and the other runs, noise included.

    Its density is the likelihood that importance sampling needs where runs are not independent
    given a draw: Bürkner, Gabry and Vehtari (2021), Computational Statistics 36, 1243-1261.
    """
    U, own = posterior.data.U, posterior.ability(PredictsRuns)
    noisy = own.predict_runs() if own else posterior.predict_unit(U, True)
    surface = posterior.predict_unit(U, False)
    if noisy.scale is None or surface.scale is None or not surface.scale.any():
        return noisy
    # A draw that is a process was conditioned on the run, so remove that observation again.
    noise = noisy.scale**2 - surface.scale**2
    if noisy.df is not None or not (noise > surface.scale**2).all():
        warnings.warn(
            f"{type(posterior).__name__} has no leave_one_out(), so each run is predicted by a fit "
            "that includes it, and az.loo will be too optimistic. Define that method, or "
            "cross-validate.",
            stacklevel=4,
        )
        return noisy
    z, inflation = noisy.to_latent(posterior.data.y), noise / (noise - surface.scale**2)
    return Predictive(z - (z - noisy.loc) * inflation, np.sqrt(noise * inflation), warp=noisy.warp)


def _without_ties(densities: Array, rng: np.random.Generator) -> Array:
    """Break ties in the eleventh digit, because ArviZ cannot fit a Pareto tail to equal weights."""
    tied = (np.diff(np.sort(densities, axis=0), axis=0) == 0).any(axis=0)
    return densities - 1e-11 * tied * (1 + np.abs(densities)) * rng.random(densities.shape)


def per_input(posterior: Predictor, values: Array) -> bool:
    """Whether a parameter has an element for each input."""
    return values.shape[2:] == (len(posterior.data.names),)
