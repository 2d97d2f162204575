"""`Boxes.at` as a formula."""

from typing import Any

import numpy as np

from bayesego.surrogates.boxes.shapes import Boxes
from bayesego.surrogates.formula.expression import Axis, constant, dot, least
from bayesego.surrogates.formula.mixture import Point


def sums_of_boxes(boxes: Boxes, x: Point, axis: Axis) -> Any:
    """The boxes' sum at a centred point. The first dimension of `boxes` runs along `axis`."""
    if not boxes.faces.any():
        return 0.0
    box, face = map(Axis, boxes.offsets.shape[1:])
    normals = (constant(own, axis, box, face) for own in np.moveaxis(boxes.normals, -1, 0))
    above = sum(map(np.multiply, normals, x)) > constant(boxes.offsets, axis, box, face)
    heights = constant(boxes.heights * boxes.faces.any(axis=-1), axis, box)
    return dot(heights, least(above, face), box)
