"""A surrogate that is built round another, and shows that one's settings as its own."""

import dataclasses
from typing import Any, Self

from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.data import Data


@dataclasses.dataclass(frozen=True, kw_only=True)
class Wrapper(Surrogate):
    surrogate: Surrogate

    def __post_init__(self) -> None:
        if self.noise and not self.surrogate.noise:
            object.__setattr__(self, "surrogate", self.surrogate.replace(noise=True))
        object.__setattr__(self, "noise", self.surrogate.noise)

    def _own(self) -> dict[str, Any]:
        names = [f.name for f in dataclasses.fields(self) if f.name not in ("noise", "surrogate")]
        return {name: getattr(self, name) for name in names}

    def chain_lengths(self, data: Data) -> dict[str, int | None]:
        return self.surrogate.chain_lengths(data)

    def replace(self, **changes: Any) -> Self:
        own = {name: changes.pop(name, value) for name, value in self._own().items()}
        return type(self)(
            surrogate=changes.pop("surrogate", self.surrogate).replace(**changes), **own
        )

    def settings(self) -> dict[str, Any]:
        return self._own() | {"surrogate": self.surrogate.to_record()}

    def __getattr__(self, name: str) -> Any:
        inner = self.__dict__.get("surrogate")  # absent while unpickling
        if name not in getattr(inner, "__dataclass_fields__", ()) and not isinstance(
            inner, Wrapper
        ):
            raise AttributeError(name)
        return getattr(inner, name)
