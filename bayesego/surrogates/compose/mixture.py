"""The draws of several posteriors as one predictive distribution."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.transforms import TaperedWarp, Warp

_NORMAL_DF = 1e6  # the degrees of freedom given to a normal draw among Student t draws


def mix(parts: Sequence[Predictive]) -> Predictive:
    """The draws of each part, one part after another."""
    if len(parts) == 1:
        return parts[0]

    def joined(values: list[Array | None], absent: float) -> Array | None:
        if all(own is None for own in values):
            return None
        each = zip(values, parts, strict=True)
        return np.vstack(
            [np.broadcast_to(absent if v is None else v, p.loc.shape) for v, p in each]
        )

    scale, df = joined([p.scale for p in parts], 0.0), joined([p.df for p in parts], _NORMAL_DF)
    return Predictive(np.vstack([part.loc for part in parts]), scale, df, _joined_warp(parts))


def _joined_warp(parts: Sequence[Predictive]) -> Warp | None:
    warps, counts = tuple(part.warp for part in parts), [len(part.loc) for part in parts]
    if not any(warps):
        return None
    # Keep the result a `TaperedWarp` if possible, as that has fast quantiles and expected
    # improvement.
    tapered = [warp for warp in warps if isinstance(warp, TaperedWarp)]
    if len(tapered) == len(warps) and len({(warp.low, warp.spread) for warp in tapered}) == 1:
        bends = [np.broadcast_to(w.bend, (n, 1)) for w, n in zip(tapered, counts, strict=True)]
        return replace(tapered[0], bend=np.vstack(bends))
    return _ByDraw(warps, np.repeat(np.arange(len(parts)), counts))


@dataclass(frozen=True, eq=False)
class _ByDraw(Warp):
    """Draw q has the next row of `warps[part[q]]`, where None is the identity."""

    warps: tuple[Warp | None, ...]
    part: Array

    def _each(self, apply: Callable[[Warp, Array], Array], values: Array, keep: bool) -> Array:
        """A draw that has no warp gives its values if `keep` is set, and otherwise zeros."""
        values = np.broadcast_to(values, np.broadcast_shapes(np.shape(values), (len(self.part), 1)))
        found = np.array(values, dtype=float) if keep else np.zeros(values.shape)
        for k, warp in enumerate(self.warps):
            if warp and (rows := self.part == k).any():
                found[..., rows, :] = apply(warp, values[..., rows, :])
        return found

    def forward(self, y: Array) -> Array:
        return self._each(lambda warp, own: warp.forward(own), y, keep=True)

    def inverse(self, z: Array) -> Array:
        return self._each(lambda warp, own: warp.inverse(own), z, keep=True)

    def log_slope(self, y: Array) -> Array:
        return self._each(lambda warp, own: warp.log_slope(own), y, keep=False)

    def take(self, index: Array) -> Self:
        part, warps = self.part[index], []
        for k, warp in enumerate(self.warps):
            warps.append(warp and warp.take((np.cumsum(self.part == k) - 1)[index][part == k]))
        return replace(self, warps=tuple(warps), part=part)

    def quadrature(self, loc: Array, scale: Array, df: Array | None = None) -> tuple[Array, Array]:
        """Each part's own moments, which may be exact or tapered."""
        means, sds = np.empty((2, *loc.shape))
        for k, warp in enumerate(self.warps):
            if (rows := self.part == k).any():
                own = None if df is None else np.broadcast_to(df, loc.shape)[rows]
                own = None if own is None or (own == _NORMAL_DF).all() else own
                means[rows], sds[rows] = Predictive(
                    loc[rows], scale[rows], own, warp
                ).draw_moments()
        return means, sds
