"""Space-filling designs. Each function gives an (n, dim) array of points in the unit cube."""

from bayesego.designs.hypercubes import (
    maximin_lhd,
    maxpro_lhd,
    midpoint_lhd,
    random_lhd,
    symmetric_lhd,
)

__all__ = ["maximin_lhd", "maxpro_lhd", "midpoint_lhd", "random_lhd", "symmetric_lhd"]
