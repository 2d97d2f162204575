"""Surrogates and outside regressors behind one interface: fit, then predict with uncertainty."""

from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.emulator.dataset import Dataset, Outputs
from bayesego.emulator.fit import fit
from bayesego.errors import InputError
from bayesego.space import Space
from bayesego.study.code import accepted
from bayesego.study.methods import Method
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.predictive import Predictive

_FEWEST_DRAWS = 10  # fewer rows are more likely a mean and an sd, or quantiles, in one array


class WrongShape(InputError):
    """A regressor's prediction is not in any of the forms that can be scored."""


class SurrogatePredictor:
    def __init__(self, surrogate: Surrogate, seed: int, noise: bool) -> None:
        self.surrogate, self._seed, self._noise = surrogate, seed, noise

    def fit(self, U: Array, y: Array) -> None:
        cube, outputs = Space([(0.0, 1.0)] * U.shape[1]), Outputs.of_one("y", y)
        dataset = Dataset.of(cube, U, outputs, np.full(len(y), "done"), noise=self._noise)
        self._posterior = fit(dataset, self.surrogate, rng=self._seed)

    def blocks(self, n_points: int) -> list[slice]:
        return list(self._posterior.blocks(n_points))

    def predict(self, U: Array, noise: bool) -> Predictive:
        return self._posterior.predictive(U, noise=noise)


class RegressorPredictor:
    """Any object with `fit(X, y)` and `predict(X)`."""

    def __init__(self, regressor: Any, seed: int) -> None:
        if not all(callable(getattr(regressor, name, None)) for name in ("fit", "predict")):
            raise InputError(
                f"A {type(regressor).__name__} is not a regressor. Name a class or an object "
                "with the methods fit(X, y) and predict(X)."
            )
        if hasattr(regressor, "get_params"):  # a scikit-learn estimator or pipeline
            unset = [name for name, value in regressor.get_params().items() if value is None]
            if seeds := {name: seed for name in unset if name.endswith("random_state")}:
                regressor.set_params(**seeds)
        self._regressor = regressor

    def fit(self, U: Array, y: Array) -> None:
        self._regressor.fit(U.copy(), y.copy())  # other methods will get the same arrays

    def blocks(self, n_points: int) -> list[slice]:
        return [slice(None)]

    def predict(self, U: Array, noise: bool) -> Predictive:
        last = self._regressor
        while hasattr(last, "named_steps"):  # a pipeline hands keywords to its last step
            last = last.steps[-1][1]
        options = accepted(last.predict, return_std=True, noise=noise)
        return _as_predictive(self._regressor.predict(U.copy(), **options), len(U))


Predictor = SurrogatePredictor | RegressorPredictor


def predictor(method: Method, seed: int, noise: bool) -> Predictor:
    """A new, unfitted model. `noise` says that the responses will be noisy."""
    model = method.model(seed=seed, noise=noise)
    if isinstance(model, Surrogate):
        return SurrogatePredictor(model, seed, noise)
    return RegressorPredictor(model, seed)


def _as_predictive(answer: Any, n: int) -> Predictive:
    """Means, a pair of means and standard deviations, or draws."""
    is_pair = isinstance(answer, tuple | list) and len(answer) == 2 and np.iterable(answer[0])
    try:
        parts = [np.asarray(part, dtype=float) for part in (answer if is_pair else [answer])]
        shapes = " and ".join(f"shape {part.shape}" for part in parts)
    except (TypeError, ValueError):
        parts, shapes = [np.empty(())], f"a {type(answer).__name__}"
    first = parts[0]
    if all(part.shape in ((n,), (n, 1)) for part in parts):
        parts = [part.reshape(1, n) for part in parts]
    elif is_pair or first.ndim != 2 or first.shape[1] != n or len(first) < _FEWEST_DRAWS:
        raise WrongShape(
            f"For {n} points, predict returned {'None' if answer is None else shapes}. Return "
            f"means of shape ({n},), a pair (mean, sd) of that shape, or at least "
            f"{_FEWEST_DRAWS} draws of shape (n_draws, {n})."
        )
    if is_pair and (parts[1] < 0).any():
        raise InputError("predict returned a negative standard deviation.")
    if not all(np.isfinite(part).all() for part in parts):
        raise InputError("predict returned NaN or infinity.")
    return Predictive(parts[0], parts[1] if is_pair else None)
