"""Any surrogate over several levels of fidelity."""

from bayesego.surrogates.compose.fidelities.levels import Fidelities

__all__ = ["Fidelities"]
