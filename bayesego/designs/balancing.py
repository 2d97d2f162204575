"""Designs that try every value of each `Choice` before they repeat one."""

from contextlib import suppress

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.space import Choice, Fidelity, Space

MOST_BALANCED = 1000  # points; the work grows as their square, and a larger design is nearly even
_OPTIONS = 128  # that are compared for each point
_MOST_COMBINATIONS = 5000


def free_choices(space: Space) -> dict[str, Choice]:
    """The categorical inputs that a design may vary."""
    return {
        name: input_
        for name, input_ in space.inputs.items()
        if isinstance(input_, Choice) and not isinstance(input_, Fidelity)
        if name not in space.held and input_.n_values > 1
    }


def is_balanced(space: Space, U: Array) -> bool:
    """Whether the values of each choice occur equally often, to within one."""
    return all(np.ptp(counts) <= 1 for counts in _counts(space, _codes(space, U)))


def balance(
    space: Space, U: Array, earlier: Array, rng: np.random.Generator, listed: Array | None = None
) -> Array:
    """Change the categories of a design so that each point in turn has the least tried values.

    The `earlier` points count as tried. A point keeps its numeric inputs unless the constraints
    prevent that. If only some points are allowed, which are `listed`, it is replaced by one of
    those. The design is shorter if there are too few different points.
    """
    if not free_choices(space) or not 0 < len(U) <= MOST_BALANCED:
        return U
    pool = _sample(space, len(U), rng) if listed is None else rng.permutation(listed)
    codes, tried = _codes(space, pool), _codes(space, earlier)

    def fill(design: Array) -> Array:
        counts, is_free = _counts(space, _codes(space, design)), np.ones(len(pool), dtype=bool)
        for u in U[len(design) - len(earlier) :]:
            own = _variants(space, u, counts, rng) if listed is None else pool[:0]
            excess = _excess(np.vstack([_codes(space, own), codes]), counts)
            excess[len(own) :] += np.where(is_free, 0.5, np.inf)  # a variant wins a tie
            for level in np.unique(excess[np.isfinite(excess)]):
                rows = np.flatnonzero(excess == level)[: _OPTIONS + len(design)]
                options = own[rows] if rows[0] < len(own) else pool[rows - len(own)]
                if np.isfinite(crowding := _crowding(options, design)).any():
                    best = crowding.argmin()
                    design = np.vstack([design, options[best]])
                    if rows[best] >= len(own):
                        is_free[rows[best] - len(own)] = False
                    counts = _counts(space, _codes(space, design))
                    break
        return design[len(earlier) :]

    def n_untried(design: Array) -> int:
        counts = _counts(space, np.vstack([tried, _codes(space, design)]))
        return sum(int((own == 0).sum()) for own in counts if len(own) <= len(earlier) + len(U))

    design = fill(earlier)
    if n_untried(design):
        # Where few combinations are allowed, an early point can use up a later value's partners.
        covering = fill(np.vstack([earlier, pool[_cover(space, codes, tried, len(U))]]))
        design = min(design, covering, key=n_untried)
    return design


def _codes(space: Space, U: Array) -> Array:
    """The number of each choice's value, in a column for each choice; -1 where it is inactive."""
    idle = space.idle(space.values_at(U)) if space.conditions else {}
    columns = []
    for name, choice in free_choices(space).items():
        own = U[:, space.columns[name]]
        numbers = own.argmax(axis=1) if choice.width > 1 else own[:, 0] > 0.5
        columns.append(np.where(idle.get(name, False), -1, numbers))
    return np.array(columns, dtype=int).reshape(len(columns), len(U)).T


def _counts(space: Space, codes: Array) -> list[Array]:
    choices = zip(free_choices(space).values(), codes.T, strict=True)
    return [np.bincount(own[own >= 0], minlength=len(choice.values)) for choice, own in choices]


def _excess(codes: Array, counts: list[Array]) -> Array:
    """How much more often each row's values were tried than the least tried that are on offer.

    A choice with more values has fewer turns for each, and so it weighs more.
    """
    total = np.zeros(len(codes))
    for own, count in zip(codes.T, counts, strict=True):
        if (active := own >= 0).any():
            times = count[own[active]]
            total[active] += (times - times.min()) * len(count) ** 2
    return total


def _crowding(options: Array, design: Array) -> Array:
    """How near each option is to the points of a design; infinite if it is one of them."""
    from scipy.spatial.distance import cdist

    squares = cdist(options, design, "sqeuclidean")
    return np.where(squares > 1e-18, np.exp(-squares), np.inf).sum(axis=1)


def _variants(space: Space, u: Array, counts: list[Array], rng: np.random.Generator) -> Array:
    """Allowed copies of a point with other categories, which in half of them are least tried."""
    V = np.tile(u, (_OPTIONS, 1))
    for name, is_idle in space.idle(space.values_at(V[:1])).items():
        if is_idle[0]:  # another category may make this input active
            V[:, space.columns[name]] = rng.random()
    for (name, choice), count in zip(free_choices(space).items(), counts, strict=True):
        numbers = rng.integers(len(count), size=_OPTIONS)
        numbers[::2] = rng.choice(np.flatnonzero(count == count.min()), _OPTIONS // 2)
        V[:, space.columns[name]] = choice.encode(choice.values)[numbers]
    return space.admit(V)


def _sample(space: Space, n: int, rng: np.random.Generator) -> Array:
    """Allowed points, including some for each value that the constraints make rare."""
    parts = [space.sample(max(20 * n, 500), rng)]
    counts = _counts(space, _codes(space, parts[0]))
    for (name, choice), count in zip(free_choices(space).items(), counts, strict=True):
        for number in np.flatnonzero(count == 0).tolist() if space.constraints else ():
            with suppress(InputError):  # the constraints may forbid the value
                parts.append(space.holding({name: choice.values[number]}).sample(10, rng))
    return np.vstack(parts)


def _cover(space: Space, codes: Array, tried: Array, n: int) -> Array:
    """Up to `n` rows of `codes` that have the most untried values, by integer programming."""
    from scipy import sparse
    from scipy.optimize import LinearConstraint, milp

    rows = np.sort(np.unique(codes, axis=0, return_index=True)[1])[:_MOST_COMBINATIONS]
    has = np.vstack(
        [
            own == np.flatnonzero(count == 0)[:, None]
            for own, count in zip(codes[rows].T, _counts(space, tried), strict=True)
            if len(count) <= len(tried) + n  # a longer list cannot be covered
        ]
    )
    # There is a variable for each row, and then one for each value, which is 1 if it is covered.
    is_row = np.arange(len(rows) + len(has)) < len(rows)
    covered = sparse.hstack([sparse.csr_array(has, dtype=float), -sparse.eye_array(len(has))])
    found = milp(
        np.where(is_row, 1 / (n + 1), -1.0),
        integrality=is_row,
        bounds=(0, 1),
        constraints=[LinearConstraint(covered, 0), LinearConstraint(is_row * 1.0, ub=n)],
        options={"node_limit": 100},
    )
    return rows[:0] if found.x is None else rows[found.x[is_row] > 0.5]
