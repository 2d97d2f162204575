from bayesego.surrogates.base import Posterior  # noqa: F401
from bayesego.surrogates.predictor import BLOCK_CELLS  # noqa: F401
