"""Condition one model's Gaussian process on the runs that a chain is fitted to."""

from bayesego._types import Array
from bayesego.surrogates.adaptive.kernel import AutoKernel
from bayesego.surrogates.adaptive.layout import slots
from bayesego.surrogates.adaptive.likelihood import Runs
from bayesego.surrogates.gaussian.conditional import Conditional


def condition(model: Array, runs: Runs, jitter: float = 0.0) -> Conditional:
    """Condition a model on the runs, on its warped scale, with at least this much jitter."""
    dim = runs.X.shape[1]
    (z, scatter), jitter = runs.pool(model[slots(dim).warp]), max(jitter, runs.jitter)
    fit = Conditional(AutoKernel(model, dim), runs.X + 0.5, z, scatter=scatter, jitter=jitter)
    fit.sigma2 = fit.squares / fit.n_free
    return fit
