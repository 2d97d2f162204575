"""Validating the arguments of `Campaign`, and turning them into a plan with a goal."""

from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from bayesego._settings import check
from bayesego._types import Seed
from bayesego.acquisition.criteria import improvement_power
from bayesego.acquisition.search import Search
from bayesego.campaign.goals import registry as goals
from bayesego.campaign.goals.base import Goal
from bayesego.campaign.observations.standard_errors import sources_of
from bayesego.campaign.planning import library
from bayesego.campaign.planning.changes import added_values, check_resumable, is_same_kind
from bayesego.campaign.settings.costs import usual_sizes
from bayesego.campaign.settings.options import Options, StepModel
from bayesego.campaign.settings.plan import Plan
from bayesego.campaign.settings.stored import Declaration, Settings
from bayesego.campaign.strategies.branch_and_bound import check_exact
from bayesego.errors import MAX_ROWS, InputError, check_count
from bayesego.space import Point, Space
from bayesego.space.outputs import checked_limits
from bayesego.surrogates import registry as surrogates
from bayesego.surrogates.archive import to_json
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.compose.shape import read_shapes
from bayesego.surrogates.factorial import is_mostly_categorical


class Setup(Plan):
    """A plan with its goal, which the layers below the goals never see.

    `surrogate` and `goal` are given where the objects exist, since they may hold the user's code.
    """

    def __init__(
        self, settings: Settings, surrogate: Surrogate | None = None, goal: Goal | None = None
    ) -> None:
        self.goal = goal or goals.from_record(settings.goal)
        signs = self.goal.signs(settings.response, settings.maximize)
        distributions = self.goal.input_distributions()
        super().__init__(settings, signs, distributions, surrogate, self.goal.as_built)

    def updated(self, settings: Settings) -> "Setup":
        """The setup for settings that another process stored, with the objects that still apply."""
        surrogate = self.given_surrogate if settings.surrogate == self.settings.surrogate else None
        return Setup(
            settings, surrogate, self.goal if settings.goal == self.settings.goal else None
        )


def set_up(
    options: Options,
    declared: Declaration,
    stored: Settings | None,
    surrogate: Surrogate | None = None,
    is_vector: bool = False,
) -> Setup:
    """Check the options, and that the `stored` campaign allows them. `surrogate` is the stored one.

    The seed, the models, the errors and the initial design default to the stored ones, so that they
    need not be repeated on resuming. `is_vector` marks inputs as unnamed although they are passed
    here by name.
    """
    goal = goals.resolve(options.goal)
    given = Space(inputs_in(options), options.constraints or ())
    goal = goal.bind(given)
    space = _as_first_stored(goal.complete(given), given, goal, stored)
    _check_plain(options)
    signs = goal.signs(options.response, options.maximize)
    limits = checked_limits(options.limits or {})
    listed = None if options.candidates is False else options.candidates
    candidates = _candidates(space, listed)
    # Those from a spec's file keep its table.
    table = getattr(listed, "table", listed) if isinstance(listed, list) else listed
    added = added_values(space, options.was, stored)
    size = goal.initial_size(space, bool(limits))
    size = size or _usual_size(space, goal, candidates is not None, len(signs) + len(limits))
    n_init, design = _initial_design(space, options, stored, size)
    if stored and options.surrogate is None:
        record = stored.surrogate
    else:
        surrogate = surrogates.resolve(options.surrogate)
        record = None if options.path is None else surrogate.to_record()
    if declared.objectives == signs:
        declared = msgspec.structs.replace(declared, objectives=None)
    # An output that an edit has dropped keeps its shape, as its runs keep their values.
    responses = list(goal.sources() or signs)
    outputs = [*responses, *signs, *limits, *(stored.shapes if stored else ())]
    shapes = read_shapes(
        options.monotone, options.response_range, space, list(dict.fromkeys(outputs)), responses
    )
    settings = Settings(
        **options.method(),
        inputs=space.to_record(),
        constraints=list(space.constraints),
        is_vector=space.is_vector or is_vector,
        goal=goal.to_record(),
        response=options.response,
        maximize=options.maximize,
        limits=limits,
        noise=options.noise or False,
        keep_penalties=options.keep_penalties or False,
        surrogate=record,
        step_model=options.step_model or (stored.step_model if stored else "simplified"),
        seed=stored.seed if stored and options.rng is None else _seed(options.rng),
        n_init=n_init,
        design=design and [added | point for point in design],
        candidates=candidates,
        labels=library.labels_record(space, table, stored.labels if stored else None),
        error=_errors(options.error, list(signs), list(signs | limits), stored),
        fixed=_fixed(space, options.fixed),
        was=(stored.was if stored else {}) | added,
        monotone={name: own.monotone for name, own in shapes.items() if own.monotone},  # type: ignore[misc]
        response_range={
            name: [own.low, own.high] for name, own in shapes.items() if own.is_bounded
        },
        declared=declared,
    )
    # Convert through JSON, so that the settings equal those that are read back from the file.
    setup = Setup(Settings.from_json(to_json(settings.to_record())), surrogate, goal)
    goal.check(setup)
    if setup.search.kind == "exact":
        check_exact(setup, goal.seeks_extremum)
    setup.check_room(setup.open_space)
    if stored:
        check_resumable(setup, goal, stored, added, options.path)
    return setup


def inputs_in(options: Options) -> Any:
    """The inputs that were given or, for lack of any, the goal's own."""
    lacking = options.inputs is None or (isinstance(options.inputs, Mapping) and not options.inputs)
    return goals.resolve(options.goal).own_inputs() if lacking else options.inputs


def _check_plain(options: Options) -> None:
    improvement_power(options.criterion)
    Search(options.search, options.n_candidates)
    for name in ("maximize", "noise", "keep_penalties", "corners", "warm_start"):
        check(name, getattr(options, name), bool)
    if options.step_model is not None:
        check("step_model", options.step_model, StepModel)
    if not isinstance(options.response, str):
        raise InputError(f"response must be an output's name, not {options.response!r}.")


def _as_first_stored(space: Space, given: Space, goal: Goal, old: Settings | None) -> Space:
    """Keep the stored kind and scale of an input that the goal adds, as its runs rely on them."""
    stored, own = Space(old.inputs).inputs if old else {}, goal.own_inputs()
    kept = {
        name: stored[name]
        for name, input_ in space.inputs.items()
        if name in stored
        and (name not in given.inputs or own.get(name) == input_)
        and not is_same_kind(stored[name], input_)
    }
    return Space(space.inputs | kept, space.constraints) if kept else space


def _errors(
    error: Any, responses: list[str], outputs: list[str], stored: Settings | None
) -> dict[str, str | float]:
    if error is not None:
        return sources_of(error, responses, outputs)
    return {name: e for name, e in stored.error.items() if name in outputs} if stored else {}


def _fixed(space: Space, given: Any) -> Point:
    fixed = space.check_some(given or {}, "fixed", within=True)
    if fixed and (len(fixed) == len(space.names) or fixed.keys() & space.at_top().held.keys()):
        raise InputError("Leave at least one input free. The fidelity cannot be fixed.")
    return fixed


def _usual_size(space: Space, goal: Goal, has_candidates: bool, n_outputs: int) -> int:
    """The size of the initial design, for a goal that has no default of its own."""
    usual = sum(usual_sizes(space).values())
    if goal.is_optimisation and n_outputs > 1 and space.dim == len(space.names):
        # Most of a space-filling design is infeasible, or far from the Pareto front. With fewer
        # than 8 runs, though, a model may take an input for inactive and never learn otherwise.
        return usual if space.fidelity else min(max(space.dim + 3, 8), usual)
    is_screen = is_mostly_categorical(space) or (has_candidates and not space.fidelity)
    # A screen has few batches, and a model soon chooses better ones than space filling would.
    return min(max(2 * len(space.names), 10), usual) if is_screen and goal.seeks_extremum else usual


def _initial_design(
    space: Space, options: Options, stored: Settings | None, size: int
) -> tuple[int, list[Point] | None]:
    """Return the initial design's size, and its points if the user gave them.

    `size` is the default.
    """
    n_init = options.n_init
    if options.design is not None:
        points = space.check_all(options.design)
        if not (inside := space.contains(points)).all():
            raise InputError(
                f"The design's point {points[inside.argmin()]} is outside the bounds or violates "
                "a constraint. Correct it, or record it with `tell` as a run made elsewhere."
            )
        if n_init not in (None, len(points)):
            raise InputError(f"n_init is {n_init}, but design has {len(points)} points. Drop one.")
        return len(points), _rows(points)
    if n_init is not None:
        return check_count("n_init", n_init, 0, MAX_ROWS), None
    if stored:
        return stored.n_init, stored.design
    return size, None


def _seed(rng: Seed) -> int:
    if isinstance(rng, np.random.Generator | np.random.SeedSequence | None):
        return int(np.random.default_rng(rng).integers(2**53))
    return check_count("The seed", rng, 0)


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
