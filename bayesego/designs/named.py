"""A design for named inputs, as a table in their own units."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesego._progress import progress
from bayesego._types import Array, Seed
from bayesego._wording import argument
from bayesego.designs import augmenting, hypercubes, sequences, variance
from bayesego.designs.balancing import MOST_BALANCED, balance, free_choices, is_balanced
from bayesego.designs.measures import quality
from bayesego.designs.placing import CONSTRAINED_KINDS, Axes
from bayesego.errors import MAX_ROWS, InputError, check_count, unknown
from bayesego.space import Point, Space

if TYPE_CHECKING:
    import pandas as pd

    from bayesego.tables.table import Source

KINDS: dict[str, Any] = {
    "maximin": hypercubes.maximin_lhd,
    "maxpro": hypercubes.maxpro_lhd,
    "random": hypercubes.random_lhd,
    "midpoint": hypercubes.midpoint_lhd,
    "symmetric": hypercubes.symmetric_lhd,
    "low-correlation": hypercubes.low_correlation_lhd,
    "orthogonal-array": hypercubes.orthogonal_array_lhd,
    "uniform": hypercubes.uniform_lhd,
    "sobol": sequences.sobol,
    "halton": sequences.halton,
    "imspe": variance.imspe,
    "mmspe": variance.mmspe,
}


def plan(
    inputs: Any,
    n: int | None = None,
    *,
    constraints: str | Sequence[str] = (),
    kind: str = "maximin",
    corners: bool = False,
    augment: "Source | None" = None,
    lengthscale: Any = None,
    rng: Seed = None,
) -> "pd.DataFrame":
    """Create a space-filling design for named inputs, as `bayesego design` does.

    Args:
        inputs: The inputs, in the same form as for `Campaign`.
        n: The number of new points. The default is 10 for each input.
        constraints: Input constraints, such as "a + b <= 1" or "a + b + c = 100".
        kind: "maximin", "maxpro", "random", "midpoint", "symmetric", "low-correlation",
            "orthogonal-array", "uniform", "sobol", "halton", "imspe" or "mmspe". With constraints,
            it must be "maximin", "uniform" or "random". With `augment` and no constraints, it must
            be "maximin", "maxpro", "latin", "imspe" or "mmspe".
        corners: Whether to include the lowest and the highest corner in a new maximin design.
        augment: An existing design to add points to, as a file or a DataFrame with a column for
            each input.
        lengthscale: The kernel's length scales for "imspe" and "mmspe", as fractions of each
            input's range. Give one number, a list, or numbers by name, such as those from
            `analysis.lengthscales`.
        rng: A seed or a NumPy generator.

    Returns:
        A DataFrame with a row for each new point. Its `attrs["quality"]` measures the whole design
        in the unit cube, including any earlier points.

    Examples:
        >>> import bayesego as be
        >>> inputs = {"resin": (0, 100), "filler": (0, 60)}
        >>> be.designs.plan(inputs, 12, constraints="resin + filler <= 100", rng=0).shape
        (12, 2)
    """
    from bayesego.tables.names import spell_constraints
    from bayesego.tables.points import frame_of, read_points

    space = Space(inputs)
    rules = [constraints] if isinstance(constraints, str) else constraints
    space = Space(space.inputs, spell_constraints(rules, space.names))
    kind = kind.lower().replace("_", "-").removesuffix("-lhd")
    _check_kind(kind, space, corners, lengthscale, adding=augment is not None)
    n = check_count("n", 10 * len(space.names) if n is None else n, high=MAX_ROWS)
    earlier = [] if augment is None else space.check_all(read_points(augment, space))
    settings: dict[str, Any] = {"corners": True} if corners else {}
    if lengthscale is not None:
        settings["lengthscale"] = _in_order(lengthscale, space.names)

    axes = Axes(space)
    fixed = axes.encode(earlier)
    with progress("Designing"):
        U = _place(axes, kind, n, fixed, generator := np.random.default_rng(rng), settings)
        points = axes.decode(U)
        if even := _rebalanced(space, points, earlier, generator):
            points, U = even, axes.encode(even)
    _warn_of_repeats(points, earlier)
    frame, whole = frame_of(points, space.names), np.vstack([fixed, U])
    frame.attrs["quality"] = quality(whole[((whole >= 0) & (whole <= 1)).all(axis=1)])
    return frame


def _check_kind(kind: str, space: Space, corners: bool, lengthscale: Any, adding: bool) -> None:
    if kind not in KINDS and not adding:
        raise unknown("kind of design", kind, KINDS)
    if corners and (kind != "maximin" or adding or space.constraints):
        raise InputError(
            f"{argument('corners')} is for a new maximin design without constraints. Drop it."
        )
    if lengthscale is not None and kind not in variance.POWERS:
        raise InputError(f"{argument('lengthscale')} is for an imspe or mmspe design. Drop it.")
    if space.constraints and kind not in CONSTRAINED_KINDS:
        raise InputError(
            f"A {kind} design fills a box, and cannot satisfy constraints. Use one of: "
            f"{', '.join(CONSTRAINED_KINDS)}."
        )


def _in_order(lengthscale: Any, names: list[str]) -> Any:
    from bayesego.tables.names import find

    if not hasattr(lengthscale, "keys"):
        return lengthscale
    named = {find(str(name), names, "input"): scale for name, scale in lengthscale.items()}
    if missing := [name for name in names if name not in named]:
        raise InputError(f"There is no length scale for {missing[0]!r}. Give one for each input.")
    return [named[name] for name in names]


def _place(
    axes: Axes, kind: str, n: int, fixed: Array, rng: np.random.Generator, settings: dict[str, Any]
) -> Array:
    if axes.space.constraints:
        return axes.fill(kind, n, fixed, rng)
    if len(fixed):
        U = augmenting.augment(fixed, n, kind=kind, rng=rng, **settings)
    else:
        U = KINDS[kind](n, fixed.shape[1], rng=rng, **settings)
    return axes.repair(U, fixed, rng) if kind == "maximin" and axes.space.size < np.inf else U


def _rebalanced(
    space: Space, points: list[Point], earlier: list[Point], rng: np.random.Generator
) -> list[Point] | None:
    """The points with other categories, if they use the values of some choice unevenly."""
    if not free_choices(space) or len(points) + len(earlier) > MOST_BALANCED:
        return None
    new, old = space.encode(points), space.encode(earlier)
    if is_balanced(space, np.vstack([old, new])):
        return None
    rows = balance(space, new, old, rng)
    return space.decode(rows) if len(rows) == len(new) else None


def _warn_of_repeats(points: list[Point], earlier: list[Point]) -> None:
    new, old = ({tuple(point.values()) for point in part} for part in (points, earlier))
    if repeats := len(points) - len(new - old):
        remedy = f"Ask for fewer, or use {argument('kind', 'maximin')}."
        warnings.warn(f"{repeats:,} point(s) repeat others. {remedy}", stacklevel=3)
