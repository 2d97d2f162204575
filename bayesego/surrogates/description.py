"""A one-sentence description of what a fit and its runs show about the response."""

from typing import Protocol, runtime_checkable

import numpy as np

from bayesego._types import Array
from bayesego._wording import listing
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.data import Data
from bayesego.surrogates.fronts import Front, fronts_of
from bayesego.surrogates.relevance import total_effects

CONSENSUS = 0.7  # the fraction of the draws that must agree before a finding is reported
_LEAST_EFFECT = 0.01  # an input is reported if it explains this fraction of the variance


@runtime_checkable
class Finds(Protocol):
    def findings(self, jumps: list[str]) -> list[str]:
        """Phrases that describe the response, including the `jumps` that the runs show."""


def findings_of(posterior: Posterior, jumps: list[str]) -> list[str]:
    return posterior.findings(jumps) if isinstance(posterior, Finds) else jumps


def describe(posterior: Posterior) -> str:
    """Describe which inputs matter, and list the posterior's findings."""
    if not np.ptp(posterior.data.y):
        return "The response is the same in every run."
    jumps = [_in_words(posterior.data, front) for front in fronts_of(posterior)]
    jumps = [
        f"another {j.removeprefix('a ')}" if j in jumps[:k] else j for k, j in enumerate(jumps)
    ]
    found = findings_of(posterior, jumps)
    rest = f"has {listing(found)}" if found else "shows no clear jump, skew or noise"
    return f"The response {_dependence(posterior)}, and {rest}."


def where(data: Data, axes: Array, share: float) -> str:
    """Describe a plane's position. If it crosses one input, `share` is its place in that range."""
    if len(axes) > 1:
        return f"at a slant across {listing([data.names[j] for j in axes])}"
    low, high = data.bounds[axes[0]]
    digits = 2 - int(np.floor(np.log10(high - low)))  # to a hundredth of the range, or finer
    place = round(low + (high - low) * np.clip(share, 0.0, 1.0), digits)
    return f"near {data.names[axes[0]]} = {place:.12g}"


def _dependence(posterior: Posterior) -> str:
    names = np.array(posterior.data.names)
    effects = total_effects(posterior, 128, pooled=True)[0][0]
    if effects.sum() < _LEAST_EFFECT:
        return "does not clearly depend on any input"
    order = np.argsort(-effects)
    matters = effects[order] > _LEAST_EFFECT * effects.sum() / max(len(names) / 10, 1)
    text = f"depends on {listing(list(names[order[matters]]))}"
    text += " (in that order)" if matters.sum() > 1 else ""
    inactive = list(names[np.sort(order[~matters])])
    return text + (f", hardly on {listing(inactive)}" if inactive else "")


def _in_words(data: Data, front: Front) -> str:
    what, axes = "a steep transition" if front.width else "a jump", np.sort(front.columns)
    if front.is_curved:
        return f"{what} along a curve across {listing([data.names[j] for j in axes])}"
    return f"{what} {where(data, axes, front.points[0, axes[0]])}"
