"""Fitting a surrogate to a dataset. This module avoids pandas, so that campaigns start quickly."""

import dataclasses

from bayesego._types import Seed
from bayesego.emulator.dataset import Dataset
from bayesego.surrogates.base import Posterior, Surrogate, WarmStart
from bayesego.surrogates.columns import model_box, model_columns, model_names
from bayesego.surrogates.data import prepare
from bayesego.surrogates.fitting import fit_composed


def fit(
    dataset: Dataset,
    surrogate: Surrogate,
    *,
    rng: Seed,
    warm_start: WarmStart = None,
    pooled: bool = True,
) -> Posterior:
    """Fit one output, with the noise, errors, gradients, fidelities and shape that its runs have.

    The posterior takes points in the user's units or, if the dataset has none, in the unit cube.
    No setting of the surrogate is changed but `noise`. Gradients that it cannot use are left out.
    Censored results are imputed several times and the fits are pooled, unless `pooled` is False.
    """
    space, known = dataset.space, (dataset.error, dataset.slopes)
    if dataset.runs is None:
        data = prepare(dataset.U, dataset.y, [(0.0, 1.0)] * dataset.U.shape[1], *known)
    else:
        data = prepare(model_columns(space, dataset.runs), dataset.y, model_box(space), *known)
        data = dataclasses.replace(data, names=tuple(model_names(space)), space=space)
    model = surrogate.replace(noise=True) if dataset.noisy and not surrogate.noise else surrogate
    shape = dataset.shapes.get(dataset.response)
    return fit_composed(model, data, space, rng, warm_start, shape, dataset.sides, pooled)
