"""The settings that the GP and the treed GP share."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from bayesego._types import Array
from bayesego.errors import MAX_GP_ROWS, InputError, check_count, unknown
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.data import Data
from bayesego.surrogates.gp.correlation import FAMILIES
from bayesego.surrogates.gp.leaf import Model
from bayesego.surrogates.gp.priors import Prior, PriorLike, compile_priors, is_number, parse_prior
from bayesego.surrogates.gp.schedule import Schedule, default_schedule
from bayesego.surrogates.gp.trend import independent_columns

_CHOICES = {
    "correlation": FAMILIES,
    "trend": ("constant", "linear"),
    "proposals": ("adaptive", "tgp"),
    "variance": ("full", "tgp"),
    "improvement": ("exact", "sampled"),
}
_PRIORS = ("range_prior", "nugget_prior", "shape_prior", "scale_prior")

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
    "n_burn": 2000,
    "n_draws": 200,
    "thin": 20,
}


def standard_scale(y: Array) -> tuple[float, float]:
    """The centre and the spread that turn y into z."""
    spread = float(np.ptp(y))
    return (float(y.mean()), spread) if spread > 0 else (float(y[0]), abs(float(y[0])) or 1.0)


def check_number(name: str, value: Any, allowed: Callable[[float], bool], wanted: str) -> None:
    if not (is_number(value) and allowed(value)):
        raise InputError(f"{name} must be a number {wanted}, not {value!r}.")


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class LeafSurrogate(Surrogate):
    """A surrogate made of GP leaves. A setting of None is chosen to suit the runs.

    A prior is `("gamma", shape, rate)`, `("lognormal", median, sigma)`, `("loguniform", low,
    high)`, a list of those for a mixture, or a number that fixes the quantity.
    """

    correlation: str = "matern52"
    power: float = 1.9
    trend: str = "constant"
    trend_variance: float | None = None
    range_prior: PriorLike | None = None
    nugget_prior: PriorLike | None = None
    shape_prior: PriorLike | None = None
    scale_prior: PriorLike | None = None
    min_nugget: float | None = None
    proposals: str = "adaptive"
    variance: str = "full"
    improvement: str = "exact"
    n_draws: int | None = None
    n_burn: int | None = None
    thin: int | None = None
    n_chains: int = 1

    max_rows: ClassVar[int] = MAX_GP_ROWS
    _effort: ClassVar[int] = 1

    def __post_init__(self) -> None:
        check_flag("noise", self.noise)
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise unknown(name, getattr(self, name), choices)
        check_number("power", self.power, lambda x: 0 < x <= 2, "above 0 and at most 2")
        if self.trend_variance is not None:
            check_number("trend_variance", self.trend_variance, lambda x: x > 0, "above 0")
        if self.min_nugget is not None:
            check_number("min_nugget", self.min_nugget, lambda x: x >= 0, "of at least 0")
        check_count("n_chains", self.n_chains)
        for name, low in (("n_draws", 1), ("n_burn", 0), ("thin", 1)):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), low)
        self._parse_priors()

    def _parse_priors(self) -> None:
        for name in _PRIORS:
            if getattr(self, name) is None:
                continue
            prior = parse_prior(name, getattr(self, name))
            object.__setattr__(self, name, prior)
            if isinstance(prior, tuple):
                continue
            if name == "nugget_prior":
                check_number(f"A fixed {name}", prior, lambda x: x >= 0, "of at least 0")
            elif name == "shape_prior":
                check_number(f"A fixed {name}", prior, lambda x: x > 2, "above 2")
            else:
                check_number(f"A fixed {name}", prior, lambda x: x > 0, "above 0")

    @classmethod
    def like_tgp(cls, **changes: Any) -> Self:
        """The model, proposals and variance of the R package tgp, with any `changes`."""
        settings = dict(_TGP)
        if changes.get("noise"):
            settings["nugget_prior"] = ("gamma", 1, 1)  # the package's own default
        return cls(**settings | changes)

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        """Rebuild from `settings()` or a TOML table, in which `like_tgp = true` may stand."""
        others = dict(settings)
        like_tgp = others.pop("like_tgp", False)
        check_flag("like_tgp", like_tgp)
        fields = [field.name for field in dataclasses.fields(cls)]
        for key in others.keys() - fields:
            raise unknown(f"{cls.__name__} setting", key, fields)
        return cls.like_tgp(**others) if like_tgp else cls(**others)

    def priors(self, dim: int) -> tuple[Prior, ...]:
        """The priors of a range, the nugget, a and b, each less its floor."""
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

    def model(self, data: Data) -> Model:
        """The runs and the settings, as kernels take them."""
        n, dim = data.U.shape
        centre, spread = standard_scale(data.y)
        priors = self.priors(dim)
        # Rounding errors in the factor grow with n, and a nugget means nothing below them.
        min_nugget = n * 1e-15 if self.min_nugget is None else self.min_nugget
        is_free = [isinstance(prior, tuple) for prior in priors]
        return Model(
            U=data.U,
            z=(data.y - centre) / spread,
            columns=independent_columns(data.U if self.trend == "linear" else data.U[:, :0]),
            family=FAMILIES.index(self.correlation),
            power=float(self.power) if self.correlation == "power_exponential" else 2.0,
            trend_precision=0.0 if self.trend_variance is None else 1 / self.trend_variance,
            priors=compile_priors(priors),
            floors=np.array([0.0, min_nugget, 2.0, 1e-10]) * is_free,
            adaptive=self.proposals == "adaptive",
        )

    def schedule(self, data: Data, warm: bool) -> Schedule:
        """The lengths of a chain. A warm start needs a fifth of a given `n_burn`."""
        n, dim = data.U.shape
        plan = default_schedule(n, dim, warm, self.n_draws, self._effort)
        if self.n_burn is not None:
            plan = plan._replace(n_burn=int(self.n_burn) // (5 if warm else 1), stages=())
        return plan if self.thin is None else plan._replace(thin=int(self.thin))
