"""Multi-fidelity models, built from any surrogate."""

from bayesego.surrogates.compose.fidelities.levels import Fidelities

__all__ = ["Fidelities"]
