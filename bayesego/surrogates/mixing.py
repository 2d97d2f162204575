"""R-hat and effective sample sizes of a fit's parameters, log density and predictions."""

from typing import Any

import numpy as np

from bayesego._numerics.blas import blas_threads_for
from bayesego._types import Array
from bayesego.sampling.convergence import MIN_DRAWS, summarise
from bayesego.surrogates.abilities import SamplerStats
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.inference_data import per_input
from bayesego.surrogates.monte_carlo import at_new_points

Row = dict[str, Any]

_POINTS = 30
_DENSITY = "the log density"


def mixing_rows(posterior: Posterior) -> list[Row]:
    """The name, mean, sd, r_hat, ess_bulk and ess_tail of each quantity that varies."""
    if posterior.n_draws // posterior.n_chains < MIN_DRAWS:
        return []
    with blas_threads_for(len(posterior.data.y)):
        at_points = _rows(_predictions(posterior))
        # The worst of many points is poor by chance, so the main row reports the 90th percentile.
        return [
            *_rows(_scalars(posterior)),
            *_across_points(at_points, "predictions at new points", 0.9),
            *_rows(_log_density(posterior)),
            *_across_points(at_points, "the worst prediction", 1.0),
        ]


def stats_of(posterior: Posterior) -> dict[str, Array]:
    """The sampler's own statistics, if it keeps any."""
    sampler = posterior.ability(SamplerStats)
    return sampler.sample_stats() if sampler else {}


def _scalars(posterior: Posterior) -> dict[str, Array]:
    """Each element of each parameter."""
    scalars = {}
    for name, values in posterior.parameters().items():
        for index in np.ndindex(values.shape[2:]):
            named = per_input(posterior, values)
            label = posterior.data.names[index[0]] if named else ", ".join(map(str, index))
            scalars[f"{name}[{label}]" if index else name] = values[:, :, *index]
    return scalars


def _predictions(posterior: Posterior) -> dict[str, Array]:
    predictive = at_new_points(posterior)
    centres = predictive.to_response(predictive.loc)[:, :_POINTS]
    return {str(k): draws.reshape(posterior.n_chains, -1) for k, draws in enumerate(centres.T)}


def _log_density(posterior: Posterior) -> dict[str, Array]:
    """The sampler's own log density if it keeps one, and otherwise each draw's log likelihood."""
    stats, data = stats_of(posterior), posterior.data
    for name in ("lp", "log_marginal_likelihood"):
        if name in stats:
            return {_DENSITY: stats[name]}
    if posterior.predict_unit(data.U[:1], True).scale is None:
        return {}
    total = sum(
        posterior.predict_unit(data.U[rows], True).draw_logpdf(data.y[rows]).sum(axis=1)
        for rows in posterior.blocks(len(data.y))
    )
    return {_DENSITY: np.reshape(total, (posterior.n_chains, -1))}


def _rows(scalars: dict[str, Array]) -> list[Row]:
    # A quantity that never varies, such as a fixed nugget, has nothing to diagnose.
    varying = {k: v for k, v in scalars.items() if np.isfinite(v).all() and v.min() < v.max()}
    return [{"name": name, **summarise(chains.astype(float))} for name, chains in varying.items()]


def _across_points(rows: list[Row], name: str, share: float) -> list[Row]:
    """Summarise the points by the R-hat and sample sizes that this `share` of them attain."""
    if not rows:
        return []
    rank = round(share * (len(rows) - 1))
    sizes = {key: sorted(row[key] for row in rows)[-1 - rank] for key in ("ess_bulk", "ess_tail")}
    return [sorted(rows, key=lambda row: row["r_hat"])[rank] | sizes | {"name": name}]
