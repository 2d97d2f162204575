"""The one way from a dataset to a posterior. It loads no pandas, so that a step starts quickly."""

import dataclasses
from collections.abc import Mapping

from bayesego._types import Array, Seed
from bayesego.emulator.dataset import Dataset
from bayesego.space import Space
from bayesego.surrogates.base import Posterior, Surrogate
from bayesego.surrogates.columns import model_box, model_columns, model_names
from bayesego.surrogates.compose.fitting import fit_composed
from bayesego.surrogates.compose.gradients import obstacle
from bayesego.surrogates.data import prepare


def fit(
    dataset: Dataset,
    surrogate: Surrogate,
    *,
    rng: Seed,
    warm_start: Mapping[str, Array] | None = None,
) -> Posterior:
    """Fit one output, with the noise, errors, gradients and fidelities that its runs have.

    The posterior takes points in the user's units or, if the dataset has none, in the unit cube.
    No setting of the surrogate is changed but `noise`.
    """
    space, y, error = dataset.space, dataset.y, dataset.error
    slopes = None if why_no_gradients(surrogate, space, dataset.noisy) else dataset.slopes
    model = surrogate.replace(noise=True) if dataset.noisy and not surrogate.noise else surrogate
    if dataset.runs is None:
        cube = [(0.0, 1.0)] * dataset.U.shape[1]
        data = prepare(dataset.U, y, cube, error, slopes)
        return fit_composed(model, data, space, rng, warm_start)
    X = type(dataset.runs)(model_columns(space, dataset.runs), columns=model_names(space))
    data = prepare(X, y, model_box(space), error, slopes)
    posterior = fit_composed(model, data, space, rng, warm_start)
    return posterior.with_data(dataclasses.replace(posterior.data, space=space))


def why_no_gradients(surrogate: Surrogate, space: Space, noisy: bool) -> str | None:
    """Why `fit` would leave out the gradients of such runs; None if it would use them."""
    return obstacle(surrogate, noisy)
