"""scikit-learn's Gaussian process and random forest as surrogates, to be scored like ours."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from sklearn.ensemble import RandomForestRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

import bayesego as be
from bayesego._types import Array
from bayesego.surrogates.data import Data


class _Normal(be.Posterior):
    """One normal prediction of a new run per point. That is all that scoring asks for."""

    n_draws = 1

    def predict_unit(self, U: Array, noise: bool) -> be.Predictive:
        mean, sd = self.model(U)
        return be.Predictive(mean[None], sd[None])

    @cached_property
    def model(self) -> Callable[[Array], tuple[Array, Array]]:
        return self.surrogate.train(self.data.U, self.data.y, self.seed % 2**32)


@dataclass(frozen=True, kw_only=True)
class _Peer(be.Surrogate):
    posterior_class = _Normal

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        return {}


class SklearnGP(_Peer):
    """Matern 5/2 with a length scale per input and a noise level, by maximum likelihood."""

    def train(self, U: Array, y: Array, seed: int) -> Callable[[Array], tuple[Array, Array]]:
        shape = Matern(np.ones(U.shape[1]), (1e-2, 1e3), nu=2.5)
        kernel = ConstantKernel() * shape + WhiteKernel(1e-2, (1e-8, 1.0))
        model = GaussianProcessRegressor(kernel, normalize_y=True, random_state=seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # an idle input reaches its bound
            model.fit(U, y)
        return lambda V: model.predict(V, return_std=True)


class SklearnForest(_Peer):
    """300 trees. A forest has no intervals, so the trees' spread stands in for the error."""

    def train(self, U: Array, y: Array, seed: int) -> Callable[[Array], tuple[Array, Array]]:
        model = RandomForestRegressor(300, oob_score=True, random_state=seed).fit(U, y)
        # Where all trees agree, a share of the out-of-bag error keeps the interval open.
        floor = 0.05 * np.mean((model.oob_prediction_ - y) ** 2)

        def predict(V: Array) -> tuple[Array, Array]:
            each = np.array([tree.predict(V) for tree in model.estimators_])
            return each.mean(axis=0), np.sqrt(each.var(axis=0) + floor)

        return predict
