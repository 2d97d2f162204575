"""Improvement towards a contour: Ranjan, Bingham and Michailidis (2008), Technometrics 50."""

import math

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.surrogates.predictive import Predictive

_BAND_SDS = 1.96


def contour_improvement(predictive: Predictive, level: float) -> Array:
    """E[max(eps^2 - (y - level)^2, 0)] with eps = 1.96 posterior sd, taking each draw as normal.

    A warp is replaced by its tangent at the level. Otherwise the spread of responses far from
    the level, which says nothing about the contour, would draw the runs to them.
    """
    gap, sd = Predictive(predictive.loc, predictive.scale, predictive.df).draw_moments()
    with np.errstate(invalid="ignore", over="ignore"):
        gap = gap - predictive.to_latent(level)
        if predictive.warp is not None:
            stretch = np.exp(-predictive.warp.log_slope(np.asarray(level)))
            gap, sd = gap * stretch, sd * stretch
    reachable = np.isfinite(gap).all(axis=1)  # a warp may rule the level out
    if not reachable.any():
        return np.zeros(gap.shape[1])
    gap, sd = gap[reachable], sd[reachable]
    eps = _BAND_SDS * np.sqrt(gap.var(axis=0) + (sd**2).mean(axis=0))
    point_mass = np.maximum(eps**2 - gap**2, 0.0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        u1, u2 = (-gap - eps) / sd, (-gap + eps) / sd
        phi1, phi2 = (np.exp(-(u**2) / 2) / math.sqrt(2 * math.pi) for u in (u1, u2))
        normal = (
            (eps**2 - gap**2 - sd**2) * (special.ndtr(u2) - special.ndtr(u1))
            + sd**2 * (u2 * phi2 - u1 * phi1)
            + 2 * gap * sd * (phi2 - phi1)
        )
    each = np.where(np.isfinite(normal), np.maximum(normal, 0.0), point_mass)
    return each.sum(axis=0) / len(predictive.loc)
