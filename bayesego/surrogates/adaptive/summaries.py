"""What each draw says about the response, in numbers that mean the same whichever parts are on."""

from typing import TYPE_CHECKING

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.adaptive.layout import unpack
from bayesego.surrogates.base import Posterior

if TYPE_CHECKING:
    from bayesego.surrogates.adaptive.posterior import AutoPosterior

NARROW = 0.1  # a wider ridge is only a bend in the surface
_ROUNDING = 1e-5  # of the response's sd: the jitter alone can pass for less noise than this
_MOST_CELLS = 2**21  # draws times points in one prediction
_VISIBLE = 0.01  # of the warped response's variance


def parameters(posterior: "AutoPosterior", whole: Posterior) -> dict[str, Array]:
    """The quantities that `docs/auto.md` defines, as (chain, draw) or (chain, draw, input).

    `whole` is the posterior with its floor or ceiling, if it has one.
    """
    noise = noise_sd(posterior)
    effects, variance = total_effects(whole, 1024)
    total = variance + (noise / (whole.data.y.std() or 1.0)) ** 2
    found = {
        "noise_sd": noise,
        "relevance": np.minimum(effects / np.maximum(total, 1e-300)[:, None], 1.0),
        "warp": unpack(posterior.models, posterior.dim).warp.copy(),
    }
    for part in ("steps", "ridges", "patches"):
        found[f"n_{part}"] = is_visible(posterior, part).sum(axis=1, dtype=float)
    if posterior.boxes:
        found["n_boxes"] = count_boxes(posterior)
    return {name: v.reshape(posterior.n_chains, -1, *v.shape[1:]) for name, v in found.items()}


def count_boxes(posterior: "AutoPosterior") -> Array:
    """Those of each draw that are high enough to see."""
    if not posterior.boxes:
        return np.zeros(posterior.n_draws)
    least = _VISIBLE * (posterior.data.y / posterior.warp.spread).var()
    return (posterior.boxes.heights**2 > least).sum(axis=1, dtype=float)


def surfaces(posterior: Posterior, U: Array) -> Array:
    """Each draw's median of the response at U."""
    predictive = posterior.predict_unit(U, False)
    return predictive.to_response(predictive.loc)


def total_effects(posterior: Posterior, n_points: int, pooled: bool = False) -> tuple[Array, Array]:
    """Each surface's variance due to each input, and its whole variance, over that of y.

    The first is E[(f(x) - f(x with the input drawn afresh))^2] / 2, by Jansen (1999), for x
    uniform over the range of the runs. `pooled` takes the draws' median as the one surface.
    """
    from scipy.stats import qmc  # slow to import, and no campaign step needs it

    U, y, dim = posterior.data.U, posterior.data.y, posterior.data.U.shape[1]
    if not np.ptp(y):
        return np.zeros((posterior.n_draws, dim)), np.zeros(posterior.n_draws)
    unit = qmc.Sobol(2 * dim, rng=0).random(n_points)
    base, other = (U.min(axis=0) + np.ptp(U, axis=0) * half for half in np.hsplit(unit, 2))

    def surface(V: Array) -> Array:
        values = (surfaces(posterior, V) - y.mean()) / y.std()
        return np.median(values, axis=0, keepdims=True) if pooled else values

    # In few calls, since each may have to factorise every tile of a large fit again.
    points = np.vstack([base, *(np.where(np.arange(dim) == j, other, base) for j in range(dim))])
    parts = np.array_split(points, -(-len(points) * posterior.n_draws // _MOST_CELLS))
    values = np.hstack([surface(part) for part in parts]).reshape(-1, dim + 1, n_points)
    return 0.5 * ((values[:, 1:] - values[:, :1]) ** 2).mean(axis=2), values[:, 0].var(axis=1)


def noise_sd(posterior: "AutoPosterior") -> Array:
    """Each draw's scatter of repeated runs in the units of y, as a root mean square over runs."""
    if not np.ptp(posterior.data.y):
        return np.zeros(posterior.n_draws)
    U = posterior.data.U[:: -(-len(posterior.data.y) // 128)]
    noisy, surface = (posterior.predict_unit(U, noise) for noise in (True, False))
    assert noisy.scale is not None
    assert surface.scale is not None
    scale = np.sqrt(np.maximum(noisy.scale**2 - surface.scale**2, 0.0))
    sds = posterior.warp.moments(noisy.loc, scale)[1]
    rms = np.sqrt((sds**2).mean(axis=1))
    return np.where(rms > _ROUNDING * posterior.data.y.std(), rms, 0.0)


def is_visible(posterior: "AutoPosterior", part: str) -> Array:
    """(draw, feature): whether a step, ridge or patch is on, and strong enough to see."""
    features = unpack(posterior.models, posterior.dim)[part]
    spread = posterior.warp.forward(posterior.data.y).var(axis=1)
    weight = features.weight + (features.share if part == "steps" else 0.0)
    visible = (features.on > 0) & (weight > (_VISIBLE * spread / posterior.variances)[:, None])
    return visible & (features.width <= NARROW) if part == "ridges" else visible
