"""A study's TOML spec: problems crossed with methods and replicates."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayesego import problems
from bayesego.errors import InputError, unknown
from bayesego.study import spec_keys as keys
from bayesego.study.code import Code
from bayesego.study.methods import Method
from bayesego.study.objectives import StudyProblem
from bayesego.study.simulator import simulator_digest, simulator_settings
from bayesego.tables import read_toml

Table = Mapping[str, Any]
PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Pairing:
    """One method on one problem."""

    problem: StudyProblem
    method: Method
    replicates: int


@dataclass(frozen=True)
class Study:
    title: str
    seed: int
    keep: tuple[str, ...]
    pairings: list[Pairing]
    output: Path

    def select(
        self, problems: Iterable[str] | None = None, methods: Iterable[str] | None = None
    ) -> list[Pairing]:
        """The pairings among the named problems or groups, and the named methods."""
        places = _known("problem", problems, _places(p.problem for p in self.pairings))
        names = _known("method", methods, [p.method.name for p in self.pairings])
        return [
            pairing
            for pairing in self.pairings
            if pairing.method.name in names and places & set(_places([pairing.problem]))
        ]


def read_study(
    path: PathLike, *, output: PathLike | None = None, replicates: int | None = None
) -> Study:
    """Read and check a spec. No code of the user's runs yet."""
    spec, folder = read_toml(path), Path(path).resolve().parent
    with within(str(path)):
        keys.check(spec, keys.TOP)
        cases = [_problem(*item, spec, folder) for item in _tables(spec, "problems").items()]
        methods = {
            name: _method(name, table, cases, folder)
            for name, table in _tables(spec, "methods").items()
        }
    most = replicates or spec.get("replicates", 10)
    pairings = [
        Pairing(case, method, _capped(most, case.settings, method.settings))
        for case in cases
        for by_problem in methods.values()
        if (method := by_problem.get(case.name))
    ]
    keep = spec.get("keep_runs", True)
    return Study(
        title=spec.get("title", Path(path).stem),
        seed=spec.get("seed", 0),
        keep=tuple(keep if isinstance(keep, list) else keys.COLUMNS if keep else ()),
        pairings=pairings,
        output=Path(output) if output else Path(path).with_suffix(".results"),
    )


@contextmanager
def within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _tables(spec: Table, key: str) -> Table:
    """A list of names stands for that many empty tables."""
    if not spec.get(key):
        example = "[problems.branin]" if key == "problems" else "[methods.bart]"
        raise InputError(f"There are no {key}. Add a table such as {example}.")
    return spec[key] if isinstance(spec[key], dict) else {name: {} for name in spec[key]}


def _problem(name: str, table: Table, spec: Table, folder: Path) -> StudyProblem:
    with within(f"[problems.{name}]"):
        keys.check(table, keys.PROBLEM)
        kind = keys.kind_of(table, keys.PROBLEM_KINDS)
        shared = {key: spec[key] for key in ("budget", "n_init", "corners") if key in spec}
        settings = {**shared, kind: name, **table, "seed": spec.get("seed", 0)}
        code = digest = None
        if kind == "builtin":
            settings[kind] = problems.get(settings[kind]).name
        elif kind == "simulator":
            settings = simulator_settings(folder / settings[kind]) | settings
            digest = simulator_digest(folder / settings[kind])
        else:
            code = Code.find(settings[kind], folder)
        _check_problem(settings)
        stop = Code.find(settings["stop"], folder) if "stop" in settings else None
        return StudyProblem(name, settings, folder, code, stop, digest)


def _check_problem(settings: Table) -> None:
    if "budget" not in settings:
        raise InputError("It has no budget. Add budget = 50, here or at the top of the spec.")
    if settings.get("n_init", 1) > settings["budget"]:
        raise InputError("n_init is over the budget, which counts the first design too. Lower it.")
    right, wrong = ("maximum", "minimum") if settings.get("maximize") else ("minimum", "maximum")
    if wrong in settings:
        raise InputError(f"The {right} is sought, so give that in place of {wrong}.")
    for pair in ({"target", "target_regret"}, {"bounds", "inputs"}):
        if pair <= settings.keys():
            raise InputError(f"Give {' or '.join(sorted(pair))}, not both.")


def _method(name: str, table: Table, cases: list[StudyProblem], folder: Path) -> dict[str, Method]:
    """The method as it runs on each of its problems."""
    with within(f"[methods.{name}]"):
        keys.check(table, keys.METHOD)
        own = {key: value for key, value in table.items() if key not in ("problems", "on")}
        chosen = _known("problem", table.get("problems"), _places(cases))
        overrides = table.get("on", {})
        _known("problem", overrides, _places(cases))
        for override in overrides.values():
            keys.check(override, {key: keys.METHOD[key] for key in keys.OVERRIDES})
        return {
            case.name: _settle(
                name, own | overrides.get(case.group, {}) | overrides.get(case.name, {}), folder
            )
            for case in cases
            if chosen & set(_places([case]))
        }


def _settle(name: str, settings: dict[str, Any], folder: Path) -> Method:
    if not settings.keys() & keys.METHOD_KINDS:  # the name says it: [methods.bart]
        settings["design" if name in keys.DESIGNS else "surrogate"] = name
    keys.kind_of(settings, keys.METHOD_KINDS)
    if "every" in settings and settings["design"] != "maximin":
        raise InputError('every goes with design = "maximin" only. Remove it.')
    reference = settings.get("optimizer")
    if isinstance(named := settings.get("surrogate"), str):
        is_file = Path(named).suffix.lower() in (".py", ".toml")
        settings["surrogate"] = {"file" if is_file else "kind": named}
    if ":" in str(kind := settings.get("surrogate", {}).get("kind")):
        reference = kind
    code = Code.find(reference, folder) if reference else None
    return Method(name, settings, folder, code).resolved()


def _capped(replicates: int, *tables: Table) -> int:
    return min(replicates, *(table.get("replicates", replicates) for table in tables))


def _places(cases: Iterable[StudyProblem]) -> list[str]:
    return [place for case in cases for place in (case.name, case.group) if place]


def _known(what: str, names: Iterable[str] | None, known: list[str]) -> set[str]:
    chosen = known if names is None else [names] if isinstance(names, str) else list(names)
    for name in chosen:
        if name not in known:
            raise unknown(what, name, dict.fromkeys(known))
    return set(chosen)
