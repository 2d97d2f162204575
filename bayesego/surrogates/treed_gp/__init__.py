"""The treed Gaussian process of Gramacy and Lee (2008)."""

from bayesego.surrogates.treed_gp.surrogate import TreedGP

__all__ = ["TreedGP"]
