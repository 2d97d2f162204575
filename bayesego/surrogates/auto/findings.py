"""What the draws say about the response, in numbers and in a sentence."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.auto import layout as at

if TYPE_CHECKING:
    from bayesego.surrogates.auto.posterior import AutoPosterior

_CONSENSUS = 0.7  # the share of the draws that must agree before something is said
_MATTERS = 0.01  # of the response's variance
_POINTS = 128


def parameters(models: Array, dim: int) -> dict[str, Array]:
    """Summaries that keep their meaning whichever parts are on."""
    on = at.by_feature(models, dim)[..., at.ON]
    rates = at.by_input(models, at.RATE, dim)
    return {
        "warp": models[..., at.WARP],
        "relevance": rates / rates.sum(axis=-1, keepdims=True),
        "n_steps": on[..., : at.RIDGES].sum(axis=-1),
        "n_ridges": on[..., at.RIDGES : at.PATCHES].sum(axis=-1),
        "n_patches": on[..., at.PATCHES : at.SLANTS].sum(axis=-1),
    }


def axis_cuts(models: Array, dim: int) -> tuple[Array, Array]:
    """The input and the position in the unit cube of each step that follows an axis."""
    steps = at.by_feature(models, dim)[:, : at.RIDGES]
    features = steps[(steps[..., at.ON] > 0) & (steps[..., at.SLANTED] == 0)]
    normals = features[:, at.DIRECTION :]
    return np.abs(normals).argmax(axis=1), 0.5 + features[:, at.OFFSET] * normals.sum(axis=1)


def onto_planes(models: Array, X: Array, rng: np.random.Generator) -> Array:
    """Move each centred point to where some of the steps and ridges of a random draw meet."""
    dim = X.shape[1]
    chosen = models[rng.integers(len(models), size=len(X))]
    planes = at.by_feature(chosen, dim)[:, : at.PATCHES]
    used = (planes[..., at.ON] > 0) & (rng.random(planes.shape[:2]) < 0.75)
    some = used.any(axis=1)
    X, planes, used = X[some, None], planes[some], used[some, :, None]
    curves = planes[..., [at.CURVE]] * at.by_input(chosen[some], at.ACTIVE, dim)[:, None]
    normals, offsets = planes[..., at.DIRECTION :], planes[..., [at.OFFSET]]
    for _ in range(3):  # Newton's method, as planes may be curved
        heights = (normals * X + curves * (X**2 - 1 / 12)).sum(axis=2, keepdims=True) - offsets
        slopes = used * (normals + 2 * curves * X)
        gram = slopes @ slopes.mT + 1e-6 * np.eye(at.PATCHES)
        X = np.clip(X - np.linalg.solve(gram, used * heights).mT @ slopes, -1.0, 1.0)
    return X[:, 0]


def describe(posterior: "AutoPosterior") -> str:
    if not np.ptp(posterior.data.y):
        return "The response is the same in every run."
    found = [*_planes(posterior, ridges=False), *_planes(posterior, ridges=True)]
    warps = posterior.models[:, at.WARP]
    for sign, word in ((1, "high"), (-1, "low")):
        if np.mean(sign * warps > 1.5) > _CONSENSUS:
            found.append(f"a long tail of {word} values")
    found += _noise(posterior)
    rest = f"has {_listing(found)}" if found else "shows no clear jump, skew or noise"
    return f"The response {_dependence(posterior)}, and {rest}."


def _listing(words: Sequence[str], most: int = 6) -> str:
    words = words if len(words) <= most else [*words[: most - 1], f"{len(words) - most + 1} more"]
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def _surface(posterior: "AutoPosterior", U: Array) -> Array:
    predictive = posterior.predict_unit(U, False)
    return predictive.to_response(predictive.loc)


def _dependence(posterior: "AutoPosterior") -> str:
    """Rank the inputs by how far the surface moves when one alone is drawn afresh."""
    U, names = posterior.data.U, np.array(posterior.data.names)
    shape = (2, _POINTS, len(names))
    base, other = np.random.default_rng(0).uniform(U.min(axis=0), U.max(axis=0), shape)
    tries = [base, *(np.where(mask, other, base) for mask in np.eye(len(names), dtype=bool))]
    values = np.array([np.median(_surface(posterior, V), axis=0) for V in tries])
    effects = 0.5 * (((values[1:] - values[0]) / posterior.data.y.std()) ** 2).mean(axis=1)
    if effects.sum() < _MATTERS:
        return "does not clearly depend on any input"
    order = np.argsort(-effects)
    matters = effects[order] > _MATTERS * effects.sum() / max(len(names) / 10, 1)
    text = f"depends on {_listing(list(names[order[matters]]))}"
    text += " (in that order)" if matters.sum() > 1 else ""
    idle = list(names[np.sort(order[~matters])])
    return text + (f", hardly on {_listing(idle)}" if idle else "")


def _noise(posterior: "AutoPosterior") -> list[str]:
    U = posterior.data.U[:: -(-len(posterior.data.y) // _POINTS)]
    noisy, surface = (posterior.predict_unit(U, noise) for noise in (True, False))
    assert noisy.scale is not None
    assert surface.scale is not None
    latent = np.sqrt(np.maximum(noisy.scale**2 - surface.scale**2, 0.0))
    above, below = (noisy.to_response(noisy.loc + step) for step in (latent, -latent))
    sds = np.median(above - below, axis=1) / 2
    if np.mean(sds > 0.003 * posterior.data.y.std()) <= _CONSENSUS:
        return []
    return [f"noise of standard deviation about {np.median(sds):.2g}"]


def _heights(features: Array, active: Array, X: Array) -> Array:
    """(feature, point): how far the centred points lie above each plane."""
    bent = features[:, [at.CURVE]] * (active @ (X**2 - 1 / 12).T)
    return features[:, at.DIRECTION :] @ X.T + bent - features[:, [at.OFFSET]]


def _planes(posterior: "AutoPosterior", ridges: bool) -> list[str]:
    """The steps, or narrow ridges, on which most draws agree, judged by the runs they hold."""
    stride = -(-posterior.n_draws // 100)
    models = posterior.models[::stride]
    kind = slice(at.RIDGES, at.PATCHES) if ridges else slice(at.RIDGES)
    features = at.by_feature(models, posterior.dim)[:, kind]
    broad = (features[..., at.WIDTH] > 0.1) & ridges
    draws, slots = np.nonzero((features[..., at.ON] > 0) & ~broad)
    features = features[draws, slots]
    active = at.by_input(models, at.ACTIVE, posterior.dim)[draws]
    heights = _heights(features, active, posterior.runs.X)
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
        if ridges:
            # A ridge may be there only to change the noise.
            spread = posterior.warp.forward(posterior.data.y)[draw].var()
            if features[leader, at.WEIGHT] * posterior.variances[draw] < 0.01 * spread:
                continue
            what = "a narrow ridge or trench"
        else:
            jumps = _jumps(posterior, draw, features[[leader]], active[[leader]])
            what = "a jump" if jumps else "a change of regime"
        found.append(f"{what} {_where(posterior, features[group])}")
    return found


def _jumps(posterior: "AutoPosterior", draw: int, feature: Array, active: Array) -> bool:
    """Whether a draw's surface leaps visibly where its plane passes the nearest runs."""
    X = posterior.runs.X
    X = X[np.argsort(np.abs(_heights(feature, active, X)[0]))[:10]]
    for _ in range(8):  # Newton's method, as the plane may be curved
        slope = feature[:, at.DIRECTION :] + 2 * feature[0, at.CURVE] * active * X
        step = slope / np.maximum((slope**2).sum(axis=1, keepdims=True), 1e-6)
        X = X - _heights(feature, active, X).T * step
    above, below = (_surface(posterior, X + 0.5 + gap * step)[draw] for gap in (1e-6, -1e-6))
    return bool(np.median(np.abs(above - below)) > 0.1 * posterior.data.y.std())


def _where(posterior: "AutoPosterior", features: Array) -> str:
    names, leans = posterior.data.names, np.median(np.abs(features[:, at.DIRECTION :]), axis=0)
    axes = np.flatnonzero(leans >= 0.25 * leans.max())
    if len(axes) > 1:
        return f"at a slant across {_listing([names[j] for j in axes])}"
    side = np.sign(features[:, at.DIRECTION + axes[0]])
    share = np.clip(0.5 + np.median(features[:, at.OFFSET] * side), 0.0, 1.0)
    low, high = posterior.data.bounds[axes[0]]
    digits = 2 - int(np.floor(np.log10(high - low)))  # to a hundredth of the range, or finer
    return f"near {names[axes[0]]} = {round(low + (high - low) * share, digits):.12g}"
