"""The settings of kriging, and its fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.spatial import KDTree

from bayesego._types import Array
from bayesego.errors import MAX_GP_ROWS, InputError, check_count, unknown
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.data import Data
from bayesego.surrogates.gp.correlation import FAMILIES
from bayesego.surrogates.gp.priors import is_number
from bayesego.surrogates.gp.settings import check_flag
from bayesego.surrogates.kriging.algebra import TRENDS, choose_terms, regressors
from bayesego.surrogates.kriging.likelihood import Likelihood, Parameters, maximise
from bayesego.surrogates.kriging.posterior import KrigingPosterior
from bayesego.surrogates.kriging.transforms import TRANSFORMS, applicable, standardise, warp_for

# The likelihood is searched on at most this many runs; predictions use them all.
SEARCH_ROWS = 1000
# The gain in cross-validated log density that a transform must show to be chosen.
_TRANSFORM_MARGIN = 2.0


@dataclass(frozen=True, kw_only=True)
class Kriging(Surrogate):
    """y(x) = f(x)'beta + Z(x), with the parameters of Z estimated and then taken as known.

    Jones, Schonlau and Welch (1998), J. Global Optim. 13, 455-492.

    correlation: "gaussian", "matern32", "matern52" or "power_exponential", each a function of
        sum_j theta_j |x_j - x'_j|^p_j on the unit cube. Only the last has p other than 2.
    trend: the terms f: "constant", "linear" or "quadratic".
    method: "ml" for maximum likelihood, "reml" for its restricted form.
    transform: None, "log", "neglog", "reciprocal", or "auto" to choose by cross-validation.
    theta, power: one value, or one per input, to hold fixed; None estimates them.
    nugget: noise variance over sigma2. None estimates it if `noise` is set or if repeated runs
        disagree, and otherwise interpolates.
    n_starts: local searches of the likelihood.
    """

    correlation: str = "gaussian"
    trend: str = "constant"
    method: str = "ml"
    transform: str | None = None
    theta: float | Sequence[float] | None = None
    power: float | Sequence[float] | None = None
    nugget: float | None = None
    n_starts: int = 4

    posterior_class: ClassVar = KrigingPosterior
    max_rows: ClassVar = MAX_GP_ROWS

    def __post_init__(self) -> None:
        if self.transform == "none":  # TOML has no None
            object.__setattr__(self, "transform", None)
        choices = {"correlation": FAMILIES, "trend": TRENDS, "method": ("ml", "reml")}
        for name, known in choices.items():
            if getattr(self, name) not in known:
                raise unknown(name, getattr(self, name), known)
        if self.transform not in (*TRANSFORMS, "auto"):
            raise unknown("transform", self.transform, ["none", *TRANSFORMS[1:], "auto"])
        check_flag("noise", self.noise)
        check_count("n_starts", self.n_starts)
        for name, low, high in [("theta", 0, 1e12), ("power", 1, 2), ("nugget", 0, 1e12)]:
            object.__setattr__(self, name, _numbers(name, getattr(self, name), low, high))
        if isinstance(self.nugget, tuple):
            raise InputError(f"nugget must be one number, not {self.nugget}.")
        if self.correlation != "power_exponential" and self.power not in (None, 2):
            raise InputError(
                "power applies only with correlation='power_exponential'. Set that too."
            )

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        transforms = applicable(data.y) if self.transform == "auto" else [self.transform]
        fits = [self._estimate(data, transform, rng, state) for transform in transforms]
        if len(fits) == 1:
            return fits[0]
        scores = np.array([self._cross_validate(data, fit) for fit in fits])
        scores[0] += _TRANSFORM_MARGIN
        return fits[int(np.argmax(scores))]

    def _estimate(
        self,
        data: Data,
        transform: str | None,
        rng: np.random.Generator,
        state: Mapping[str, Array] | None,
    ) -> dict[str, Array]:
        z = standardise(data.y, warp_for(transform, data.y))[0]
        pattern, number = self._pattern(data.U, z), TRANSFORMS.index(transform)
        rows = np.arange(len(z))
        if len(z) > SEARCH_ROWS:
            rows = rng.choice(rows, SEARCH_ROWS, replace=False)
        U = data.U[rows]
        if z[rows].min() == z[rows].max():
            found = _plain_guess(pattern)
        else:
            F = regressors(U, choose_terms(U, self.trend))
            likelihood = Likelihood(U, F, z[rows], self.correlation, pattern, self.method == "reml")
            found = maximise(likelihood, self.n_starts, rng, _warm(state, pattern, number))
        named = {"terms": choose_terms(data.U, self.trend), "transform": number, **found._asdict()}
        return {name: np.asarray(value) for name, value in named.items()}

    def _pattern(self, U: Array, z: Array) -> Parameters:
        power = self.power if self.correlation == "power_exponential" else 2.0
        nugget = self.nugget
        if nugget is None:
            nugget = np.nan if self.noise or _repeats_disagree(U, z) else 0.0
        dim = U.shape[1]
        theta = _per_input("theta", self.theta, dim)
        return Parameters(theta, _per_input("power", power, dim), nugget)

    def _cross_validate(self, data: Data, fit: dict[str, Array]) -> float:
        return float(KrigingPosterior(self, data, fit).leave_one_out().logpdf(data.y).sum())


def _numbers(name: str, value: Any, low: float, high: float) -> float | tuple[float, ...] | None:
    if value is None:
        return None
    many = isinstance(value, list | tuple) or np.ndim(value) > 0
    for item in value if many else [value]:
        if not (is_number(item) and low <= item <= high):
            raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {item!r}.")
    return tuple(map(float, value)) if many else float(value)


def _per_input(name: str, value: float | Sequence[float] | None, dim: int) -> Array:
    if isinstance(value, tuple) and len(value) != dim:
        raise InputError(f"{name} has {len(value)} values for {dim} input(s). Give one, or {dim}.")
    return np.full(dim, np.nan if value is None else value)


def _repeats_disagree(U: Array, z: Array) -> bool:
    """No surface passes through two values at one point, so such data need a nugget."""
    gaps, nearest = KDTree(U).query(U, k=2, distance_upper_bound=1e-8)
    repeated = np.isfinite(gaps[:, 1])
    return bool((np.abs(z[nearest[repeated]] - z[repeated, None]) > 1e-5).any())


def _plain_guess(pattern: Parameters) -> Parameters:
    """Moderate values, for a constant response: it says nothing about correlation."""
    theta = np.nan_to_num(pattern.theta, nan=10 / len(pattern.theta))
    nugget = float(np.nan_to_num(pattern.nugget, nan=1e-6))
    return Parameters(theta, np.nan_to_num(pattern.power, nan=2.0), nugget)


def _warm(state: Mapping[str, Array] | None, pattern: Parameters, number: int) -> Parameters | None:
    if state is None or not {*Parameters._fields, "transform"} <= state.keys():
        return None
    if state["theta"].shape != pattern.theta.shape or state["transform"] != number:
        return None
    return Parameters(state["theta"], state["power"], float(state["nugget"]))
