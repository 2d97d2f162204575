"""What a noisy run is expected to add to the best posterior mean.

Expected improvement supposes that a run reveals the true response. A noisy run only shifts the
posterior means, and teaches most where it can change which point is judged best. This is the
knowledge gradient (Frazier, Powell and Dayanik 2009) between a candidate and the best run, plus any
lead that the candidate's mean has already.
"""

import dataclasses

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.criteria import Score, in_blocks
from bayesego.acquisition.improvement import log_improvement
from bayesego.surrogates.base import Posterior


def log_knowledge_gradient(posterior: Posterior, best: Array) -> Score | None:
    """log E[max(m(best) - m(x), 0)], where m is the mean after a run at x.

    It is None for a posterior whose draws are not Gaussian processes.
    """
    best = best[None]
    if posterior.covariance_unit(best, best) is None:
        return None
    at_best = posterior.predict_unit(best, False)

    def score(U: Array) -> Array:
        surface, run = (posterior.predict_unit(U, noise) for noise in (False, True))
        covariance = posterior.covariance_unit(best, U)
        assert surface.scale is not None and run.scale is not None and covariance is not None
        # The standard deviation of the change in m(x) - m(best).
        shift = np.abs(surface.scale**2 - covariance[:, 0]) / np.maximum(run.scale, 1e-300)
        after = dataclasses.replace(surface, scale=shift)
        return log_improvement(after, at_best.to_response(at_best.loc))

    return in_blocks(score, posterior)
