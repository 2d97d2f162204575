"""What every surrogate is: frozen settings that can be fitted."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from bayesego._numerics.blas import blas_threads_for
from bayesego._types import Array, Seed
from bayesego.errors import MAX_ROWS, InputError
from bayesego.surrogates.data import Data, prepare
from bayesego.surrogates.posterior import Posterior


@dataclasses.dataclass(frozen=True, kw_only=True)
class Surrogate(ABC):
    """Settings of a model. A subclass adds fields, `sample` and its `posterior_class`.

    `noise=True` says that repeating a run gives another value, and widens the noise prior.
    """

    noise: bool = False

    posterior_class: ClassVar[type[Posterior]]
    max_rows: ClassVar[int] = MAX_ROWS

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        bounds: ArrayLike | None = None,
        rng: Seed = None,
        warm_start: Posterior | Mapping[str, Array] | None = None,
    ) -> Posterior:
        """Sample the posterior given runs `X` (n, d) and their responses `y` (n,).

        `warm_start`, an earlier posterior of this surrogate or its `state()`, shortens burn-in.
        """
        data = prepare(X, y, bounds)
        if len(data.y) > self.max_rows:
            remedy = "Use a subset" + (", or BART." if self.max_rows < MAX_ROWS else ".")
            raise InputError(
                f"{len(data.y):,} rows are over the limit of {self.max_rows:,} for "
                f"{type(self).__name__}. {remedy}"
            )
        if isinstance(warm_start, Posterior):
            same_kind = type(warm_start.surrogate) is type(self)
            warm_start = warm_start.state() if same_kind else None
        generator = np.random.default_rng(rng)
        with blas_threads_for(len(data.y)):
            samples = self.sample(data, generator, warm_start or None)
        return self.posterior_class(self, data, samples, seed=int(generator.integers(2**63)))

    @abstractmethod
    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        """Fit to `data.U` and `data.y`, and return all that prediction needs as plain arrays.

        `state` is an earlier `Posterior.state()`. The runs may have changed in any way since,
        so start cold where it does not suit them.
        """

    def replace(self, **changes: Any) -> Self:
        """Copy the surrogate with some settings changed."""
        return dataclasses.replace(self, **changes)

    def settings(self) -> dict[str, Any]:
        """The settings as JSON values, from which `from_settings` rebuilds the surrogate."""
        return dataclasses.asdict(self)

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        """Rebuild from `settings()`, or from a TOML table."""
        return cls(**settings)
