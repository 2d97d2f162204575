"""A campaign's settings: checked once, stored as JSON, and compared when it is resumed."""

import itertools
import json
import numbers
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from bayesego._settings import Finite, admits, check
from bayesego._types import Array, Seed
from bayesego.acquisition.criteria import improvement_power
from bayesego.acquisition.search import Search
from bayesego.campaign import goals
from bayesego.campaign.goals.base import Goal
from bayesego.campaign.observations.outcomes import is_finite
from bayesego.campaign.observations.standard_errors import sources_of
from bayesego.campaign.planning import library
from bayesego.campaign.planning.changes import (
    PLAIN_OPTIONS,
    added_values,
    check_resumable,
    is_same_kind,
)
from bayesego.campaign.run import Run
from bayesego.campaign.settings.costs import design_sizes
from bayesego.campaign.strategies.branch_and_bound import check_exact
from bayesego.errors import MAX_ROWS, InputError, check_count
from bayesego.space import Point, Space
from bayesego.surrogates import registry
from bayesego.surrogates.archive import to_json
from bayesego.surrogates.base import Surrogate

# A finite space up to this size is searched whole.
_LISTED = 5_000


class Plan:
    """The objects behind a record of settings. `surrogate` and `goal` spare rebuilding them."""

    def __init__(
        self, record: dict[str, Any], surrogate: Surrogate | None = None, goal: Goal | None = None
    ) -> None:
        self.record = record
        self.space = Space(record["inputs"], record["constraints"])
        self.space.is_vector = record["is_vector"]
        # Where the runs that count may go.
        self.open_space = self.space.at_top().holding(record.get("fixed", {}))
        self.added: Point = {}  # new inputs, with their values in the stored runs
        self.goal = goal or goals.from_record(record["goal"])
        self.search = Search(record["search"], record["n_candidates"])
        self.criterion: str = record["criterion"]
        self.n_init: int = record["n_init"]
        self.limits: dict[str, list[float | None]] = record["limits"]
        self.signs = self.goal.signs(record["response"], record["maximize"])
        self.responses = list(self.signs)
        self.outputs = list(dict.fromkeys([*self.signs, *self.limits]))
        self.errors: dict[str, str | float] = record.get("error", {})
        self._surrogate = surrogate

    @cached_property
    def surrogate(self) -> Surrogate:
        """Built on first use, so that a campaign can be read where its model cannot be loaded."""
        return self._surrogate or registry.from_record(self.record["surrogate"])

    def rng(self, *key: int) -> np.random.Generator:
        """A stream that depends only on the seed and on `key`, never on earlier calls."""
        return np.random.default_rng(np.random.SeedSequence(self.record["seed"], spawn_key=key))

    @cached_property
    def pool(self) -> list[Point] | None:
        """Every allowed design, if they are few enough to list."""
        if self.record["candidates"] is not None:
            points = self.space.check_all(self.record["candidates"])
            return list(itertools.compress(points, self.open_space.contains(points)))
        return self.open_space.grid() if self.open_space.size <= _LISTED else None

    @cached_property
    def pool_rows(self) -> Array | None:
        return None if self.pool is None else self.space.encode(self.pool)

    def is_partial(self, run: Run) -> bool:
        """Whether a run failed to give some of its outputs, but gave others."""
        return run.status == "failed" and any(is_finite(run.outputs.get(n)) for n in self.outputs)

    def check_given(self, given: Any) -> Point:
        """The values of inputs that cannot be chosen for the next run."""
        held = self.space.check_some(given, "given", within=True)
        if held.keys() & self.space.at_top().held.keys():
            raise InputError(
                "The campaign chooses the fidelity. Tell a run's inputs to set it yourself."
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
            what = "point" if self.record["candidates"] is None else "candidate"
            if held := " and ".join(f"{name} = {value}" for name, value in space.held.items()):
                raise InputError(f"No allowed {what} has {held}. Choose another value.")
            raise InputError("No point obeys the constraints. Loosen one or widen the bounds.")

    def point_at(self, u: Array) -> Point:
        """The point for a row of the unit cube; from a pool, exactly as the user wrote it."""
        if self.record["candidates"] is None or self.pool is None:
            return self.space.decode(u)[0]
        return dict(self.pool[np.abs(self.pool_rows - u).max(axis=1).argmin()])


def make_plan(
    options: Mapping[str, Any], stored: Mapping[str, Any] | None, surrogate: Surrogate | None = None
) -> Plan:
    """Check the arguments of `Campaign`. The seed, surrogate, errors and first design default to
    the stored ones, so that resuming need not repeat them. `surrogate` is the stored one."""
    old = stored or {}
    goal = goals.resolve(options["goal"])
    given = Space(inputs_in(options), options["constraints"] or ())
    goal = goal.bind(given)
    space = _as_first_stored(goal.complete(given), given, goal, old)
    improvement_power(options["criterion"])
    for name in ("maximize", "noise", "corners", "warm_start"):
        check(name, options[name], bool)
    if not isinstance(options["response"], str):
        raise InputError(f"response must be an output's name, not {options['response']!r}.")
    candidates = None if options["candidates"] is False else options["candidates"]
    record: dict[str, Any] = {name: options[name] for name in PLAIN_OPTIONS.split()} | {
        "inputs": space.to_record(),
        "constraints": space.constraints,
        "is_vector": space.is_vector or options.get("is_vector", False),
        "goal": goal.to_record(),
        "limits": checked_limits(options["limits"] or {}),
        "seed": old["seed"] if old and options["rng"] is None else _seed(options["rng"]),
        "candidates": _candidates(space, candidates),
    }
    is_listed = isinstance(candidates, list)  # those from a spec's file keep its table
    table = getattr(candidates, "table", candidates) if is_listed else candidates
    if labels := library.labels_record(space, table, old.get("labels")):
        record["labels"] = labels
    added = added_values(space, options["was"], old)
    if was := old.get("was", {}) | added:
        record["was"] = was
    record |= _first_design(space, options, old)
    if record["design"] is not None:
        record["design"] = [added | point for point in record["design"]]
    if fixed := space.check_some(options["fixed"] or {}, "fixed", within=True):
        record["fixed"] = fixed
        if len(fixed) == len(space.names) or fixed.keys() & space.at_top().held.keys():
            raise InputError("Leave at least one input free, and the fidelity too.")
    if old and options["surrogate"] is None:
        record["surrogate"] = old["surrogate"]
    else:
        surrogate = registry.resolve(options["surrogate"])
        # A campaign in memory holds the object, whose settings then need not suit JSON.
        record["surrogate"] = None if options["path"] is None else registry.to_record(surrogate)
    plan = Plan(json.loads(to_json(record)), surrogate, goal)
    if options["error"] is not None:
        plan.errors = sources_of(options["error"], plan.responses, plan.outputs)
    elif old:
        plan.errors = {name: e for name, e in old.get("error", {}).items() if name in plan.outputs}
    if plan.errors:
        plan.record["error"] = plan.errors
    goal.check(plan)
    if plan.search.kind == "exact":
        check_exact(plan)
    plan.check_room(plan.open_space)
    if stored:
        own = ":" in stored["goal"]["kind"]  # a user's own class cannot be rebuilt from its record
        known = not own or stored["goal"]["kind"] == plan.record["goal"]["kind"]
        before = Plan(dict(stored), goal=goal if own else None) if known else None
        check_resumable(plan, before, stored, added, options["path"])
    plan.added = added
    return plan


def inputs_in(options: Mapping[str, Any]) -> Any:
    """The inputs that were given or, for lack of any, the goal's own."""
    inputs = options["inputs"]
    lacking = inputs is None or (isinstance(inputs, Mapping) and not inputs)
    return goals.resolve(options["goal"]).own_inputs() if lacking else inputs


def _as_first_stored(space: Space, given: Space, goal: Goal, old: Mapping[str, Any]) -> Space:
    """An input that a goal brings keeps its stored kind and scale, which its runs depend on."""
    stored, own = Space(old["inputs"]).inputs if old else {}, goal.own_inputs()
    kept = {
        name: stored[name]
        for name, input_ in space.inputs.items()
        if name in stored
        and (name not in given.inputs or own.get(name) == input_)
        and not is_same_kind(stored[name], input_)
    }
    return Space(space.inputs | kept, space.constraints) if kept else space


def _seed(rng: Seed) -> int:
    if isinstance(rng, np.random.Generator | np.random.SeedSequence | None):
        return int(np.random.default_rng(rng).integers(2**53))
    return check_count("The seed", rng, 0)


def _first_design(space: Space, options: Mapping[str, Any], old: Mapping[str, Any]) -> Any:
    n_init = options["n_init"]
    if options["design"] is not None:
        points = space.check_all(options["design"])
        if not (inside := space.contains(points)).all():
            raise InputError(
                f"The design's point {points[inside.argmin()]} is outside the bounds or breaks a "
                "constraint. Mend it, or tell it as a run made elsewhere."
            )
        if n_init not in (None, len(points)):
            raise InputError(f"n_init is {n_init}, but design has {len(points)} points. Drop one.")
        return {"design": _rows(points), "n_init": len(points)}
    if n_init is not None:
        return {"design": None, "n_init": check_count("n_init", n_init, 0, MAX_ROWS)}
    default = {"design": None, "n_init": sum(usual_sizes(space).values())}
    return {name: old.get(name, value) for name, value in default.items()}


def usual_sizes(space: Space) -> dict[Any, int]:
    """The size of the first design at each level; under None if there are no levels."""
    dim = len(space.names) - bool(space.fidelity)
    usual = min(3 * dim + 3, 2 * dim + 10)
    return design_sizes(space.fidelity[1], dim, usual) if space.fidelity else {None: usual}


def _candidates(space: Space, candidates: Any) -> list[dict[str, Any]] | None:
    if candidates is None:
        return None
    check_count("The number of candidates", len(candidates), 1, MAX_ROWS)
    if top := space.at_top().held:  # any candidate can be run at any level
        others = space.part(space.inputs.keys() - top.keys())
        named = hasattr(candidates, "columns") or not hasattr(candidates[0], "keys")
        rows = (
            candidates
            if named
            else [{k: v for k, v in p.items() if k not in top} for p in candidates]
        )
        candidates = [point | top for point in others.check_all(rows)]
    points = space.check_all(candidates)
    allowed = [p for p, inside in zip(points, space.contains(points), strict=True) if inside]
    if not allowed:
        raise InputError("No candidate is within the bounds and constraints. Widen them.")
    return _rows(allowed)


def _rows(points: list[Point]) -> list[Point]:
    return list({tuple(point.values()): point for point in points}.values())


def checked_limits(limits: Any) -> dict[str, list[float | None]]:
    try:
        ends = {str(name): [_end(low), _end(high)] for name, (low, high) in limits.items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"limits must map an output's name to (low, high), with None for an open end, "
            f"not {limits!r}."
        ) from None
    for name, (low, high) in ends.items():
        if (low, high) == (None, None) or (low is not None and high is not None and low >= high):
            raise InputError(f"The limits of {name!r} need a low, a high, or low below high.")
    return ends


def _end(value: Any) -> float | None:
    if not isinstance(value, numbers.Real | None) or value != value:
        raise TypeError
    return None if value is None or not admits(Finite, value) else float(value)
