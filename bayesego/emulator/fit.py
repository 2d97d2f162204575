"""The one way from a dataset to a posterior. It loads no pandas, so that a step starts quickly."""

import dataclasses
from collections.abc import Mapping

from bayesego._types import Array, Seed
from bayesego.emulator.dataset import Dataset
from bayesego.space import Space
from bayesego.surrogates.base import Surrogate, fit_with
from bayesego.surrogates.columns import model_box, model_columns, model_names
from bayesego.surrogates.fidelities import for_space
from bayesego.surrogates.gradients import obstacle
from bayesego.surrogates.posterior import Posterior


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
    model = for_space(surrogate, space)
    if dataset.noisy and not model.noise:
        model = model.replace(noise=True)
    options = {"rng": rng, "warm_start": warm_start}
    if dataset.runs is None:
        cube = [(0.0, 1.0)] * dataset.U.shape[1]
        return fit_with(model, dataset.U, y, error, slopes, bounds=cube, **options)
    X = type(dataset.runs)(model_columns(space, dataset.runs), columns=model_names(space))
    posterior = fit_with(model, X, y, error, slopes, bounds=model_box(space), **options)
    return posterior.with_data(dataclasses.replace(posterior.data, space=space))


def why_no_gradients(surrogate: Surrogate, space: Space, noisy: bool) -> str | None:
    """Why `fit` would leave out the gradients of such runs; None if it would use them."""
    return obstacle(for_space(surrogate, space), noisy)
