"""The conditioned processes that make up a Gaussian posterior, and the cache of their factors."""

import threading
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.parallel import spread_over_cores
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.formula.expression import Axis
from bayesego.surrogates.formula.mixture import Point
from bayesego.surrogates.gaussian.conditional import Conditional
from bayesego.surrogates.gaussian.kernel import Functions
from bayesego.surrogates.gaussian.tiles import Tiled
from bayesego.surrogates.noise import Noise
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.transforms import Warp

# A key of `samples`; it is stored, because the first release's fits are never tiled.
TILED = "tiled"
_CACHING = threading.Lock()
# Threads help once a draw takes about a millisecond, which is about this many multiplications.
_THREADED_WORK = 1e7


class Leaves(Posterior):
    """Each draw is a `Conditional` or, under a tree, an independent one in each leaf.

    Leaves are numbered through all the draws. y = warp.inverse(centre + spread * z).
    """

    # Factors are cached up to this size, and the rest are recomputed at each use. Draws are visited
    # cyclically, so evicting the oldest would always discard the one that is needed next.
    cache_bytes = 3 * 2**29
    _cached_bytes = 0

    @abstractmethod
    def _condition(self, leaf: int) -> Conditional:
        """Condition a leaf's process on its runs, which takes cubic time."""

    @abstractmethod
    def _latent(self, draw: int) -> Array:
        """The z of each run."""

    @property
    def _units(self) -> tuple[float, float]:
        """The centre and the spread."""
        return 0.0, 1.0

    def _warp_of(self, draws: Array | slice) -> Warp | None:
        """The warp, with a row for each of these draws if they differ."""
        return None

    def _is_warped(self, draw: int) -> bool:
        return self._warp_of(slice(None)) is not None

    def _offset(self, draw: int, U: Array) -> Array | float:
        """A known part of z at U, which was subtracted before the process was conditioned."""
        return 0.0

    def _offset_formula(self, draws: Array, u: Point, axis: Axis) -> Any:
        return 0.0

    def _leaves_of(self, draw: int) -> range:
        return range(draw, draw + 1)

    def _inside(self, leaf: int, U: Array) -> Array:
        """The rows of U that fall in a leaf."""
        return np.arange(len(U))

    def _inside_formula(self, leaves: list[int], u: Point, axis: Axis) -> Any:
        return 1.0

    # Methods that are derived from those above.

    @cached_property
    def noise(self) -> Noise:
        return Noise.from_samples(self.samples, len(self.data.y))

    @cached_property
    def _sites(self) -> Array:
        return self.data.U[self.noise.sites.first]

    @property
    def is_tiled(self) -> bool:
        return TILED in self.samples

    @property
    def _kind(self) -> Callable[..., Conditional]:
        room = self.cache_bytes // self.n_draws
        return partial(Tiled, nbytes=room) if self.is_tiled else Conditional

    @cached_property
    def _cache(self) -> dict[int, Conditional]:
        return {}

    @cached_property
    def _means(self) -> dict[int, Functions]:
        return {}

    def conditional(self, leaf: int) -> Conditional:
        """A leaf's process, given the runs."""
        if leaf in self._cache:
            return self._cache[leaf]
        fit = self._condition(leaf)
        with _CACHING:
            if self._cached_bytes + fit.nbytes <= self.cache_bytes:
                self._cached_bytes += fit.nbytes
                self._cache[leaf] = fit
        return fit

    def _visit(self, draw: int, U: Array) -> Iterator[tuple[int, Array]]:
        """The leaves of a draw that hold any of U, each with those rows."""
        for leaf in self._leaves_of(draw):
            rows = self._inside(leaf, U)
            if len(rows):
                yield leaf, rows

    def _for_draws(
        self, work: Callable[[int], object], draws: Iterable[int], n_points: int
    ) -> None:
        """Call `work` for each draw, on all cores if there is enough work."""
        n = len(self._sites)
        unmade = n if len(self._cache) < self.n_draws else 0
        spread_over_cores(work, draws, (n_points + unmade / 3) * n * (n + 100) > _THREADED_WORK)

    def _in_units(self, loc: Array, scale: Array, df: Array | None) -> Predictive:
        centre, spread = self._units
        if (centre, spread) != (0.0, 1.0):
            loc *= spread
            loc += centre
            scale *= spread
        return Predictive(loc, scale, df, self._warp_of(slice(None)))

    def _to_response(self, z: Array, draws: Array) -> Array:
        (centre, spread), warp = self._units, self._warp_of(draws)
        return centre + spread * z if warp is None else warp.inverse(centre + spread * z)


def share_cache(posterior: Posterior, n_fits: int) -> Posterior:
    """Divide the posterior's cache limit by `n_fits`, and return the posterior."""
    if isinstance(posterior, Leaves):
        posterior.cache_bytes //= n_fits
    return posterior
