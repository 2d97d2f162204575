"""A fit's model of the noise in each existing run, and in a new run."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.data import Data
from bayesego.surrogates.noise_field import Field, fit_field
from bayesego.surrogates.prefixes import with_prefix
from bayesego.surrogates.replicates import Sites, site_of_each

_PREFIX = "noise."
# Runs are pooled where that saves work, and leaves enough sites for every sampler.
_LEAST_SITES, _MOST_SITES_PER_RUN = 20, 0.9
_LEAST_ERROR = 1e-7  # in response sds: the error given to a run whose stated error is 0
_USUAL_NUGGET = 0.015  # the centre of the nugget's prior in a noisy fit


@dataclass(frozen=True, eq=False)
class Noise:
    """A run's noise variance is v divided by its `weight`. A new run's is v times the `field`.

    v is the surrogate's own noise variance. Known errors fix it at `variance`, which is otherwise
    0.
    """

    index: Array  # the site of each run
    weight: Array
    variance: float = 0.0
    field: Field | None = None

    @classmethod
    def plain(cls, n: int) -> "Noise":
        return cls(np.arange(n), np.ones(n))

    @classmethod
    def of(cls, data: Data) -> "Noise":
        """Pool the replicates, and convert any known errors to weights."""
        n, index = len(data.y), site_of_each(data.U)
        if not _LEAST_SITES <= index.max() + 1 <= _MOST_SITES_PER_RUN * n:
            index = np.arange(n)
        if data.error is None:
            return cls(index, np.ones(n))
        # An outlier with a correspondingly large error must not set the scale.
        trust = 1 / (data.error**2 + np.median(data.error) ** 2 + np.finfo(float).tiny ** 0.5)
        spread = np.average((data.y - np.average(data.y, weights=trust)) ** 2, weights=trust)
        spread = spread or data.error.max() ** 2 or 1.0
        variance = _USUAL_NUGGET * spread
        squares = np.maximum(data.error**2, _LEAST_ERROR**2 * spread) / variance
        return cls(index, 1 / squares, float(variance), _field_of_errors(data.U, squares))

    @cached_property
    def sites(self) -> Sites:
        return Sites.of(self.index, self.weight, self.variance)

    @property
    def typical(self) -> float:
        """The runs' mean noise variance, divided by v."""
        return float(np.mean(1 / self.weight))

    def to_samples(self) -> dict[str, Array]:
        """The arrays to store in a fit's `samples`.

        There are none for unweighted, unpooled runs.
        """
        if self.sites.are_plain:
            return {}
        arrays = {"index": self.index, "weight": self.weight, "variance": np.array(self.variance)}
        arrays |= self.field._asdict() if self.field else {}
        return {_PREFIX + name: values for name, values in arrays.items()}

    @classmethod
    def from_samples(cls, samples: Mapping[str, Array], n: int) -> "Noise":
        own = with_prefix(samples, _PREFIX)
        if not own:
            return cls.plain(n)
        field = Field(*(own[name] for name in Field._fields)) if "level" in own else None
        return cls(own["index"], own["weight"], float(own["variance"]), field)


def _field_of_errors(U: Array, squares: Array) -> Field:
    """Smooth the known errors over the inputs. A first fit shows how closely they follow them."""
    first_fit = fit_field(U, squares, 1.0)[0]
    scatter = float(np.mean((squares / first_fit(U) - 1) ** 2))
    return fit_field(U, squares, 2 / max(scatter, 0.02))[0]
