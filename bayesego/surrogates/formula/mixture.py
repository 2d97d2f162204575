"""A posterior's prediction at a point as a weighted mixture, and the summaries that follow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.formula.expression import Axis, Expr, constant, dot, together
from bayesego.surrogates.formula.special import normal_cdf, student_cdf
from bayesego.surrogates.transforms import (
    WEIGHTS,
    ChainedWarp,
    Logarithm,
    TaperedWarp,
    Warp,
    quadrature_nodes,
)

Point = Sequence[Any]  # an expression for each coordinate
Moments = tuple[Expr, Expr]  # a mean and a standard deviation


@dataclass(frozen=True, eq=False)
class Components:
    """A `Predictive` as a formula: along `axis`, warp.inverse(loc + scale * T) with a `weight`.

    A posterior gives a list of these, whose weights add up to 1 at every point.

    Attributes:
        rows: For each component, the position of its draw among the requested draws. A draw may
            have several components, such as a tree's leaves, only one of which has weight at any
            point.
        covariance: Returns `Predictor.covariance_unit` between the point and the rows of an array,
            which run along a given axis. It is None if that covariance is zero.
    """

    axis: Axis
    rows: Array
    weight: Expr
    loc: Expr
    scale: Expr | None = None
    df: Array | None = None
    warp: Warp | None = None
    covariance: Callable[[Array, Axis], Expr] | None = None

    def of_draws(self, values: Array, *axes: Axis) -> Expr:
        """A constant, from an array with a row for each requested draw."""
        return constant(values[self.rows], self.axis, *axes)

    def tapered(self, groups: Sequence[Self]) -> Self:
        """Like `Predictive.tapered`. The groups that share this transform determine the knee."""
        if not isinstance(warp := self.warp, ChainedWarp):
            return self
        within = [
            replace(own, warp=own.warp.own)
            for own in groups
            if isinstance(own.warp, ChainedWarp) and own.warp.transform is warp.transform
        ]
        if all(own.scale is None for own in within):
            return self
        if not isinstance(warp.transform, Logarithm):
            inner = replace(self, warp=warp.own).tapered(within).warp
            return replace(self, warp=ChainedWarp(warp.transform, inner))
        logs = [own if own.df is None else replace(own, df=own.df.clip(3.0)) for own in within]
        share = np.maximum(average(logs, [1.0] * len(logs)), 1e-300)
        found: Any = moments([replace(own, weight=own.weight / share) for own in logs])
        return replace(self, warp=ChainedWarp(warp.transform.tapered(*found), warp.own))

    def own_moments(self) -> tuple[Any, Any]:
        """As `Predictive.draw_moments`, once any tail is tapered."""
        loc: Any = self.loc
        scale: Any = self.scale
        warp, df = self.warp, self.df
        if scale is None:
            return loc if warp is None else warp.inverse(loc), 0.0
        if warp is None:
            return loc, scale if df is None else scale * constant(np.sqrt(df / (df - 2)), self.axis)
        if df is not None or type(warp).moments is Warp.moments:
            return self._quadrature(warp, loc, scale)
        if not isinstance(warp, TaperedWarp):
            return warp.moments(loc, scale)
        if warp.bend.is_always(0):  # type: ignore[attr-defined]
            return warp.low + warp.spread * loc, warp.spread * scale
        near = warp.reaches_knee(loc, scale)
        both = self._quadrature(warp, loc, scale), warp.untapered.moments(loc, scale)
        mean, sd = (np.where(near, *pair) for pair in zip(*both, strict=True))
        return mean, sd

    def _quadrature(self, warp: Warp, loc: Any, scale: Any) -> tuple[Any, Any]:
        node, centre = Axis(len(WEIGHTS)), warp.inverse(loc)
        axes = [node] if self.df is None else [node, self.axis]
        step: Any = warp.inverse(loc + constant(list(quadrature_nodes(self.df)), *axes) * scale)
        step = step - centre
        first, second = (dot(constant(WEIGHTS, node), each, node) for each in (step, step**2))
        return centre + first, np.sqrt(np.maximum(second - first**2, 0.0))


def warp_along(warp: Warp, axis: Axis) -> Warp:
    """A warp for formulas, from one with a row for each entry of the axis."""
    own = {name: part for name, part in vars(warp).items() if np.ndim(part) == 2}
    return replace(warp, **{name: constant(part[:, 0], axis) for name, part in own.items()})


def average(groups: Sequence[Components], values: Sequence[Any]) -> Any:
    """The weighted mean of values, which are given for each group along its axis."""
    pairs = zip(groups, values, strict=True)
    return sum(dot(group.weight, own, group.axis) for group, own in pairs)


def draw_moments(groups: Sequence[Components]) -> list[Moments]:
    """For each group, the mean and the standard deviation of its components."""
    found = (together(*group.tapered(groups).own_moments()) for group in groups)
    return [(mean, sd) for mean, sd in found]


def moments(groups: Sequence[Components], each: Sequence[Moments] | None = None) -> Moments:
    """The mean and the standard deviation of the mixture. `each` may hold its `draw_moments`."""
    each = each or draw_moments(groups)
    mean = average(groups, [own for own, _ in each])
    return mean, np.sqrt(average(groups, [(own - mean) ** 2 + sd**2 for own, sd in each]))


def total_covariance(
    groups: Sequence[Components], each: Sequence[Moments], V: Array, there: Array, along: Axis
) -> Any:
    """`joint.total_covariance` between the point and the rows of V, for draws of equal weight.

    `each` holds the `draw_moments`, and `there` is `joint.mean_and_stretch` at V.
    """
    (means, stretches), terms = there, []
    for group, (mean, sd) in zip(groups, each, strict=True):
        terms.append(mean * group.of_draws(means - means.mean(axis=0), along))
        if group.covariance:
            stretch = np.where(sd > 0, sd / group.scale, 0.0) * group.of_draws(stretches, along)
            terms[-1] += stretch * group.covariance(V, along)
    return average(groups, terms)


def cdf(groups: Sequence[Components], y: float) -> Any:
    """P(response <= y) under the mixture."""

    def of(group: Components) -> Any:
        gap = (y if group.warp is None else group.warp.forward(np.array(y))) - group.loc
        if group.scale is None:
            return gap >= 0
        t = gap / group.scale
        return normal_cdf(t) if group.df is None else student_cdf(t, group.df, group.axis)

    return average(groups, list(map(of, groups)))
