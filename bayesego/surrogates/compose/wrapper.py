"""The base classes of every surrogate, and posterior, that wraps another."""

import copy
import dataclasses
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.surrogates.abilities import ABILITIES, Extends, Linked
from bayesego.surrogates.base import Posterior, Surrogate, provided
from bayesego.surrogates.data import Data, InCube
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.predictor import Ability, Predictor


def _passed_on(trait: str) -> Any:
    return property(lambda wrapper: getattr(wrapper.surrogate, trait))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Wrapper(Surrogate):
    """A surrogate that wraps `surrogate`, and exposes that one's traits and settings as its own.

    A subclass adds fields and a `WrappedPosterior`, and overrides `inner_data` or `sample`.
    """

    surrogate: Surrogate

    # If so, an inner transform need not be defined at every run.
    withholds_runs: ClassVar[bool] = False
    # Whether its settings are; if so, a transform goes inside it.
    in_units_of_y: ClassVar[bool] = False
    max_rows = _passed_on("max_rows")
    takes_error = _passed_on("takes_error")
    takes_gradients = _passed_on("takes_gradients")
    local_refinement = _passed_on("local_refinement")
    encloses = _passed_on("encloses")

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if field.type is Surrogate and not isinstance(
                v := getattr(self, field.name), Surrogate
            ):
                raise InputError(f"{field.name} must be an object such as be.GP(), not {v!r}.")
        if self.noise and not self.surrogate.noise:
            object.__setattr__(self, "surrogate", self.surrogate.replace(noise=True))
        object.__setattr__(self, "noise", self.surrogate.noise)

    def inner_data(self, data: Data) -> Data:
        """The runs as the inner surrogate sees them."""
        return data

    def check(self, data: Data) -> None:
        self.surrogate.check(data)

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        return self.surrogate.sample(self.inner_data(data), rng, state)

    def layers(self) -> tuple[Surrogate, ...]:
        return (self, *self.surrogate.layers())

    def chain_lengths(self, data: Data) -> dict[str, int | None]:
        return self.surrogate.chain_lengths(data)

    def replace(self, **changes: Any) -> Self:
        names = {field.name for field in dataclasses.fields(self)} - {"noise"}
        own = {name: changes.pop(name, getattr(self, name)) for name in names}
        return type(self)(**own | {"surrogate": own["surrogate"].replace(**changes)})

    def around(self, core: Surrogate) -> Surrogate:
        return dataclasses.replace(self, noise=False, surrogate=self.surrogate.around(core))

    def settings(self) -> dict[str, Any]:
        return {name: value for name, value in super().settings().items() if name != "noise"}

    def __getattr__(self, name: str) -> Any:
        inner = self.__dict__.get("surrogate")  # absent while unpickling
        if inner is None or not inner.has_setting(name):
            raise AttributeError(name)
        return getattr(inner, name)


class WrappedPosterior(Posterior):
    """A posterior that delegates to `inner`, and has every ability that `inner` has.

    A subclass overrides what it changes. If it overrides an ability's method, that override is used
    whenever `inner` has the ability.
    """

    adds: ClassVar[tuple[type, ...]] = ()  # abilities that it has even if `inner` does not
    lacks: ClassVar[tuple[type, ...]] = ()  # abilities of `inner` that the wrapper invalidates

    @cached_property
    def inner(self) -> Posterior:
        """By default, the wrapped surrogate's posterior from the same samples."""
        wrapper = cast(Wrapper, self.surrogate)
        data = wrapper.inner_data(self.data)
        return wrapper.surrogate.posterior_of(data, self.samples, self.seed)

    def around(self, inner: Posterior) -> Self:
        """A copy with another inner fit, and with none of this one's cached values."""
        other = copy.copy(self)
        vars(other)["inner"] = inner
        return other

    @property
    def n_draws(self) -> int:
        return self.inner.n_draws

    @property
    def n_chains(self) -> int:
        return self.inner.n_chains

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        return self.inner.predict_unit(U, noise)

    def covariance_unit(self, U: Array, V: Array) -> Array | None:
        return self.inner.covariance_unit(U, V)

    def paths_unit(self, U: Array, index: Array, rng: np.random.Generator) -> Array:
        return self.inner.paths_unit(U, index, rng)

    def functions_unit(self, index: Array, rng: np.random.Generator) -> Callable[[Array], Array]:
        return self.inner.functions_unit(index, rng)

    def restricted(self, index: Array) -> Predictor:
        return self.around(self.inner.take(index))

    def mean(self, X: ArrayLike) -> Array:
        """Use the inner fit's own `mean`, which may be faster, if predictions are unchanged."""
        if type(self).predict_unit is not WrappedPosterior.predict_unit:
            return super().mean(X)
        return self.inner.mean(InCube(self.data.to_unit(X)))

    def state(self) -> dict[str, Array]:
        return self.inner.state()

    def parameters(self) -> dict[str, Array]:
        return self.inner.parameters()

    def leave_one_out(self) -> Predictive | None:
        return self.inner.leave_one_out()

    def describe(self) -> str:
        return self.inner.describe()

    def extended(self, data: Data, rng: np.random.Generator) -> dict[str, Array] | None:
        model = self.surrogate
        return self._extended_within(
            model.inner_data(data) if isinstance(model, Wrapper) else data, rng
        )

    def _extended_within(self, data: Data, rng: np.random.Generator) -> dict[str, Array] | None:
        """`extended`, given the runs as `inner` is to see them."""
        samples = provided(self.inner, Extends).extended(data, rng)
        return samples and self.samples | samples

    def linked(self) -> Posterior:
        linked: Posterior = provided(self.inner, Linked).linked()
        return self if linked is self.inner else self.around(linked)

    def ability(self, kind: Callable[..., Ability]) -> Ability | None:
        if kind in self.adds:
            return super().ability(kind)
        found = None if kind in self.lacks else self.inner.ability(kind)
        return found and (super().ability(kind) or found)

    def __getattr__(self, name: str) -> Any:
        """Allow an ability's method, such as `splits`, to be called directly."""
        if name not in ABILITIES:
            return object.__getattribute__(self, name)  # re-raises the original error
        return getattr(provided(self, ABILITIES[name]), name)
