"""A TOML spec: the inputs, the program, how to read its answer, and the campaign's options."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayesego._settings import check_not_misplaced, check_table, within
from bayesego.campaign import spec_keys as keys
from bayesego.campaign.goals import registry as goals
from bayesego.campaign.planning import library
from bayesego.campaign.planning.inferring import infer_inputs
from bayesego.campaign.planning.resuming import SpecInputs
from bayesego.errors import InputError, unknown
from bayesego.simulators import Formula, Output, Program
from bayesego.simulators.staging import beside
from bayesego.space import Choice, Point, Space
from bayesego.surrogates import registry
from bayesego.tables import read_points, read_toml

Table = Mapping[str, Any]
_CHANGES = ("fixed", "was")  # keys of an input that are options of the campaign


@dataclass(frozen=True)
class Spec:
    """A checked spec, to be used as `Campaign(inputs, **options).run(simulator, **run_options)`.

    Attributes:
        inputs: The inputs by name.
        options: The keyword arguments for `Campaign`.
        run_options: The keyword arguments for `Campaign.run`.
        simulator: The program as a function, or None if there is no [simulator] table. It deletes
            each run's folder afterwards; `simulator.keeping(folder)` is one that keeps them.
    """

    inputs: Any
    options: dict[str, Any]
    run_options: dict[str, Any]
    simulator: Program | None


class _Library(list[Point]):
    """The candidates in a file. `table` also has the columns that name them."""

    def __init__(self, table: Any, space: Space) -> None:
        super().__init__(space.check_all(table))
        self.table = table


def load_spec(path: str | os.PathLike[str], *, installed: bool = True) -> Spec:
    """Read and check a spec.

    Args:
        path: The TOML file.
        installed: Whether to check that the spec's program exists on this machine.
    """
    table = read_toml(path, "spec")
    folder = Path(path).absolute().parent
    with within(str(path)):
        check_table(table, keys.TOP, keys.ELSEWHERE)
        space = _space(table, folder)
        outputs = _outputs(table, space)
        aim = _aim(outputs, _goal(table, folder))
        inputs = SpecInputs(space.inputs)
        inputs.are_inferred = "inputs" not in table and isinstance(table.get("candidates"), str)
        if "goal" in aim:  # a robust goal brings its environmental inputs
            space = aim["goal"].bind(space).complete(space)
        options = _campaign_options(table, space, folder) | aim | _shapes(table, outputs)
        simulator = None
        if "simulator" in table:
            simulator = _simulator(table, outputs, space, folder)
            simulator.check(space.decode(np.full(space.dim, 0.5))[0])
            if installed:
                simulator.check_installed()
    run_options = {key: table[key] for key in keys.RUN if key in table}
    return Spec(inputs, options, run_options, simulator)


def _space(table: Table, folder: Path) -> Space:
    if "inputs" not in table and "kind" in (record := table.get("goal", {})):
        with within("[goal]"):
            if not goals.class_of(record["kind"]).needs_inputs:
                return Space(goals.from_record(record).own_inputs(), table.get("constraints", ()))
    if "inputs" not in table and "candidates" in table:
        with within("candidates"):
            rows = table["candidates"]
            source = beside(folder, rows) if isinstance(rows, str) else library.frame_of(rows)
            inputs = infer_inputs(source, list(table.get("outputs") or ["y"]))
        return Space(inputs, table.get("constraints", ()))
    if "inputs" not in table:
        raise InputError("There is no [inputs] table. Add one, with x = { low = 0, high = 1 }.")
    with within("[inputs]"):
        for name, description in table["inputs"].items():
            check_not_misplaced(name, description, keys.ELSEWHERE)
            for key, value in description.items() if isinstance(description, dict) else ():
                check_not_misplaced(key, value, keys.ELSEWHERE)
    inputs = {
        name: {k: v for k, v in each.items() if k not in _CHANGES}
        if isinstance(each, dict)
        else each
        for name, each in table["inputs"].items()
    }
    return Space(inputs, table.get("constraints", ()))


def _campaign_options(table: Table, space: Space, folder: Path) -> dict[str, Any]:
    options = {key: table[key] for key in keys.CAMPAIGN if key in table}
    for key in _CHANGES:
        inputs = table.get("inputs", {}).items()
        if values := {
            name: each[key] for name, each in inputs if isinstance(each, dict) and key in each
        }:
            options[key] = values
    if "seed" in table:
        options["rng"] = table["seed"]
    for key in options.keys() & {"design", "candidates"}:
        with within(key):
            points = options[key]
            if isinstance(points, str) and key == "candidates":
                options[key] = file = beside(folder, points)
                if "inputs" in table:  # or else the campaign reads it, with its stored inputs
                    options[key] = _Library(library.read_library(file, space), space)
                continue
            if isinstance(points, str):
                points = read_points(beside(folder, points), space, failed=False)
            options[key] = space.check_all(points)
    if "surrogate" in options:
        options["surrogate"] = _surrogate(options["surrogate"], folder)
    return options


def _surrogate(named: str | Table, folder: Path) -> Any:
    if isinstance(named, str) and Path(named).suffix:
        return registry.resolve(beside(folder, named))
    return registry.resolve(named)


def _outputs(table: Table, space: Space) -> dict[str, Table]:
    outputs = table.get("outputs") or {"y": {}}
    for name, output in outputs.items():
        with within(f"[outputs.{name}]"):
            if name in keys.OUTPUT and not isinstance(output, dict):
                raise InputError(f"{name} needs a table that names its output, as in [outputs.y].")
            check_table(output, keys.OUTPUT, keys.ELSEWHERE)
            if not name or name in space.names:
                raise InputError("An output needs a name that no input has. Rename it.")
            if output.get("low", -np.inf) >= output.get("high", np.inf):
                raise InputError("low must be below high.")
            if isinstance(source := output.get("error"), str) and source not in outputs:
                raise unknown("output for the error", source, list(outputs))
    return outputs


def _shapes(table: Table, outputs: Mapping[str, Table]) -> dict[str, Table]:
    """The known shapes that are given in the outputs' own tables."""
    found: dict[str, Table] = {}
    for key in keys.SHAPE:
        if by_output := {name: output[key] for name, output in outputs.items() if key in output}:
            if key in table:
                raise InputError(
                    f"{key} is given both at the top of the spec and under an output. "
                    "Move it under each output that it applies to."
                )
            found[key] = by_output
    return found


def _goal(table: Table, folder: Path) -> Table | None:
    """The table [goal], with its files found beside the spec."""
    if (goal := table.get("goal")) is None or "kind" not in goal:
        return goal
    with within("[goal]"):
        arguments = goals.class_of(goal["kind"]).file_arguments
    files = [key for key in arguments if isinstance(goal.get(key), str)]
    return {**goal, **{key: beside(folder, goal[key]) for key in files}}


def _aim(outputs: Mapping[str, Table], record: Table | None) -> dict[str, Any]:
    """The options that say what is sought: response, direction, limits and goal."""
    limits = {
        name: (output.get("low"), output.get("high"))
        for name, output in outputs.items()
        if output.keys() & {"low", "high"}
    }
    directions = {
        name: own.replace("ise", "ize") if isinstance(own, str) else own
        for name, output in outputs.items()
        if (own := output.get("goal")) is not None
    }
    aim: dict[str, Any] = {"limits": limits} if limits else {}
    if errors := {name: output["error"] for name, output in outputs.items() if "error" in output}:
        aim["error"] = errors
        outputs = {name: output for name, output in outputs.items() if name not in errors.values()}
    has_table = record is not None
    if (record := goals.with_directions(record, directions)) is not None:
        with within("[goal]" if has_table else "[outputs]"):
            aim["goal"] = goals.from_record(record)
    goal = goals.resolve(aim.get("goal"))
    if not goal.names_responses:
        aim["response"] = _response(outputs, directions, limits)
    if not goal.names_directions:
        aim["maximize"] = "maximize" in directions.values()
    return aim


def _response(outputs: Table, directions: Table, limits: Table) -> str:
    names = list(directions) or [name for name in outputs if name not in limits] or list(outputs)
    if len(names) > 1:
        raise InputError(
            f"None of the outputs {', '.join(names)} has a goal. "
            'Give one of them goal = "minimize", "maximize" or a wanted value.'
        )
    return names[0]


def _simulator(spec: Table, outputs: Mapping[str, Table], space: Space, folder: Path) -> Program:
    readers: dict[str, Output] = {}
    formulas: dict[str, Formula] = {}
    numeric = [name for name, input_ in space.inputs.items() if not isinstance(input_, Choice)]
    for name in sorted(outputs, key=lambda name: "formula" in outputs[name]):
        output = outputs[name]
        with within(f"[outputs.{name}]"):
            if "formula" not in output:
                reader = Output(*map(output.get, ("pattern", "file", "column", "along")))
                if reader in readers.values():
                    raise InputError(
                        "This output would read the same number as another. Give it a pattern."
                    )
                readers[name] = reader
            elif output.keys() & {"pattern", "file", "column"}:
                raise InputError("A formula takes no pattern or file. Keep one or the other.")
            else:
                numbers = [each for each, reader in readers.items() if reader.column is None]
                formulas[name] = Formula(output["formula"], [*numeric, *numbers, *formulas])
    if not readers:
        raise InputError("Every output is a formula. Add one that is read from the program.")
    with within("[simulator]"):
        check_table(spec["simulator"], keys.SIMULATOR, keys.ELSEWHERE)
        settings = spec["simulator"] | {"retry_on": spec.get("retry_on", ())}
        command = [str(argument) for argument in settings.pop("command", [])]
        env = {name: str(value) for name, value in settings.pop("env", {}).items()}
        return Program(command, readers, formulas=formulas, env=env, source=folder, **settings)
