"""Which changes of its settings a campaign's stored runs allow."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from bayesego.errors import InputError
from bayesego.space import Choice, Point, Real, Space
from bayesego.space.inputs import Input

if TYPE_CHECKING:
    from bayesego.campaign.settings.plan import Plan

# The options that a record keeps just as they were given.
PLAIN_OPTIONS = "maximize noise corners warm_start response criterion search n_candidates"


def options_of(plan: "Plan", path: Any) -> dict[str, Any]:
    """The arguments of `Campaign` that would resume it as it is."""
    record = plan.record
    options = {
        name: record[name]
        for name in [*PLAIN_OPTIONS.split(), "constraints", "limits", "candidates"]
    }
    options |= dict.fromkeys(["rng", "n_init", "design", "error", "was", "surrogate"])
    return options | {
        "inputs": dict(plan.space.inputs),
        "goal": plan.goal,
        "path": path,
        "fixed": record.get("fixed"),
    }


def objective_options(signs: Mapping[str, int], reference: Mapping[str, float]) -> dict[str, Any]:
    """The arguments of `Campaign` that seek the minimum of each output times its sign."""
    if len(signs) == 1:
        ((response, sign),) = signs.items()
        return {"goal": None, "response": response, "maximize": sign < 0}
    objectives = {name: "minimize" if sign > 0 else "maximize" for name, sign in signs.items()}
    reference = {name: value for name, value in reference.items() if name in signs}
    goal = {"kind": "pareto", "objectives": objectives, "reference": reference}
    return {"goal": goal, "maximize": False}


def added_values(space: Space, was: Any, stored: Mapping[str, Any]) -> Point:
    """For each new input that `was` names, its value in the stored runs."""
    values = space.check_some(was or {}, "was")
    return {
        name: value for name, value in values.items() if stored and name not in stored["inputs"]
    }


def check_resumable(
    plan: "Plan", before: "Plan | None", stored: Mapping[str, Any], added: Point, path: Any
) -> None:
    """Bounds may change, and choices, inputs and outputs be added, but runs keep their meaning."""
    old, new = Space(stored["inputs"]).inputs, plan.space.inputs
    problems, remedy = [], "Restore those settings, or name a new file."
    if {*old, *added} != set(new):
        problems.append(f"its inputs are {', '.join(old)}, not {', '.join(new)}")
        remedy += (
            " To add an input, give the value that it had with `was`; to be rid of one, fix it."
        )
    for name in old.keys() & new.keys():
        was, now = old[name], new[name]
        if not is_same_kind(was, now):
            problems.append(f"its input {name!r} is {was}, not {now}")
        elif was.when is not None and now.when != was.when:  # where it was idle, it may be unknown
            problems.append(f"its input {name!r} matters only when {was.when}")
    kinds = stored["goal"]["kind"], plan.record["goal"]["kind"]
    if before is None or (kinds[0] != kinds[1] and not _extends(before.signs, plan.signs, kinds)):
        problems.append("its goal is {}, not {}".format(*kinds))
    elif before.signs != plan.signs and not _extends(before.signs, plan.signs, kinds):
        problems.append(f"it {_aims(before.signs)}, whereas this one {_aims(plan.signs)}")
    elif plan.goal.sources() and plan.goal.derivation() != before.goal.derivation():
        problems.append(f"its runs' {plan.responses[0]} was worked out from another target")
    if problems:
        raise InputError(
            f"{path or 'This'} holds another campaign: {'; '.join(problems)}. It was left as it "
            f"is. {remedy}"
        )


def is_same_kind(was: Input, now: Input) -> bool:
    """Whether the values of an input as it `was` keep their meaning."""
    if isinstance(was, Choice) and isinstance(now, Choice):
        return set(was.values) <= set(now.values)
    if isinstance(was, Choice) or isinstance(now, Choice):
        return False
    return isinstance(was, Real) == isinstance(now, Real) and was.log == now.log


def _extends(old: Mapping[str, int], new: Mapping[str, int], kinds: tuple[str, str]) -> bool:
    """Whether objectives were only added or dropped, with the first kept."""
    fewer, more = sorted((list(old.items()), list(new.items())), key=len)
    return set(kinds) <= {"minimum", "pareto"} and fewer[0] == more[0] and set(fewer) < set(more)


def _aims(signs: Mapping[str, int]) -> str:
    return " and ".join(f"{'min' if s > 0 else 'max'}imises {name}" for name, s in signs.items())
