"""The keys that each table of a study's spec may hold, with the type of each."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

from msgspec import Meta

from bayesego._settings import (
    Count,
    Finite,
    Keys,
    NonNegative,
    Positive,
    Table,
    Text,
    Texts,
    Whole,
    check_table,
)
from bayesego.errors import InputError

COLUMNS = ("x", "y", "improvement")
SEARCH = {"criterion": Text, "search": Text, "n_candidates": Count, "warm_start": bool}


class Form(NamedTuple):
    """The keys of one sort of table: those that all take, and those of each kind."""

    common: Keys
    kinds: Mapping[str, Keys]

    @property
    def keys(self) -> Keys:
        return {**self.common, **{k: t for own in self.kinds.values() for k, t in own.items()}}

    def kind_of(self, table: Mapping[str, Any]) -> str:
        """Which kind the table is, the first by default. Keys of other kinds are refused."""
        kind = next((kind for kind in self.kinds if kind in table), next(iter(self.kinds)))
        for key in table:
            if key in self.keys and key not in self.keys_of(kind):
                raise InputError(
                    f"{key} does not go with {kind}. Give just one of {', '.join(self.kinds)}, "
                    "with the keys that belong to it."
                )
        return kind

    def keys_of(self, kind: str) -> Keys:
        return {**self.common, **self.kinds[kind]}


class Grammar(NamedTuple):
    """The keys of one kind of study. `defaults` may be set at the top, for all problems."""

    top: Keys
    defaults: Keys
    problem: Form
    method: Form

    def check(self, table: Any, keys: Keys) -> None:
        elsewhere = {"at the top of the spec, above the first [table].": self.top}
        own = {**self.problem.keys, **self.method.keys, **self.top}
        for name, other in MEASURES.items():
            foreign = {**other.problem.keys, **other.method.keys, **other.top}
            place = f'to a study with measure = "{name}". Set that at the top, or remove the key.'
            elsewhere[place] = {key: kind for key, kind in foreign.items() if key not in own}
        check_table(table, keys, elsewhere)


def _described(kind: Any, words: str) -> Any:
    return Annotated[kind, Meta(description=words)]


def _one_or_more(kind: Any, words: str) -> Any:
    return _described(
        kind | Annotated[list[kind], Meta(min_length=1)], f"{words}, or a list of those"
    )


Measure = Literal["optimization", "optimisation", "prediction"]

_TABLES = _described(Table | Texts, "tables, or a list of names")
_TOP = {
    "title": Text,
    "measure": Measure,
    "seed": Whole,
    "replicates": Count,
    "problems": _TABLES,
    "methods": _TABLES,
}
_ANY_TABLE = {"label": Text, "replicates": Count, "revision": Any}
_ANY_PROBLEM = {**_ANY_TABLE, "group": Text, "noise": bool, "optional": bool}
_ANY_METHOD = {**_ANY_TABLE, "problems": Texts, "on": Table}
_REGION = {
    "bounds": _described(list, "a list of pairs, such as [[0, 1], [-5, 5]]"),
    "constraints": Texts,
}
_SURROGATE = _described(Text | Table, "a name, a file or a table")


def _sources(of_functions: Keys, of_all: Keys) -> dict[str, Keys]:
    """The kinds of problem that can be run at any point."""
    built_in = {**_REGION, **of_functions, **of_all}
    own = {**built_in, "inputs": Table, "options": Table}
    keys = {"builtin": built_in, "tag": built_in, "function": own, "factory": own}
    return {kind: {kind: Text, **more} for kind, more in {**keys, "simulator": of_all}.items()}


_BUDGET = {"budget": Count, "n_init": Count, "corners": bool}
_COLUMN: Any = Literal[COLUMNS]
_KEEP = _described(bool | list[_COLUMN], f"true, false or a list among {', '.join(COLUMNS)}")
OPTIMIZATION = Grammar(
    top={**_TOP, **_BUDGET, "keep_runs": _KEEP},
    defaults=_BUDGET,
    problem=Form(
        {**_ANY_PROBLEM, **_BUDGET, "stop": Text, "target_regret": Positive}
        | dict.fromkeys(["minimum", "maximum", "target"], Finite),
        _sources({"maximize": bool}, {}),
    ),
    method=Form(
        _ANY_METHOD,
        {
            "surrogate": {"surrogate": _SURROGATE, **SEARCH},
            "design": {"design": Literal["random", "maximin"], "every": Count},
            "optimizer": {"optimizer": Text, "options": Table},
        },
    ),
)

DESIGNS = ("maximin", "maxpro", "random", "sobol", "halton", "sequential")
_DESIGN: Any = Literal[DESIGNS]
_SIZE = Annotated[int, Meta(ge=2)] | Literal["all"]
_SIZES = {"sizes": _one_or_more(_SIZE, 'a whole number of at least 2, "all" for a table')}
_SAMPLING = {
    "design": _one_or_more(_DESIGN, f"one of {', '.join(DESIGNS)}"),
    "n_init": Count,
    "n_test": Annotated[int, Meta(ge=2, description="a whole number of at least 2")],
    "noise_ratio": _one_or_more(NonNegative, "a number of at least 0"),
    "noisy_test": bool,
    "keep_runs": bool,
}
_FOLDS = {"folds": _SAMPLING["n_test"]}
_OF_TABLES = {"table": Text, "test": Text, "inputs": Texts, "bounds": Table, **_FOLDS}
PREDICTION = Grammar(
    top={**_TOP, **_SIZES, **_SAMPLING, **_FOLDS},
    defaults={**_SIZES, **_SAMPLING, **_FOLDS},
    problem=Form(
        {
            **_ANY_PROBLEM,
            **_SIZES,
            "response": Text,
            "noise": _described(bool, "true or false (noise_ratio adds noise)"),
        },
        {**_sources({}, _SAMPLING), "table": _OF_TABLES},
    ),
    method=Form(
        {**_ANY_METHOD, "design": _DESIGN},
        {
            "surrogate": {"surrogate": _SURROGATE},
            "regressor": {"regressor": Text, "options": Table},
        },
    ),
)
MEASURES = {"optimization": OPTIMIZATION, "prediction": PREDICTION}
