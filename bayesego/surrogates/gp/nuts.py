"""The GP written in PyMC and sampled by NUTS. It shares no algebra with the compiled sampler."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.surrogates.data import Data
from bayesego.surrogates.gp.priors import Prior
from bayesego.surrogates.gp.settings import LeafSurrogate
from bayesego.surrogates.pymc_bridge.program import Program
from bayesego.surrogates.pymc_bridge.sampling import Schedule, sample_model

_NAMES = ("range", "nugget", "a", "b")


def sample_nuts(
    surrogate: LeafSurrogate,
    data: Data,
    rng: np.random.Generator,
    state: Mapping[str, Array] | None,
) -> dict[str, Array]:
    """Draws of the ranges, the nugget, a and b, with NUTS's statistics and its warm start."""
    n_burn = 300 if surrogate.n_burn is None else surrogate.n_burn
    schedule = Schedule(
        surrogate.n_draws or 200, n_burn, surrogate.thin or 1, surrogate.n_chains, 0.9
    )
    samples = sample_model(_program(surrogate, data), schedule, rng, state)
    own = {name: values for name, values in samples.items() if not name.startswith("draw.")}
    return own | {name: samples[f"draw.{name}"] for name in _NAMES}


def _program(surrogate: LeafSurrogate, data: Data) -> Program:
    model, priors = surrogate.model(data), surrogate.priors(data.U.shape[1])
    if not any(isinstance(prior, tuple) for prior in priors):
        raise InputError("Every prior is a fixed value, so NUTS has nothing to sample. Free one.")
    return Program(
        _one_leaf,
        model.U,
        model.z,
        floors=model.floors,
        priors=priors,
        correlation=surrogate.correlation,
        power=float(model.powers[0]),
        columns=model.columns.tolist(),
        trend_precision=model.trend_precision,
    )


def _one_leaf(
    X: Any,
    z: Any,
    dim: int,
    floors: Any,
    priors: tuple[Prior, ...],
    correlation: str,
    power: float,
    columns: list[int],
    trend_precision: float,
) -> None:
    ranges, nugget, a, b = (
        pm.Deterministic(name, floors[k] + _positive(name, priors[k], () if k else (dim,)))
        for k, name in enumerate(_NAMES)
    )
    s = pt.dot(pt.abs(X[:, None] - X[None]) ** power, 1 / ranges)
    K = _correlation(correlation, s) + nugget * pt.eye(X.shape[0])
    F = pt.concatenate([pt.ones_like(X[:, :1]), *(X[:, j, None] for j in columns)], axis=1)
    pm.Potential("likelihood", _integrated_likelihood(K, F, z, a, b, trend_precision))


def _correlation(name: str, s: Any) -> Any:
    if name not in ("matern32", "matern52"):
        return pt.exp(-s)
    h = pt.sqrt((3 if name == "matern32" else 5) * s + 1e-30)  # sqrt has no gradient at 0
    return (1 + h + (h**2 / 3 if name == "matern52" else 0)) * pt.exp(-h)


def _integrated_likelihood(K: Any, F: Any, z: Any, a: Any, b: Any, precision: float) -> Any:
    """log p(z), less a constant, for z ~ N(F beta, sigma2 K) and sigma2 ~ IG(a/2, b/2).

    beta is N(0, sigma2 / precision), or flat for a precision of 0.
    """
    C = pt.linalg.cholesky(K)
    white = pt.linalg.solve_triangular(C, pt.concatenate([F, z[:, None]], axis=1), lower=True)
    W, w = white[:, :-1], white[:, -1]
    root = pt.linalg.cholesky(W.T @ W + precision * pt.eye(F.shape[1]))
    halfway = pt.linalg.solve_triangular(root, W.T @ w, lower=True)  # cho_solve has no gradient
    beta = pt.linalg.solve_triangular(root.T, halfway, lower=False)
    S = pt.sum((w - W @ beta) ** 2) + precision * pt.sum(beta**2)
    nu = a + F.shape[0] - (0 if precision else F.shape[1])
    determinants = pt.log(pt.diag(C)).sum() + pt.log(pt.diag(root)).sum()
    gammas = pt.gammaln(nu / 2) - pt.gammaln(a / 2)
    return gammas - determinants + a / 2 * pt.log(b / 2) - nu / 2 * pt.log((b + S) / 2)


def _positive(name: str, prior: Prior, shape: tuple[int, ...]) -> Any:
    """A quantity with this prior, sampled as its logarithm."""
    if not isinstance(prior, tuple):
        return pt.as_tensor(np.full(shape, prior))
    if len(prior) == 1 and prior[0][0] == "loguniform":  # its bounds need PyMC's own transform
        return pt.exp(pm.Uniform(f"log_{name}", *np.log(prior[0][1:3]), shape=shape))
    family, first, second, _ = max(prior, key=lambda part: part[3])
    typical = {"gamma": first / second, "lognormal": first, "loguniform": np.sqrt(first * second)}
    log_u = pm.Flat(f"log_{name}", shape=shape, initval=np.full(shape, np.log(typical[family])))
    parts = [np.log(weight) + _log_density(log_u, *part) for *part, weight in prior]
    pm.Potential(f"{name}_prior", pt.logsumexp(pt.stack(parts), axis=0) if parts[1:] else parts[0])
    return pt.exp(log_u)


def _log_density(log_u: Any, family: Any, first: Any, second: Any) -> Any:
    if family == "gamma":
        return pm.logp(pm.Gamma.dist(first, second), pt.exp(log_u)) + log_u
    if family == "lognormal":
        return pm.logp(pm.Normal.dist(np.log(first), second), log_u)
    return pm.logp(pm.Uniform.dist(np.log(first), np.log(second)), log_u)
