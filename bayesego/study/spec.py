"""A study's TOML spec: problems crossed with methods and replicates."""

import os
import secrets
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from bayesego import problems
from bayesego._settings import check, within
from bayesego.designs.hypercubes import MAX_OPTIMISED
from bayesego.errors import MAX_ROWS, InputError, check_count, unknown
from bayesego.study import spec_keys as keys
from bayesego.study.cases import Case, table_digest
from bayesego.study.code import Code
from bayesego.study.methods import Method
from bayesego.study.objectives import StudyProblem
from bayesego.study.simulator import simulator_digest, simulator_settings
from bayesego.tables import read_toml

Table = Mapping[str, Any]
PathLike = str | os.PathLike[str]


class Pairing(NamedTuple):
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
    is_prediction: bool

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
    path: PathLike,
    *,
    output: PathLike | None = None,
    replicates: int | None = None,
    to_run: bool = False,
) -> Study:
    """Read and check a spec. Of the code that it names, only model files run, if `to_run`."""
    if replicates is not None:
        check_count("replicates", replicates)
    spec, folder = read_toml(path, "study"), Path(path).resolve().parent
    with within(str(path)):
        check("measure", spec.get("measure", "optimization"), keys.Measure)
        grammar = keys.MEASURES.get(spec.get("measure", ""), keys.OPTIMIZATION)
        grammar.check(spec, grammar.top)
        cases = []
        for name, table in _problem_tables(spec, grammar).items():
            with within(f"[problems.{name}]"):
                cases += _problems(name, table, spec, grammar, folder)
        methods = {}
        for name, table in _tables(spec, "methods").items():
            with within(f"[methods.{name}]"):
                grammar.check(table, grammar.method.keys)
                methods[name] = {
                    place: _method(name, settings, grammar, folder).resolved(run_code=to_run)
                    for place, settings in _settings_on(cases, table, grammar).items()
                }
    most = replicates or spec.get("replicates", 10)
    pairings = [
        Pairing(case, method, capped(most, case.settings, method.settings))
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
        is_prediction=grammar is keys.PREDICTION,
    )


def _tables(spec: Table, key: str) -> Table:
    """A list of names stands for that many empty tables."""
    if not spec.get(key):
        example = "[problems.branin]" if key == "problems" else "[methods.bart]"
        raise InputError(f"There are no {key}. Add a table such as {example}.")
    return spec[key] if isinstance(spec[key], dict) else {name: {} for name in spec[key]}


def _problem_tables(spec: Table, grammar: keys.Grammar) -> dict[str, Table]:
    """A table with a `tag` stands for each built-in problem that has the tag and no table."""
    given, tables = _tables(spec, "problems"), {}
    for name, table in given.items():
        with within(f"[problems.{name}]"):
            # The type of a key such as `inputs` depends on the kind of problem.
            kind = grammar.problem.kind_of(table if isinstance(table, dict) else {})
            grammar.check(table, {**grammar.problem.keys, **grammar.problem.keys_of(kind)})
            if "tag" not in table:
                tables[name] = table
                continue
            shared = {key: value for key, value in table.items() if key != "tag"}
            for member in problems.tagged(table["tag"]):
                if member in given and "tag" not in given[member]:
                    continue
                first = tables.setdefault(member, {"group": name, **shared})
                if {**first, "group": ""} != {**shared, "group": ""}:
                    raise InputError(
                        f"{member} also matches the tag of an earlier table with other settings. "
                        f"Give it a table of its own: [problems.{member}]."
                    )
    return tables


def _problems(
    name: str, table: Table, spec: Table, grammar: keys.Grammar, folder: Path
) -> list[StudyProblem]:
    kind = grammar.problem.kind_of(table)
    taken = grammar.problem.keys_of(kind)
    shared = {key: spec[key] for key in grammar.defaults if key in spec and key in taken}
    settings = {**shared, kind: name, **table, "seed": spec.get("seed", 0)}
    code = digest = None
    if kind == "builtin":
        settings[kind] = problems.get(settings[kind]).name
    elif kind == "simulator":
        declared = simulator_settings(folder / settings[kind])
        usable = grammar.problem.common if grammar is keys.PREDICTION else declared
        settings = {key: declared[key] for key in declared if key in usable} | settings
        digest = simulator_digest(folder / settings[kind])
    elif kind == "table":
        _check_one_of(table, "folds", "test")
        digest = table_digest(settings, folder)
    else:
        code = Code.find(settings[kind], folder)
        _check_one_of(table, "bounds", "inputs")
    if grammar is keys.PREDICTION:
        session = secrets.token_hex()
        return [Case(name, s, folder, code, None, digest, session) for s in _varied(settings)]
    _check_budget(settings)
    stop = Code.find(settings["stop"], folder) if "stop" in settings else None
    return [StudyProblem(name, settings, folder, code, stop, digest)]


def _varied(settings: dict[str, Any]) -> Iterator[Table]:
    """The settings of each noise, design and size, with the defaults filled in."""
    if "table" in settings:
        split = "test table" if "test" in settings else "folds"
        settings = {"sizes": "all", "folds": 5, "design": split} | settings
        if "test" in settings:
            del settings["folds"]
    else:
        n_test = 200 if "simulator" in settings else 1000
        settings = {"design": "maximin", "n_test": n_test} | settings
    if "sizes" not in settings:
        raise InputError(
            "The problem has no sizes. Add sizes = [20, 40] to it or at the top of the spec."
        )
    check_count("n_test", settings.get("n_test", 1), high=MAX_ROWS)
    lists: list[Any] = [settings.pop(key, 0) for key in ("noise_ratio", "design", "sizes")]
    levels = [dict.fromkeys(each if isinstance(each, list) else [each]) for each in lists]
    for ratio, design, size in product(*levels):
        if size == "all" and "table" not in settings:
            raise InputError('Only a table can have the size "all". Give numbers of runs.')
        most = MAX_OPTIMISED if design in ("maximin", "maxpro") else MAX_ROWS
        if size != "all" and size > most:
            raise InputError(f"A size of {size:,} is over {most:,}, the limit for {design}.")
        if "n_init" in settings and settings["n_init"] > size:
            raise InputError(
                f"n_init is over the size {size}, which includes the initial design. Lower n_init."
            )
        yield {**settings, "noise_ratio": float(ratio), "design": design, "size": size}


def _check_budget(settings: Table) -> None:
    if "budget" not in settings:
        raise InputError(
            "The problem has no budget. Add budget = 50 to it or at the top of the spec."
        )
    if settings.get("n_init", 1) > settings["budget"]:
        raise InputError(
            "n_init is over the budget, which includes the initial design. Lower n_init."
        )
    right, wrong = ("maximum", "minimum") if settings.get("maximize") else ("minimum", "maximum")
    if wrong in settings:
        raise InputError(f"This problem seeks a {right}, so give {right} instead of {wrong}.")
    _check_one_of(settings, "target", "target_regret")


def _check_one_of(table: Table, first: str, second: str) -> None:
    if first in table and second in table:
        raise InputError(f"Give {first} or {second}, not both.")


def _settings_on(
    cases: list[StudyProblem], table: Table, grammar: keys.Grammar
) -> dict[str, dict[str, Any]]:
    """A method's settings on each of its problems."""
    own = {key: value for key, value in table.items() if key not in ("problems", "on")}
    chosen = _known("problem", table.get("problems"), _places(cases))
    overrides = table.get("on", {})
    _known("problem", overrides, _places(cases))
    allowed = {k: t for k, t in grammar.method.keys.items() if k not in ("label", "problems", "on")}
    for override in overrides.values():
        grammar.check(override, allowed)
    return {
        case.name: own | overrides.get(case.group, {}) | overrides.get(case.name, {})
        for case in cases
        if chosen & set(_places([case]))
    }


def _method(name: str, settings: dict[str, Any], grammar: keys.Grammar, folder: Path) -> Method:
    if not settings.keys() & grammar.method.kinds:  # the name says it: [methods.bart]
        is_design = name in ("random", "maximin") and grammar is keys.OPTIMIZATION
        settings["design" if is_design else "surrogate"] = name
    grammar.method.kind_of(settings)
    if "every" in settings and settings["design"] != "maximin":
        raise InputError('The key every applies only to design = "maximin". Remove it.')
    reference = settings.get("optimizer", settings.get("regressor"))
    if isinstance(named := settings.get("surrogate"), str):
        is_file = Path(named).suffix.lower() in (".py", ".toml")
        settings["surrogate"] = {"file" if is_file else "kind": named}
    if ":" in str(kind := settings.get("surrogate", {}).get("kind")):
        reference = kind
    return Method(name, settings, folder, Code.find(reference, folder) if reference else None)


def capped(replicates: int, *tables: Table) -> int:
    """The number of replicates, which a problem or a method may lower."""
    return min(replicates, *(table.get("replicates", replicates) for table in tables))


def _places(cases: Iterable[StudyProblem]) -> list[str]:
    return [place for case in cases for place in (case.name, case.group) if place]


def _known(what: str, names: Iterable[str] | None, known: list[str]) -> set[str]:
    chosen = known if names is None else [names] if isinstance(names, str) else list(names)
    for name in chosen:
        if name not in known:
            raise unknown(what, name, dict.fromkeys(known))
    return set(chosen)
