"""What the draws say about the response, in a sentence."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.adaptive import planes, summaries
from bayesego.surrogates.adaptive.layout import unpack
from bayesego.surrogates.posterior import Posterior

if TYPE_CHECKING:
    from bayesego.surrogates.adaptive.posterior import AutoPosterior

_CONSENSUS = 0.7  # the share of the draws that must agree before something is said
_MATTERS = 0.01  # of the response's variance


def describe(posterior: "AutoPosterior", whole: Posterior, floors: Sequence[str] = ()) -> str:
    """`whole` is the posterior with its `floors`, if it has any."""
    if not np.ptp(posterior.data.y):
        return "The response is the same in every run."
    found = [
        *floors,
        *_boxes(posterior),
        *_planes(posterior, "steps"),
        *_planes(posterior, "ridges"),
    ]
    warps = unpack(posterior.models, posterior.dim).warp
    for sign, word in ((1, "high"), (-1, "low")):
        if np.mean(sign * warps > 1.5) > _CONSENSUS:
            found.append(f"a long tail of {word} values")
    found += _noise(posterior)
    rest = f"has {_listing(found)}" if found else "shows no clear jump, skew or noise"
    return f"The response {_dependence(whole)}, and {rest}."


def _listing(words: Sequence[str], most: int = 6) -> str:
    words = words if len(words) <= most else [*words[: most - 1], f"{len(words) - most + 1} more"]
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def _dependence(posterior: Posterior) -> str:
    names = np.array(posterior.data.names)
    effects = summaries.total_effects(posterior, 128, pooled=True)[0][0]
    if effects.sum() < _MATTERS:
        return "does not clearly depend on any input"
    order = np.argsort(-effects)
    matters = effects[order] > _MATTERS * effects.sum() / max(len(names) / 10, 1)
    text = f"depends on {_listing(list(names[order[matters]]))}"
    text += " (in that order)" if matters.sum() > 1 else ""
    idle = list(names[np.sort(order[~matters])])
    return text + (f", hardly on {_listing(idle)}" if idle else "")


def _noise(posterior: "AutoPosterior") -> list[str]:
    sds = summaries.noise_sd(posterior)
    if np.mean(sds > 0.003 * posterior.data.y.std()) <= _CONSENSUS:
        return []
    return [f"noise of standard deviation about {np.median(sds):.2g}"]


def _boxes(posterior: "AutoPosterior") -> list[str]:
    counts = summaries.count_boxes(posterior)
    if not counts.any():
        return []
    if (share := np.mean(counts > 0)) <= _CONSENSUS:
        return [f"perhaps jumps, by {share:.0%} of the draws"]
    count = round(np.median(counts[counts > 0]))
    return [f"jumps at the edges of about {count} box{'es' * (count > 1)}"]


def _planes(posterior: "AutoPosterior", part: str) -> list[str]:
    """The steps, or narrow ridges, on which most draws agree, judged by the runs they hold."""
    stride, ridges = -(-posterior.n_draws // 100), part == "ridges"
    models = unpack(posterior.models[::stride], posterior.dim)
    broad = (models[part].width > summaries.NARROW) & ridges
    draws, numbers = np.nonzero((models[part].on > 0) & ~broad)
    features, active = models[part][draws, numbers], models.inputs.active[draws]
    heights = np.zeros((len(draws), len(posterior.runs.X)))
    for row, feature, own in zip(heights, features, active, strict=True):
        row[:] = planes.heights(feature, own, posterior.runs.X)
    inside = np.abs(heights) < 0.06 if ridges else heights > 0
    if not ridges:
        # Take the smaller side and, of equal sides, the one without the best run.
        inside ^= 2 * inside.sum(axis=1, keepdims=True) + inside[:, :1] > inside.shape[1]
    shared, sizes = inside @ inside.T.astype(float), inside.sum(axis=1)
    alike = shared >= (0.6 if ridges else 0.85) * np.maximum(sizes + sizes[:, None] - shared, 1)
    found = []
    while alike.any():
        leader = alike.sum(axis=1).argmax()
        group = alike[leader].copy()
        if len(set(draws[group])) <= _CONSENSUS * len(models):
            break
        alike[group] = alike[:, group] = False
        draw = draws[leader] * stride
        if not ridges:
            jumps = _jumps(posterior, draw, features[[leader]], active[[leader]])
            what = "a jump" if jumps else "a change of regime"
        elif summaries.is_visible(posterior, part)[draw, numbers[leader]]:
            what = "a narrow ridge or trench"
        else:
            continue
        found.append(f"{what} {_where(posterior, features[group])}")
    return found


def _jumps(posterior: "AutoPosterior", draw: int, step: Any, active: Array) -> bool:
    """Whether a draw's surface leaps visibly where its plane passes the nearest runs."""
    X = posterior.runs.X
    X = X[np.argsort(np.abs(planes.heights(step, active, X)))[:10]]
    X = planes.project(step[None], active, np.ones((1, 1)), X, 8)
    slope = planes.gradients(step, active, X)
    gap = 1e-6 * slope / np.maximum((slope**2).sum(axis=1, keepdims=True), 1e-6)
    above, below = (summaries.surfaces(posterior, X + 0.5 + side)[draw] for side in (gap, -gap))
    return bool(np.median(np.abs(above - below)) > 0.1 * posterior.data.y.std())


def _where(posterior: "AutoPosterior", features: Any) -> str:
    names, leans = posterior.data.names, np.median(np.abs(features.direction), axis=0)
    axes = np.flatnonzero(leans >= 0.25 * leans.max())
    if len(axes) > 1:
        return f"at a slant across {_listing([names[j] for j in axes])}"
    side = np.sign(features.direction[:, axes[0]])
    share = np.clip(0.5 + np.median(features.offset * side), 0.0, 1.0)
    low, high = posterior.data.bounds[axes[0]]
    digits = 2 - int(np.floor(np.log10(high - low)))  # to a hundredth of the range, or finer
    return f"near {names[axes[0]]} = {round(low + (high - low) * share, digits):.12g}"
