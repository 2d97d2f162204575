"""External programs as Python functions."""

from bayesego.simulators.formulas import Formula
from bayesego.simulators.outputs import Output
from bayesego.simulators.program import Program

__all__ = ["Formula", "Output", "Program"]
