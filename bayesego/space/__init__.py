"""Named inputs, the constraints among them, and their distributions."""

from bayesego.space.fidelity import Fidelity
from bayesego.space.inputs import Choice, Integer, Ordinal, Real
from bayesego.space.joint import Joint
from bayesego.space.space import Point, Space

__all__ = ["Choice", "Fidelity", "Integer", "Joint", "Ordinal", "Point", "Real", "Space"]
