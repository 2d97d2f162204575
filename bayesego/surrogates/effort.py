"""How much work a sampled surrogate gives to a fit."""

from typing import Any, Literal, TypeVar

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.base import Surrogate

Effort = Literal["quick", "standard", "thorough"]

_Surrogate = TypeVar("_Surrogate", bound=Surrogate)


def effort_of(surrogate: Any, warm: bool) -> Effort:
    """Unless the user chose, a warm start is quick, and so is a chain of their own lengths."""
    return surrogate.effort or ("quick" if warm or _has_own_lengths(surrogate) else "standard")


def length_factor(effort: Effort, warm: bool) -> int:
    """How many times as long as a quick one a start runs. A cold standard fit adds starts."""
    if warm:
        return {"quick": 1, "standard": 4, "thorough": 16}[effort]
    return 4 if effort == "thorough" else 1


def more_effort(surrogate: Surrogate) -> Effort | None:
    """The next effort up, if there is one and it would set the chains' lengths."""
    own: Any = getattr(surrogate, "surrogate", surrogate)  # under any transform
    if not _takes_effort(own) or own.effort == "thorough" or _has_own_lengths(own):
        return None
    return "standard" if own.effort == "quick" else "thorough"


def _takes_effort(surrogate: Any) -> bool:
    return hasattr(surrogate, "effort") and getattr(surrogate, "sampler", "") != "nuts"


def _has_own_lengths(surrogate: Any) -> bool:
    kind = type(surrogate)
    return any(getattr(surrogate, k, None) != getattr(kind, k, None) for k in ("n_burn", "thin"))


def hurried(surrogate: _Surrogate) -> _Surrogate:
    """The surrogate for one fit among many, as in a campaign's steps. A chosen effort stands."""
    unchosen = _takes_effort(surrogate) and getattr(surrogate, "effort", None) is None
    return surrogate.replace(effort="quick") if unchosen else surrogate


def unstuck(scores: Array, n_runs: int) -> list[int]:
    """Starts from best to worst by their log density, with good ones again in place of the stuck.

    A start's share of the draws cannot show its mode's mass, but one that is far behind has none.
    The margin allows for the roughness of the scores, and grows with the runs: a mode that predicts
    nearly as well adds more to the intervals than it takes from the mean.
    """
    n_good = max(np.count_nonzero(scores >= scores.max() - 8.0 - 0.35 * n_runs), 1)
    return np.resize(np.argsort(-scores, kind="stable")[:n_good], len(scores)).tolist()
