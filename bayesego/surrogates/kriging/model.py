"""The settings of kriging, and its fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, cast, get_args

import numpy as np
from msgspec import Meta
from scipy.spatial import KDTree

from bayesego._settings import Count, check, check_fields
from bayesego._types import Array
from bayesego.errors import MAX_GP_ROWS, InputError, unknown
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.compose.transformed import Transformed, TransformedPosterior
from bayesego.surrogates.compose.wrapper import WrappedPosterior
from bayesego.surrogates.data import Data
from bayesego.surrogates.gaussian.trend import estimable_terms
from bayesego.surrogates.kriging.likelihood import Likelihood, Parameters, centred_trend, maximise
from bayesego.surrogates.kriging.posterior import KrigingPosterior, KrigingSettings
from bayesego.surrogates.noise import Noise
from bayesego.surrogates.transforms import TRANSFORMS, standardise

_Trend = Literal["constant", "linear", "quadratic"]  # in order of degree
_Size = Annotated[float, Meta(ge=0, le=1e12, description="a number from 0 to 1e+12")]
_Power = Annotated[float, Meta(ge=1, le=2, description="a number from 1 to 2")]

# The likelihood is searched on at most this many runs; predictions use them all.
SEARCH_ROWS = 1000


@dataclass(frozen=True, kw_only=True)
class Kriging(KrigingSettings, kind="kriging"):
    """Classical kriging: a Gaussian process with plug-in maximum likelihood hyperparameters.

    The model is y(x) = f(x)'beta + Z(x), as in the EGO algorithm of Jones, Schonlau and Welch
    (1998). It is the fastest surrogate to fit. Its hyperparameters are estimated and then treated
    as known, so its intervals ignore their uncertainty.

    Args:
        noise: Whether repeating a run gives a different value.
        correlation: The kernel: "gaussian", "matern32", "matern52" or "power_exponential". Each is
            a function of sum_j theta_j |x_j - x'_j|^p_j on the unit cube. p is 2 in all but the
            last.
        trend: The regression terms f: "constant", "linear" or "quadratic".
        method: "ml" for maximum likelihood, or "reml" for restricted maximum likelihood.
        transform: A transform of the response: None, "log", "neglog" or "reciprocal", or "auto" to
            choose one by leave-one-out cross-validation.
        theta: A fixed value of theta, or one for each input. None estimates them.
        power: A fixed value of p, or one for each input. None estimates them.
        nugget: The noise variance relative to the process variance. None estimates it if `noise` is
            set or if repeated runs disagree, and otherwise interpolates the runs.
        n_starts: The number of local optimisations of the likelihood.

    Examples:
        >>> import bayesego as be
        >>> X = be.designs.random_lhd(20, 2, rng=0)
        >>> posterior = be.Kriging(trend="linear").fit(X, X[:, 0] ** 2 + X[:, 1], rng=0)
        >>> posterior.mean([[0.5, 0.5]]).round(2)
        array([0.75])
    """

    trend: _Trend = "constant"
    transform: str | None = None
    theta: float | Sequence[float] | None = None
    power: float | Sequence[float] | None = None
    nugget: _Size | None = None
    n_starts: Count = 4

    posterior_class: ClassVar = KrigingPosterior
    max_rows: ClassVar = MAX_GP_ROWS
    takes_error: ClassVar = True
    takes_gradients: ClassVar = True

    @property
    def encloses(self) -> bool:
        """Whether predictions can be bounded over a box, which needs a Gaussian kernel."""
        squared = self.correlation == "power_exponential" and np.all(np.asarray(self.power) == 2)
        return self.correlation == "gaussian" or bool(squared)

    def __post_init__(self) -> None:
        if self.transform == "none":  # TOML has no None
            object.__setattr__(self, "transform", None)
        if self.transform not in (None, *TRANSFORMS, "auto"):
            raise unknown("transform", self.transform, [*TRANSFORMS, "auto"])
        check_fields(self)
        for name, kind in [("theta", _Size), ("power", _Power), ("nugget", _Size)]:
            object.__setattr__(self, name, _numbers(name, getattr(self, name), kind))
        if self.correlation != "power_exponential" and self.power not in (None, 2):
            raise InputError(
                "power applies only with correlation='power_exponential'. Set that too."
            )

    def wrapped(self) -> Transformed:
        """The wrapper that `transform` stands for.

        Its moments are exactly lognormal, with no taper.
        """
        plain = self.replace(transform=None)
        return Transformed(surrogate=plain, transform=str(self.transform), tapered=False)

    def posterior_of(self, data: Data, samples: dict[str, Array], seed: int) -> Posterior:
        kind = TransformedKriging if self.transform else self.posterior_class
        return kind(self, data, samples, seed)

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        if data.error is not None and self.nugget is not None:
            raise InputError("Known errors determine the nugget. Leave out nugget, or the errors.")
        if self.transform:
            return self.wrapped().sample(data, rng, state)
        z, _, spread = standardise(data.y)
        pattern = self._pattern(data.U, z)
        noise = Noise.plain(len(z))
        if np.isnan(pattern.nugget):  # without noise, replicates have no scatter to pool
            noise = Noise.of(data)
        z, scatter = noise.sites.pool(z, spread)
        sites, rows = data.U[noise.sites.first], np.arange(len(z))
        if len(z) > SEARCH_ROWS:
            rows = rng.choice(rows, SEARCH_ROWS, replace=False)
        U, degree = sites[rows], get_args(_Trend).index(self.trend)
        if z[rows].min() == z[rows].max() and not noise.variance:
            found = _plain_guess(pattern)
        else:
            F = centred_trend(estimable_terms(U, degree)).matrix(U)
            model = self.correlation, pattern, self.method == "reml"
            likelihood = Likelihood(U, F, z[rows], *model, scatter[:, rows])
            found = maximise(likelihood, self.n_starts, rng, _warm(state, pattern))
        named = {"terms": estimable_terms(sites, degree), **found._asdict()}
        return {name: np.asarray(value) for name, value in named.items()} | noise.to_samples()

    def _pattern(self, U: Array, z: Array) -> Parameters:
        power = self.power if self.correlation == "power_exponential" else 2.0
        nugget = self.nugget
        if nugget is None:
            nugget = np.nan if self.noise or _repeats_disagree(U, z) else 0.0
        dim = U.shape[1]
        theta = _per_input("theta", self.theta, dim)
        return Parameters(theta, _per_input("power", power, dim), nugget)


class TransformedKriging(WrappedPosterior):
    """The fit of `Kriging.wrapped`, with the attributes of a plain one."""

    surrogate: Kriging

    @cached_property
    def inner(self) -> TransformedPosterior:
        return TransformedPosterior(self.surrogate.wrapped(), self.data, self.samples, self.seed)

    @property
    def transform(self) -> str | None:
        """The transform in use. With `transform="auto"`, this is the one that was chosen."""
        return self.inner.transform

    @property
    def jitter(self) -> float:
        return cast(KrigingPosterior, self.inner.inner).jitter

    @property
    def log_likelihood(self) -> float:
        return cast(KrigingPosterior, self.inner.inner).log_likelihood


def _numbers(name: str, value: Any, kind: Any) -> float | tuple[float, ...] | None:
    if value is None:
        return None
    many = isinstance(value, list | tuple) or np.ndim(value) > 0
    for item in value if many else [value]:
        check(name, item, kind)
    return tuple(map(float, value)) if many else float(value)


def _per_input(name: str, value: float | Sequence[float] | None, dim: int) -> Array:
    if isinstance(value, tuple) and len(value) != dim:
        raise InputError(f"{name} has {len(value)} values for {dim} input(s). Give one, or {dim}.")
    return np.full(dim, np.nan if value is None else value)


def _repeats_disagree(U: Array, z: Array) -> bool:
    """Whether runs at the same point have different responses, in which case a nugget is needed."""
    gaps, nearest = KDTree(U).query(U, k=2, distance_upper_bound=1e-8)
    repeated = np.isfinite(gaps[:, 1])
    return bool((np.abs(z[nearest[repeated]] - z[repeated, None]) > 1e-5).any())


def _plain_guess(pattern: Parameters) -> Parameters:
    """Default hyperparameters for a constant response, which says nothing about the correlation."""
    theta = np.nan_to_num(pattern.theta, nan=10 / len(pattern.theta))
    nugget = float(np.nan_to_num(pattern.nugget, nan=1e-6))
    return Parameters(theta, np.nan_to_num(pattern.power, nan=2.0), nugget)


def _warm(state: Mapping[str, Array] | None, pattern: Parameters) -> Parameters | None:
    if state is None or not set(Parameters._fields) <= state.keys():
        return None
    if state["theta"].shape != pattern.theta.shape:
        return None
    return Parameters(state["theta"], state["power"], float(state["nugget"]))
