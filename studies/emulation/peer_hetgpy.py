"""hetgpy's Gaussian process with noise that varies, on a standardised response as it advises."""

import warnings

import hetgpy
import numpy as np

from bayesego._types import Array


class Regressor:
    def fit(self, X: Array, y: Array) -> None:
        self._centre, self._spread = y.mean(), y.std()
        self._model = hetgpy.hetGP()
        with warnings.catch_warnings(action="ignore"):
            self._model.mle(X, (y - self._centre) / self._spread, settings={"trace": -1})

    def predict(self, X: Array, noise: bool) -> tuple[Array, Array]:
        answer = self._model.predict(X)
        sd = np.sqrt(np.maximum(answer["sd2"], 0) + (answer["nugs"] if noise else 0))
        return self._centre + self._spread * answer["mean"], self._spread * sd
