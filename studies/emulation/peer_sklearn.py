"""scikit-learn's Gaussian process, with a length scale for each input and a fitted nugget."""

import warnings

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from bayesego._types import Array


class Regressor:
    def fit(self, X: Array, y: Array) -> None:
        # The nugget's default floor, 1e-5, would rule its score on a smooth function. From the
        # default start, the search can fall to the least length scale and finds only noise.
        nugget = WhiteKernel(0.5, noise_level_bounds=(1e-10, 1e5))
        start = np.full(X.shape[1], 0.2 * np.sqrt(X.shape[1]))
        kernel = ConstantKernel() * Matern(start, (1e-2, 1e5), nu=2.5) + nugget
        with warnings.catch_warnings(action="ignore"):  # of an idle input's scale at its bound
            self._model = GaussianProcessRegressor(kernel, normalize_y=True).fit(X, y)
        self._noise_variance = self._model.kernel_.k2.noise_level * y.var()

    def predict(self, X: Array, noise: bool) -> tuple[Array, Array]:
        mean, sd = self._model.predict(X, return_std=True)
        return mean, sd if noise else np.sqrt(np.maximum(sd**2 - self._noise_variance, 0))
