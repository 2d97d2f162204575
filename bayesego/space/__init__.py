"""Named inputs, the constraints among them, and their distributions."""

from bayesego.space.fidelity import Fidelity
from bayesego.space.inputs import Choice, Integer, Ordinal, Real
from bayesego.space.space import Point, Space

__all__ = ["Choice", "Fidelity", "Integer", "Ordinal", "Point", "Real", "Space"]
