"""The settings of a PyMC surrogate, and how a stored file names its function."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from bayesego._settings import Count, Fraction, Whole, check_fields
from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.surrogates.base import full_name
from bayesego.surrogates.data import Data
from bayesego.surrogates.model_code import recall
from bayesego.surrogates.pymc_bridge.posterior import ProgramSurrogate, PyMCPosterior
from bayesego.surrogates.transforms import standardise

if TYPE_CHECKING:
    from bayesego.surrogates.pymc_bridge.program import Program

# The functions that this process has wrapped as surrogates. A stored name can refer only to these.
_WRAPPED: dict[str, Callable[..., Any]] = {}


@dataclass(frozen=True, kw_only=True)
class PyMCSurrogate(ProgramSurrogate, kind="pymc"):
    """A surrogate defined by your own PyMC model.

    The function `model(X, y)` is called inside a `pm.Model`. X is `pm.Data` scaled to the unit
    cube, and y is `pm.Data` standardised to mean 0 and variance 1. The function also receives `dim`
    and `noise` if it has arguments with those names, and it may use `dims="input"`.

    It must return either a `pm.gp.Marginal` whose marginal likelihood it has added, or a pair
    `(surface, sigma)`. `surface` is a function from points to the noise-free response, or a
    pymc-bart variable. `sigma` is the standard deviation of the noise, or a function from points to
    it.

    Args:
        model: The function that builds the model.
        noise: Whether repeating a run gives a different value. It is passed to `model`.
        n_draws: The number of draws kept per chain.
        n_burn: The number of tuning iterations. A warm start makes a quarter as many.
        thin: The number of iterations per kept draw.
        n_chains: The number of chains, which run one after another.
        target_accept: The target acceptance rate of NUTS. Raise it if there are divergences.

    Examples:
        >>> import pymc as pm
        >>> import bayesego as be
        >>> def linear(X, y):
        ...     intercept, slopes = pm.Normal("intercept"), pm.Normal("slopes", 0, 5, dims="input")
        ...     sigma = pm.HalfNormal("sigma")
        ...     pm.Normal("y", intercept + X @ slopes, sigma, observed=y)
        ...     return lambda points: intercept + points @ slopes, sigma
        >>> surrogate = be.PyMCSurrogate(model=linear)
    """

    model: Callable[..., Any] | str
    n_draws: Count = 200
    n_burn: Whole = 300
    thin: Count = 1
    n_chains: Count = 1
    target_accept: Fraction = 0.9

    posterior_class: ClassVar = PyMCPosterior

    def __post_init__(self) -> None:
        check_fields(self)
        if callable(self.model):
            _WRAPPED[_full_name(self.model)] = self.model
        elif not isinstance(self.model, str) or ":" not in self.model:
            raise InputError(
                f"model must be a function of X and y, not {self.model!r}. "
                "For a model in a file, give the file's path as the surrogate."
            )

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        from bayesego.surrogates.pymc_bridge.sampling import Schedule, sample_model
        from bayesego.surrogates.pymc_bridge.surfaces import surface_of

        program = self.program(data)
        surface = surface_of(program)  # before sampling, so that a faulty model fails at once
        schedule = Schedule(self.n_draws, self.n_burn, self.thin, self.n_chains, self.target_accept)
        samples = sample_model(program, schedule, rng, state)
        return samples | surface.keep(samples)

    def program(self, data: Data) -> "Program":
        from bayesego.surrogates.pymc_bridge.program import Program

        return Program(self._function(), data.U, standardise(data.y)[0], noise=self.noise)

    def settings(self) -> dict[str, Any]:
        settings = {field.name: getattr(self, field.name) for field in fields(self)}
        return settings | {"model": _full_name(self.model)}

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        """Rebuild without running any code: an unknown function stays a name until it is needed."""
        surrogate = cls(**settings)
        return surrogate.replace(model=_WRAPPED.get(_full_name(surrogate.model), surrogate.model))

    def _function(self) -> Callable[..., Any]:
        if callable(self.model):
            return self.model
        module_name, _, name = self.model.partition(":")
        module = recall(module_name)
        function = _WRAPPED.get(self.model)
        if function is None and name == "model":  # a model file need not wrap its own function
            function = getattr(module, name, None)
        if function is None:
            raise InputError(
                f"This needs the PyMC model {self.model}, and stored files never contain code. "
                f"Define that function and call bayesego.PyMCSurrogate(model={name}) first."
            )
        return function


def _full_name(model: Callable[..., Any] | str) -> str:
    # A functools.partial has no name of its own.
    return model if isinstance(model, str) else full_name(getattr(model, "func", model))
