"""The kernel's components (parts), with their prior probabilities and default priors.

Length scales are fractions of an input's range. Weights are variances, relative to one another. A
table such as `{-1: -8, 0: -1}` maps standard normal scores to a parameter or its logarithm.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr

from bayesego.surrogates.adaptive.distributions import Distribution, constant, lognormal, normal
from bayesego.surrogates.adaptive.moves import OFFSET_SD


@dataclass(frozen=True)
class Part:
    """A term of the kernel, or a warping of the inputs or the response."""

    chance: float | None  # the prior probability that it is present; None if it always is
    # A float is a probability.
    parameters: Mapping[str, Distribution | float] = field(default_factory=dict)
    gate: str | None = None  # the parameter that is 0 when the part is absent; features use `on`
    # fixed: the moves assume them.
    placement: Mapping[str, Distribution] = field(default_factory=dict)


def _log(points: Mapping[float, float], zero_below: float = -math.inf) -> Distribution:
    return Distribution(points, log=True, cutoff=zero_below)


def _often_zero(largest: float) -> Distribution:
    return Distribution({-4: -largest, -1: 0, 1: 0, 4: largest})


def _often_long(median: float, sigma: float) -> Distribution:
    """A lognormal with a wider upper half, since a near-polynomial needs very long scales."""
    centre = math.log(median)
    return _log({-4: centre - 4 * sigma, 0: centre, 4: centre + 6.4 * sigma})


def default_parts(dim: int, noise: bool, low_tail: bool = True) -> dict[str, Part]:
    """The parts for `dim` inputs.

    `noise` says that repeated runs are known to differ. Without `low_tail`, the warp for a long
    tail of low values is kept mild.
    """
    high: dict[float, float] = {0.5: 0, 1: 1.5, 2: 6.5, 4: 18}
    low = {-z: -high[z] for z in reversed(high)} if low_tail else {-3: -2.5, -1: -0.7, -0.5: 0}
    reach = math.sqrt(min(dim, 20))  # distances grow like this, until most inputs must be inactive
    weight = _log({-4: -26, -2: -13, -1: -6, 0: -2, 1: 0, 2: 1.5, 4: 5})
    local_noise = _often_zero(8.0)  # log of the factor on the nugget inside a feature
    plane: dict[str, Distribution | float] = {
        "slanted": 0.5 if dim > 1 else 0.0,  # otherwise the normal snaps to the nearest axis
        "curve": _often_zero(6.0 if dim > 1 else 0.0),  # bends a slanted plane to a sphere
    }
    scores = np.linspace(-4.0, 4.0, 17)
    return {
        "rough": Part(  # a Matérn correlation
            chance=None,
            parameters={
                "weight": _log({-4: -38, -2: -30, -1: -8, -0.5: -3, 0: -1, 1: 0, 4: 2}),
                "length": _often_long(0.3 * reach, 1.0),
                "matern52": 0.75,  # or else of order 3/2
            },
        ),
        "smooth": Part(  # a Gaussian correlation, which locates a smooth minimum precisely
            chance=ndtr(0.5),
            parameters={
                "weight": _log({-0.5: -6, 0: -1, 0.5: 0, 1.5: 1.5, 4: 6}, zero_below=-0.5),
                "length": _often_long(0.3 * reach, 0.8),
            },
            gate="weight",
        ),
        "additive": Part(  # a curve for each input
            chance=0.5,
            parameters={
                "weight": _log({0: -10, 0.5: -3, 1: -0.5, 2: 1.5, 4: 8}, zero_below=0.0),
                "length": _often_long(0.2, 1.0),
                "spread": lognormal(0.4, 0.7),  # the sd of the curves' log length scales
            },
            gate="weight",
        ),
        "trend": Part(  # a full quadratic
            chance=0.5,
            parameters={"weight": _log({0: -8, 0.5: -3, 1: -1, 2: 1.5, 4: 10}, zero_below=0.0)},
            gate="weight",
        ),
        "steps": Part(  # a discontinuity: the response differs on one side of a plane
            chance=0.12,
            parameters={
                "weight": weight,
                # The inverse length scale of the jump's height. At 0 the height is constant.
                "rate": _log({-0.5: -3.5, 0: -1.6, 1: 0.2, 2: 1.4, 4: 3.2}, zero_below=-0.5),
                # The weight of an independent surface beyond the plane, relative to the common one.
                "share": _log({-0.5: -14, 0: -5, 0.5: -1.5, 1: 0, 2: 3, 4: 20}, zero_below=-0.5),
                "noise": local_noise,
                **plane,
            },
            placement={"offset": normal(OFFSET_SD)},
        ),
        "ridges": Part(  # a narrow ridge or trench along a plane
            chance=0.06,
            parameters={
                "weight": weight,
                "width": _log({-4: -4.8, -2: -3.9, 0: -2.7, 4: 1.0}),
                "detail": lognormal(1.5, 0.6),  # its length scale divided by its width
                "noise": local_noise,
                **plane,
            },
            placement={"offset": normal(OFFSET_SD)},
        ),
        "patches": Part(  # finer detail around a run
            chance=0.2,
            parameters={
                "weight": weight,
                "width": lognormal(0.08 * reach, 1.1),
                "detail": lognormal(1.0, 0.8),
                "noise": local_noise,
            },
            # The rank of the central run, as a fraction. Good runs are more likely.
            placement={"rank": Distribution(dict(zip(scores, ndtr(scores) ** 3, strict=True)))},
        ),
        "slants": Part(  # an extra direction in the distance, for a valley oblique to the axes
            chance=0.15 if dim > 1 else 0.0,
            parameters={
                "width": lognormal(0.6, 1.0),
                # The probability that it is linear in the stretched inputs, as suits a power law.
                "stretched": 0.6,
                "curve": plane["curve"],
            },
            placement={"slanted": constant(1.0)},
        ),
        "anisotropy": Part(  # a length scale for each input
            chance=None,
            parameters={"spread": lognormal(0.45, 0.8)},  # the sd of their logarithms
        ),
        "stretch": Part(  # an exponential warping of an input
            chance=2 * ndtr(-1),
            parameters={"strength": _often_zero(8.0)},  # log ratio of the slopes at its two ends
            gate="strength",
        ),
        "selection": Part(  # some inputs are inactive, and their number is uniformly distributed
            chance=(dim - 1) / (dim + 2),
        ),
        # Some active inputs, uniform in number, are left out of the distance.
        "additive_only": Part(
            chance=0.3 if dim > 1 else 0.0,
        ),
        "warp": Part(  # a shifted logarithm of the response
            chance=2 * ndtr(-0.5),
            parameters={
                # The log ratio of the warp's slopes at the smallest and the largest y.
                "strength": Distribution(low | high)
            },
            gate="strength",
        ),
        "nugget": Part(  # noise
            chance=1.0 if noise else ndtr(0.5),
            parameters={
                "weight": _log({-4: -22, -2: -11, -1: -6.5, 0: -4, 1: -2, 4: 4})
                if noise
                else _log({-0.5: -30, 0: -14, 0.5: -8.5, 1: -6, 2: -3, 4: 3}, zero_below=-0.5)
            },
            gate="weight",
        ),
    }
