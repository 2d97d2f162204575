"""Where each parameter stands in the one vector that describes a model.

The vector holds the global parameters, then a block for each input, then a block for each
*feature*: a step, ridge, patch or slant, which may be on or off. The chain moves `theta`, whose
entries are standard normal under the prior; `prior.decode` turns it into the `model`, a vector
of the same layout in natural units, with zeros for whatever has no effect.
"""

from numba.extending import register_jitable

from bayesego._types import Array

(
    WARP,  # log of the ratio of the warp's slopes at the least and the greatest y
    NUGGET,
    SMOOTH_WEIGHT,
    SMOOTH_LENGTH,
    ROUGH_WEIGHT,
    ROUGH_LENGTH,
    ROUGH_SQUARE,  # the factor of h^2 in the Matérn: 1/3 for order 5/2, and 0 for 3/2
    ADDITIVE_WEIGHT,
    ADDITIVE_LENGTH,
    TREND_WEIGHT,
    SPREAD,  # of the inputs' log length scales
    ADDITIVE_SPREAD,
    N_GLOBAL,
) = range(13)

(
    ACTIVE,
    RATE,  # inverse length scale, relative to the part's own length
    ADDITIVE_RATE,
    STRETCH,  # log of the ratio of the rates at the input's two ends
    N_PER_INPUT,
) = range(5)

(
    ON,
    WEIGHT,
    WIDTH,  # for a step, the length over which its height varies; 0 if it does not
    DETAIL,  # a step's own share of the surface; another's length scale over its width
    NOISE,  # log of the factor on the nugget inside the feature
    SLANTED,  # if not, the direction snaps to the nearest axis
    CURVE,
    OFFSET,  # of the plane; for a patch, the rank of the run at its centre, as a share
    DIRECTION,  # one entry per input: the plane's normal, or the patch's centre
) = range(9)

# Features are numbered by kind: these are the first of each, and the end.
STEPS, RIDGES, PATCHES, SLANTS, N_FEATURES = 0, 3, 7, 9, 11


@register_jitable(forceinline=True)
def input_at(j: int) -> int:
    return N_GLOBAL + N_PER_INPUT * j


@register_jitable(forceinline=True)
def feature_at(m: int, dim: int) -> int:
    return input_at(dim) + (DIRECTION + dim) * m


def by_input(vectors: Array, field: int, dim: int) -> Array:
    """A view of one field of every input, on the last axis."""
    return vectors[..., N_GLOBAL + field : input_at(dim) : N_PER_INPUT]


def by_feature(vectors: Array, dim: int) -> Array:
    """A view with the last axis split into (feature, field)."""
    return vectors[..., input_at(dim) :].reshape(*vectors.shape[:-1], N_FEATURES, DIRECTION + dim)
