"""GPBoost's Vecchia Gaussian process, with a length scale for each input and a constant mean.

Its exact form is no fair rival: without noise the nugget nears zero, and predictions go astray.
"""

import gpboost
import numpy as np

from bayesego._types import Array


class Regressor:
    def fit(self, X: Array, y: Array) -> None:
        self._centre, self._spread = y.mean(), y.std()
        self._model = gpboost.GPModel(
            gp_coords=X,
            cov_function="matern_ard",
            cov_fct_shape=2.5,
            gp_approx="vecchia",
            num_parallel_threads=1,
        )
        self._model.fit((y - self._centre) / self._spread, X=np.ones((len(X), 1)))

    def predict(self, X: Array, noise: bool) -> tuple[Array, Array]:
        answer = self._model.predict(
            gp_coords_pred=X, X_pred=np.ones((len(X), 1)), predict_var=True, predict_response=noise
        )
        sd = np.sqrt(np.maximum(answer["var"], 0))
        return self._centre + self._spread * answer["mu"], self._spread * sd
