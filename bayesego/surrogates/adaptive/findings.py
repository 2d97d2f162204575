"""What the draws and the runs say about the response, in a sentence."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.adaptive import planes, summaries
from bayesego.surrogates.adaptive.layout import unpack
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.data import Data
from bayesego.surrogates.fronts import Front, detect_fronts, fronts_of

if TYPE_CHECKING:
    from bayesego.surrogates.adaptive.posterior import AutoPosterior

_CONSENSUS = 0.7  # the share of the draws that must agree before something is said
_MATTERS = 0.01  # of the response's variance


def describe(posterior: "AutoPosterior", whole: Posterior, floors: Sequence[str] = ()) -> str:
    """`whole` is the posterior with its `floors`, if it has any."""
    if not np.ptp(posterior.data.y):
        return "The response is the same in every run."
    fronts = fronts_of(whole)
    jumps = [_in_words(whole.data, front) for front in fronts]
    found = [*floors, *_boxes(posterior, bool(fronts)), *jumps, *_ridges(posterior)]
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


def _boxes(posterior: "AutoPosterior", has_front: bool) -> list[str]:
    """Boxes may only be imitating a steep slope, so the runs must show a jump too."""
    counts = summaries.count_boxes(posterior)
    if np.mean(counts > 0) <= _CONSENSUS or not (has_front or _has_sharp_face(posterior)):
        return []
    count = round(np.median(counts[counts > 0]))
    return [f"jumps at the edges of about {count} box{'es' * (count > 1)}"]


def _has_sharp_face(posterior: "AutoPosterior") -> bool:
    """Whether the runs jump at a face of the box that explains the most, within its other faces."""
    assert posterior.boxes is not None
    U, y = posterior.data.U, posterior.data.y
    boxes = posterior.boxes.take(np.flatnonzero(summaries.count_boxes(posterior))[-1])
    box = boxes.take((boxes.heights**2 * boxes.hold(U - 0.5).var(axis=1)).argmax())
    within = box.normals[box.faces] @ (U - 0.5).T > box.offsets[box.faces, None]
    subsets = (np.delete(within, face, axis=0).all(axis=0) for face in range(len(within)))
    return any(detect_fronts(U[rows], y[rows]) for rows in subsets)


def _in_words(data: Data, front: Front) -> str:
    what, axes = "a steep transition" if front.width else "a jump", np.sort(front.columns)
    if front.is_curved:
        return f"{what} along a curve across {_listing([data.names[j] for j in axes])}"
    return f"{what} {_where(data, axes, front.points[0, axes[0]])}"


def _ridges(posterior: "AutoPosterior") -> list[str]:
    """The narrow ridges on which most draws agree, judged by the runs they hold."""
    stride = -(-posterior.n_draws // 100)
    models = unpack(posterior.models[::stride], posterior.dim)
    draws, numbers = np.nonzero((models.ridges.on > 0) & (models.ridges.width <= summaries.NARROW))
    features, active = models.ridges[draws, numbers], models.inputs.active[draws]
    heights = np.zeros((len(draws), len(posterior.runs.X)))
    for row, feature, own in zip(heights, features, active, strict=True):
        row[:] = planes.heights(feature, own, posterior.runs.X)
    inside = np.abs(heights) < 0.06
    shared, sizes = inside @ inside.T.astype(float), inside.sum(axis=1)
    alike = shared >= 0.6 * np.maximum(sizes + sizes[:, None] - shared, 1)
    found = []
    while alike.any():
        leader = alike.sum(axis=1).argmax()
        group = alike[leader].copy()
        if len(set(draws[group])) <= _CONSENSUS * len(models):
            break
        alike[group] = alike[:, group] = False
        if summaries.is_visible(posterior, "ridges")[draws[leader] * stride, numbers[leader]]:
            directions = features[group].direction
            leans = np.median(np.abs(directions), axis=0)
            axes = np.flatnonzero(leans >= 0.25 * leans.max())
            share = 0.5 + np.median(features[group].offset * np.sign(directions[:, axes[0]]))
            found.append(f"a narrow ridge or trench {_where(posterior.data, axes, share)}")
    return found


def _where(data: Data, axes: Array, share: float) -> str:
    """`share` is the place in the range of the input, if there is only one."""
    if len(axes) > 1:
        return f"at a slant across {_listing([data.names[j] for j in axes])}"
    low, high = data.bounds[axes[0]]
    digits = 2 - int(np.floor(np.log10(high - low)))  # to a hundredth of the range, or finer
    place = round(low + (high - low) * np.clip(share, 0.0, 1.0), digits)
    return f"near {data.names[axes[0]]} = {place:.12g}"
