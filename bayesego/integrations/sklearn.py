"""A scikit-learn regressor that wraps any surrogate."""

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego.emulator import ExtrapolationWarning, emulate
from bayesego.surrogates.registry import SurrogateLike

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils import check_array, check_consistent_length, check_random_state, column_or_1d
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "bayesego.integrations.sklearn needs scikit-learn 1.6 or later. "
        "Install it with `pip install 'bayesego[sklearn]'`."
    ) from error


class Regressor(RegressorMixin, BaseEstimator):
    """A scikit-learn regressor that calls `bayesego.emulate`, for pipelines and model selection.

    A DataFrame may have text or categorical columns, which need no encoding.

    Args:
        surrogate: A surrogate's name, a model file, a dict of settings with a `kind`, or a
            surrogate object.
        noise: Whether to fit a noise term. One is also fitted if rows with the same inputs have
            different targets.
        target_transform: The scale on which to model the target: "log", "neglog" or "reciprocal".
            Predictions stay in the units of y.
        bounds: The inputs, by name or in order, as for `emulate`.
        keep_penalties: Whether to fit values such as 99999 or 1e30, which otherwise count as failed
            runs.
        monotone: The inputs in which the response is monotone, as for `emulate`.
        response_range: The known bounds of the response, as for `emulate`.
        random_state: A seed, a `RandomState` or a `Generator`.

    Attributes:
        emulator_: The fitted `Emulator`, which gives intervals, sample paths and analyses.

    Examples:
        >>> import numpy as np
        >>> from bayesego.integrations.sklearn import Regressor
        >>> X = np.linspace(0, 3, 10)[:, None]
        >>> model = Regressor("kriging", random_state=0).fit(X, np.sin(X[:, 0]))
        >>> model.predict([[1.0], [2.0]]).round(2)
        array([0.84, 0.91])
    """

    def __init__(
        self,
        surrogate: SurrogateLike = "auto",
        *,
        noise: bool = False,
        target_transform: str | None = None,  # scikit-learn takes `transform` for a method
        bounds: Any = None,
        keep_penalties: bool = False,
        monotone: Any = None,
        response_range: Any = None,
        random_state: Any = None,
    ) -> None:
        self.surrogate = surrogate
        self.noise = noise
        self.target_transform = target_transform
        self.bounds = bounds
        self.keep_penalties = keep_penalties
        self.monotone = monotone
        self.response_range = response_range
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the surrogate.

        Args:
            X: The inputs, with one row for each run.
            y: The response of each run.

        Returns:
            This regressor.
        """
        runs = self._validated(X, reset=True)
        y = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=float, input_name="y")
        check_consistent_length(runs, y)
        rng = self.random_state
        if rng is None or isinstance(rng, np.random.RandomState):
            rng = check_random_state(rng).randint(2**31 - 1)
        options = {"bounds": self.bounds, "noise": self.noise, "transform": self.target_transform}
        options |= {
            name: getattr(self, name) for name in ("keep_penalties", "monotone", "response_range")
        }
        self.emulator_ = emulate(runs, y, self.surrogate, **options, rng=rng)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Array | tuple[Array, Array]:
        """Predict the posterior mean at each row.

        Args:
            X: The points at which to predict.
            return_std: If true, also return the posterior standard deviation of the noise-free
                response.

        Returns:
            The means, or with `return_std` the pair of arrays (means, standard deviations).
        """
        check_is_fitted(self, "emulator_")
        points = self._validated(X, reset=False).to_numpy()
        with warnings.catch_warnings():
            # Held-out rows often lie beyond the others, so every fold would warn.
            warnings.simplefilter("ignore", ExtrapolationWarning)
            mean = self.emulator_.mean(points)
            return (mean, self.emulator_.sd(points)) if return_std else mean

    def _validated(self, X: Any, reset: bool) -> pd.DataFrame:
        if isinstance(X, pd.DataFrame) and X.select_dtypes(exclude=["number", "bool"]).shape[1]:
            validate_data(self, X, reset=reset, skip_check_array=True)
            return X
        least = 2 if reset else 1
        values = validate_data(self, X, reset=reset, dtype=float, ensure_min_samples=least)
        return pd.DataFrame(values, columns=getattr(self, "feature_names_in_", None))
