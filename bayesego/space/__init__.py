"""Named inputs, the constraints among them, and their distributions."""

from bayesego.space.inputs import Choice, Integer, Real
from bayesego.space.joint import Joint
from bayesego.space.space import Point, Space

__all__ = ["Choice", "Integer", "Joint", "Point", "Real", "Space"]
