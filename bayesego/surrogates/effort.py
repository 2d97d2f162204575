"""The cost of a fit: `effort` sets the sampling budget, and `simplified` gives a cheaper model."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal, Protocol, Self, TypeVar, runtime_checkable

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.base import Surrogate

Effort = Literal["quick", "standard", "thorough"]

# A warm start with this key is for a search for an optimum, which one missed feature can defeat.
SEEKS_OPTIMUM = "seeks_optimum"

_Surrogate = TypeVar("_Surrogate", bound=Surrogate)


@runtime_checkable
class Simplifiable(Protocol):
    """A surrogate with an optional search for structure, which a cheaper fit can skip."""

    def simplified(self) -> Self:
        """The surrogate without that search."""


@runtime_checkable
class Constrainable(Protocol):
    def for_constraint(self) -> Self:
        """The surrogate for an output whose limit matters, and not its minimum."""


def effort_of(surrogate: Any, warm: bool) -> Effort:
    """Unless the user chose, a warm start is quick and any other fit is standard."""
    return surrogate.effort or ("quick" if warm else "standard")


def length_factor(effort: Effort, warm: bool) -> int:
    """The length of a chain relative to a quick one. A standard cold fit adds chains instead."""
    if warm:
        return {"quick": 1, "standard": 4, "thorough": 16}[effort]
    return 4 if effort == "thorough" else 1


def more_effort(surrogate: Surrogate) -> Effort | None:
    """The next higher effort, or None if there is none or the user has set the chains' lengths."""
    while inner := _inner_of(surrogate):
        surrogate = next(iter(inner.values()))
        surrogate = surrogate[0] if isinstance(surrogate, tuple) else surrogate
    own: Any = surrogate
    if not _takes_effort(own) or own.effort == "thorough":
        return None
    if any(getattr(own, k, None) != getattr(type(own), k, None) for k in ("n_burn", "thin")):
        return None
    return "standard" if own.effort == "quick" else "thorough"


def hurried(surrogate: _Surrogate) -> _Surrogate:
    """The same model at quick effort, as in a campaign's iterations, unless effort is set."""

    def change(own: Any) -> Any:
        return own.replace(effort="quick") if _takes_effort(own) and own.effort is None else own

    return _throughout(surrogate, change)


def simplified(surrogate: _Surrogate) -> _Surrogate:
    """A cheaper model, which looks for no floors, boxes or heteroscedastic noise."""
    return _throughout(
        surrogate, lambda own: own.simplified() if isinstance(own, Simplifiable) else own
    )


def for_constraint(surrogate: _Surrogate) -> _Surrogate:
    """A simplified model, adapted to an output that only has to stay within its limits."""
    return _throughout(
        surrogate, lambda own: own.for_constraint() if isinstance(own, Constrainable) else own
    )


def _takes_effort(surrogate: Any) -> bool:
    return hasattr(surrogate, "effort") and getattr(surrogate, "sampler", "") != "nuts"


def _inner_of(surrogate: Surrogate) -> dict[str, Any]:
    """The settings that hold a surrogate, or a tuple of them."""
    values = {field.name: getattr(surrogate, field.name) for field in dataclasses.fields(surrogate)}
    return {
        name: value
        for name, value in values.items()
        if isinstance(value[0] if isinstance(value, tuple) and value else value, Surrogate)
    }


def _throughout(surrogate: Any, change: Callable[[Any], Any]) -> Any:
    """Apply a change to the base models under any wrappers."""
    if isinstance(surrogate, tuple):
        return tuple(_throughout(member, change) for member in surrogate)
    if not (inner := _inner_of(surrogate)):
        return change(surrogate)
    return dataclasses.replace(surrogate, **{k: _throughout(v, change) for k, v in inner.items()})


def replace_stuck_chains(scores: Array, n_runs: int) -> list[int]:
    """Rank chains by log density, replacing those stuck in poor modes with repeats of good ones.

    A chain's share of the draws cannot show its mode's mass, but a chain that is far behind has
    almost none. The margin allows for noise in the scores. It grows with the number of runs,
    because a mode that predicts nearly as well improves the intervals more than it harms the mean.
    """
    n_good = max(np.count_nonzero(scores >= scores.max() - 8.0 - 0.35 * n_runs), 1)
    return np.resize(np.argsort(-scores, kind="stable")[:n_good], len(scores)).tolist()
