"""The spaces, candidates and surrogate that a campaign's settings describe."""

import itertools
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.search import Search
from bayesego.campaign.settings.stored import Settings
from bayesego.campaign.settings.streams import stream
from bayesego.errors import InputError
from bayesego.space import Point, Real, Space
from bayesego.surrogates import registry
from bayesego.surrogates.base import Surrogate

# A finite space up to this size is searched exhaustively.
_LISTED = 5_000


class Plan:
    """A campaign's settings, as objects.

    Args:
        settings: The settings, as JSON values.
        signs: The goal's responses, each with the sign that turns it into a quantity to minimise.
        distributions: The distributions that the goal gives to inputs.
        surrogate: The surrogate object, if it exists, so that it need not be rebuilt.
        as_built: A function that returns the range, in a run, of each input with a tolerance.
    """

    def __init__(
        self,
        settings: Settings,
        signs: dict[str, int],
        distributions: dict[str, Any],
        surrogate: Surrogate | None = None,
        as_built: Callable[[Space], dict[str, Real]] = lambda _: {},
    ) -> None:
        self.settings, self.signs, self.distributions = settings, signs, distributions
        self.space = Space(settings.inputs, settings.constraints)
        self.space.is_vector = settings.is_vector
        # The space in which a run can be the best one.
        self.open_space = self.space.at_top().holding(settings.fixed)
        self.built = as_built(self.open_space)
        self.search = Search(settings.search, settings.n_candidates)
        self.n_init, self.limits, self.errors = settings.n_init, settings.limits, settings.error
        self.responses = list(signs)
        self.outputs = list(signs | settings.limits)
        self.given_surrogate = surrogate

    @cached_property
    def surrogate(self) -> Surrogate:
        """Built on first use, so that a campaign can be read where its model cannot be loaded."""
        return self.given_surrogate or registry.from_record(self.settings.surrogate or {})

    @cached_property
    def run_space(self) -> Space:
        """`open_space` widened by the tolerances, as its bounds apply only to nominal values."""
        space = self.open_space
        if not self.built:
            return space
        kept = [
            each.text for each in space.inequalities if self.built.keys().isdisjoint(each.names)
        ]
        return Space(space.inputs | self.built, kept).holding(self.exactly_held(space))

    def exactly_held(self, space: Space) -> Point:
        """The held values of `space` that a run has. A fixed input with a tolerance scatters."""
        fixed = self.open_space.held
        return {n: v for n, v in space.held.items() if n not in self.built or fixed.get(n) != v}

    def rng(self, *key: int) -> np.random.Generator:
        return stream(self.settings.seed, *key)

    @cached_property
    def pool(self) -> list[Point] | None:
        """Every allowed design, if they are few enough to list."""
        if self.settings.candidates is not None:
            points = self.space.check_all(self.settings.candidates)
            return list(itertools.compress(points, self.open_space.contains(points)))
        return self.open_space.grid() if self.open_space.size <= _LISTED else None

    @cached_property
    def pool_rows(self) -> Array | None:
        return None if self.pool is None else self.space.encode(self.pool)

    @property
    def declares_noise(self) -> bool:
        """Whether the campaign or its surrogate says so. A stored surrogate is left unbuilt."""
        record = self.settings.surrogate
        return self.settings.noise or bool(record.get("noise") if record else self.surrogate.noise)

    def check_given(self, given: Any) -> Point:
        """The values of inputs that cannot be chosen for the next run."""
        held = self.space.check_some(given, "given", within=True)
        if held.keys() & self.space.at_top().held.keys():
            raise InputError(
                "The campaign chooses the fidelity, so it cannot be given. To set it yourself, "
                "make the run and pass its inputs to `tell`."
            )
        if held:
            self.check_room(self.open_space.holding(held))
        return held

    def check_room(self, space: Space) -> None:
        """Refuse held values, or constraints, that leave no design to run."""
        if self.pool is None:
            if space.constraints:
                space.sample(1, 0)  # refuses an empty region
        elif not self.pool or not space.contains(self.pool).any():
            what = "point" if self.settings.candidates is None else "candidate"
            if held := " and ".join(f"{name} = {value}" for name, value in space.held.items()):
                raise InputError(f"No allowed {what} has {held}. Choose another value.")
            raise InputError("No point satisfies the constraints. Loosen one or widen the bounds.")

    def point_at(self, u: Array) -> Point:
        """The point for a row of the unit cube; from a pool, exactly as the user wrote it."""
        if self.settings.candidates is None or self.pool is None:
            return self.space.decode(u)[0] | {name: self._as_built(name, u) for name in self.built}
        return dict(self.pool[np.abs(self.pool_rows - u).max(axis=1).argmin()])

    def _as_built(self, name: str, u: Array) -> float:
        """An input's value as built, which may be outside its nominal bounds or off its grid."""
        nominal: Any = self.space.inputs[name]
        built, numbers = self.built[name], nominal.number_at(u[self.space.columns[name]])
        return built.plain(built.decode(built.encode(numbers))[0])
