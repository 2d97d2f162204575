"""The settings that the GP and the treed GP share."""

import dataclasses
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from msgspec import Meta

from bayesego._numerics.correlation import FAMILIES, Family
from bayesego._settings import HUGE, Count, NonNegative, Positive, Whole, check, check_fields
from bayesego._types import Array
from bayesego.errors import MAX_GP_ROWS, InputError, unknown
from bayesego.surrogates.data import Data
from bayesego.surrogates.effort import Effort, effort_of
from bayesego.surrogates.gaussian.subsets import chain_sites
from bayesego.surrogates.gaussian.surrogate import GaussianSurrogate
from bayesego.surrogates.gaussian.tiles import TILED_DRAWS
from bayesego.surrogates.gp.leaf import Model, independent_columns
from bayesego.surrogates.gp.priors import Prior, PriorLike, compile_priors, parse_prior
from bayesego.surrogates.gp.schedule import Schedule, default_schedule, round_cost, with_effort
from bayesego.surrogates.noise import Noise

_Power = Annotated[float, Meta(gt=0, le=2, description="a number above 0 and at most 2")]
# Each prior setting, and the type that a fixed value in its place must have.
_PRIORS = {
    "range_prior": Positive,
    "nugget_prior": NonNegative,
    "shape_prior": Annotated[float, Meta(gt=2, lt=HUGE, description="a number above 2")],
    "scale_prior": Positive,
}
_MOST_SITES = 1000  # the most sites that a GP's chain is fitted to

# tgp 2.4-23, as Chipman, Ranjan and Wang (2012) ran it.
_TGP: dict[str, Any] = {
    "correlation": "gaussian",
    "trend": "linear",
    "range_prior": [("gamma", 1, 20), ("gamma", 10, 10)],
    "nugget_prior": [("gamma", 1, 10), ("gamma", 1, 1e5)],
    "shape_prior": ("gamma", 1, 0.2),
    "scale_prior": ("gamma", 1, 10),
    "min_nugget": 1e-10,
    "proposals": "tgp",
    "variance": "tgp",
    "effort": "quick",  # a single chain
    "n_burn": 2000,
    "n_draws": 200,
    "thin": 20,
}


def standard_scale(y: Array) -> tuple[float, float]:
    """The centre and the spread that turn y into z."""
    spread = float(np.ptp(y))
    return (float(y.mean()), spread) if spread > 0 else (float(y[0]), abs(float(y[0])) or 1.0)


@dataclasses.dataclass(frozen=True, kw_only=True)
class LeafSurrogate(GaussianSurrogate):
    """A surrogate made of GP leaves. `GP` describes the settings."""

    correlation: Family = "matern52"
    power: _Power = 1.9
    trend: Literal["constant", "linear"] = "constant"
    trend_variance: Positive | None = None
    range_prior: PriorLike | None = None
    nugget_prior: PriorLike | None = None
    shape_prior: PriorLike | None = None
    scale_prior: PriorLike | None = None
    min_nugget: NonNegative | None = None
    proposals: Literal["adaptive", "tgp"] = "adaptive"
    variance: Literal["full", "tgp"] = "full"
    improvement: Literal["exact", "sampled"] = "exact"
    effort: Effort | None = None
    n_draws: Count | None = None
    n_burn: Whole | None = None
    thin: Count | None = None
    n_chains: Count = 1

    _weight: ClassVar[int] = 1  # a multiplier on the number of rounds
    _starts: ClassVar[int] = 4  # the chains that a standard fit pools in total

    def __post_init__(self) -> None:
        check_fields(self)
        for name, fixed in _PRIORS.items():
            if getattr(self, name) is not None:
                prior = parse_prior(name, getattr(self, name))
                object.__setattr__(self, name, prior)
                if not isinstance(prior, tuple):
                    check(f"A fixed {name}", prior, fixed)

    @classmethod
    def like_tgp(cls, **changes: Any) -> Self:
        """Build a surrogate with the model, proposals and predictive variance of the R package tgp.

        Args:
            **changes: Settings that override tgp's.

        Returns:
            The surrogate.
        """
        settings = dict(_TGP)
        if changes.get("noise"):
            settings["nugget_prior"] = ("gamma", 1, 1)  # the package's own default
        return cls(**settings | changes)

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        """Rebuild from `settings()` or a TOML table, which may contain `like_tgp = true`."""
        others = dict(settings)
        like_tgp = others.pop("like_tgp", False)
        check("like_tgp", like_tgp, bool)
        fields = [field.name for field in dataclasses.fields(cls)]
        for key in others.keys() - fields:
            raise unknown(f"{cls.__name__} setting", key, fields)
        return cls.like_tgp(**others) if like_tgp else cls(**others)

    def priors(self, dim: int) -> tuple[Prior, ...]:
        """The priors of a range, the nugget, a and b, each after subtracting its floor."""
        defaults = (
            ("lognormal", 0.25 * dim, 2.2),  # squared distances grow with the dimension
            ("lognormal", 0.01, 3.0) if self.noise else ("lognormal", 1e-11, 7.0),
            ("gamma", 1.0, 0.2),
            ("lognormal", 0.2, 3.0),
        )
        given = (getattr(self, name) for name in _PRIORS)
        return tuple(
            parse_prior(name, default) if prior is None else prior
            for name, prior, default in zip(_PRIORS, given, defaults, strict=True)
        )

    def model(self, data: Data, noise: Noise | None = None) -> Model:
        """The runs and the settings, in the form that compiled code reads."""
        noise = noise or Noise.plain(len(data.y))
        U = data.U[noise.sites.first]
        (n, dim), (centre, spread) = U.shape, standard_scale(data.y)
        z, scatter = noise.sites.pool((data.y - centre) / spread, spread)
        priors = self.priors(dim)
        if noise.variance and not isinstance(priors[1], tuple):
            raise InputError(
                "Known errors determine the nugget. Leave out nugget_prior, or the errors."
            )
        n = min(n, MAX_GP_ROWS)
        # Rounding errors in the factor grow with n, and a smaller nugget would have no effect.
        min_nugget = n * 1e-15 if self.min_nugget is None else self.min_nugget
        is_free = [isinstance(prior, tuple) for prior in priors]
        return Model(
            U=U,
            z=z,
            scatter=scatter,
            columns=independent_columns(U if self.trend == "linear" else U[:, :0]),
            family=FAMILIES.index(self.correlation),
            powers=np.full(
                dim, self.power if self.correlation == "power_exponential" else 2, float
            ),
            trend_precision=0.0 if self.trend_variance is None else 1 / self.trend_variance,
            priors=compile_priors(priors),
            floors=np.array([0.0, min_nugget, 2.0, 1e-10]) * is_free,
            adaptive=self.proposals == "adaptive",
        )

    def chain_model(self, data: Data, noise: Noise) -> Model:
        """The model for the subset of the sites that a chain is fitted to."""
        model = self.model(data, noise)
        if not self.tiles or len(model.z) <= _MOST_SITES:
            return model
        # A fixed seed, so that new runs barely change the subset.
        priority = np.random.default_rng(0).random(len(model.z))
        return model.subset(chain_sites(model.U, _MOST_SITES, priority))

    @property
    def has_free_nugget(self) -> bool:
        return self.nugget_prior is None

    def chain_lengths(self, data: Data) -> dict[str, int | None]:
        plan = self.schedule(self.chain_model(data, Noise.of(data)), warm=False)
        return {"n_burn": plan.n_burn, "n_draws": plan.n_draws, "thin": plan.thin}

    def schedule(self, model: Model, warm: bool, is_tiled: bool = False) -> Schedule:
        """The lengths of the chains. A warm start uses a fifth of an explicit `n_burn`."""
        n, dim = model.U.shape
        quick, n_starts = default_schedule(n, dim, warm, None, self._weight), self._starts
        n_starts = -(-n_starts // self.n_chains)
        effort, seconds = effort_of(self, warm), round_cost(n, dim)
        plan = with_effort(quick, effort, warm, n_starts, seconds, self.n_chains)
        if self.n_draws is not None:
            plan = plan._replace(n_draws=int(self.n_draws))
        elif is_tiled:
            plan = plan._replace(n_draws=TILED_DRAWS, thin=2 * plan.thin)
        if self.n_burn is not None:
            plan = plan._replace(n_burn=int(self.n_burn) // (5 if warm else 1), stages=())
        return plan if self.thin is None else plan._replace(thin=int(self.thin))
