"""Any surrogate over several levels of fidelity."""

from bayesego.surrogates.fidelities.levels import Fidelities, for_space

__all__ = ["Fidelities", "for_space"]
