"""Space-filling designs of experiments.

`plan` returns a table for named inputs, which may be constrained. Each kind of design is also a
function that returns an (n, dim) array of points in the unit cube. SciPy, pandas and the compiled
code are loaded on first use.
"""

from bayesego.designs.augmenting import augment
from bayesego.designs.hypercubes import (
    low_correlation_lhd,
    maximin_lhd,
    maxpro_lhd,
    midpoint_lhd,
    orthogonal_array_lhd,
    random_lhd,
    symmetric_lhd,
    uniform_lhd,
)
from bayesego.designs.measures import quality
from bayesego.designs.named import plan
from bayesego.designs.sequences import halton, sobol
from bayesego.designs.variance import imspe, mmspe

__all__ = [
    "augment",
    "halton",
    "imspe",
    "low_correlation_lhd",
    "maximin_lhd",
    "maxpro_lhd",
    "midpoint_lhd",
    "mmspe",
    "orthogonal_array_lhd",
    "plan",
    "quality",
    "random_lhd",
    "sobol",
    "symmetric_lhd",
    "uniform_lhd",
]
