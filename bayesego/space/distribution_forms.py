"""Reading distributions in each of the forms that users may give them.

docs/goals.md lists the forms. Strings are parsed, and never executed as code.
"""

import numbers
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bayesego.errors import InputError, unknown
from bayesego.space.counts import Counts
from bayesego.space.factors import Copula, Discrete, Factor, Law
from bayesego.space.families import as_classic, family_by_name, parameters_of
from bayesego.space.inputs import Choice, Input, Integer, Ordinal, Real, plain_value
from bayesego.space.joint import Dependence, are_positions
from bayesego.space.numerals import read_number, read_numeral
from bayesego.space.tabulated import Tabulated

# By input name, or by a tuple of names; or texts such as "r=norm(100, 2)".
Distributions = Mapping[Any, Any] | Sequence[str] | Dependence | None

_FORMS = "norm(MEAN, SD) or another SciPy distribution, LO:HI, A,B,C or one value"
_CALL = re.compile(r"(?:scipy\.)?(?:stats\.)?(\w+)\s*\((.*)\)")


def distributions_record(distributions: Distributions, inputs: Mapping[str, Input]) -> Any:
    """The distributions as JSON values, in a form that is read back as the same."""
    return {label: f.to_record() for label, f in read_factors(distributions, inputs).items()}


def read_factors(distributions: Distributions, inputs: Mapping[str, Input]) -> dict[str, Factor]:
    """Return the independent factors by label. An unknown input's kind is inferred."""
    factors: dict[str, Factor] = {}
    named: list[str] = []
    for key, given in _pairs(distributions, list(inputs)):
        names = [str(name) for name in key] if isinstance(key, tuple) else [str(key)]
        try:
            factor = factors[", ".join(names)] = _factor(names, given, inputs)
        except (TypeError, ValueError) as error:
            raise InputError(f"The distribution of {key!r}: {error}") from None
        for name in factor.names:
            if name in named:
                raise InputError(f"The distribution of {name!r} is given twice. Keep one.")
            named.append(name)
    return factors


def split_texts(texts: Sequence[str], names: Sequence[str]) -> Iterator[tuple[str, str]]:
    """The two parts of each NAME=HOW."""
    for text in texts:
        # Both a name and a call may hold "=", so the longest name that fits is taken.
        fitting = [name for name in names if text.startswith(f"{name}=")]
        head = max(fitting, key=len, default=text.partition("=")[0])
        if not (how := text[len(head) + 1 :].strip()):
            raise InputError(f"Cannot read {text!r}. Write NAME= and then {_FORMS}.")
        yield head.strip(), how


def _pairs(distributions: Any, names: list[str]) -> list[tuple[Any, Any]]:
    if isinstance(distributions, Dependence):
        by_place = distributions.is_vector and len(names) == len(distributions.names)
        return [(tuple(names if by_place else distributions.names), distributions)]
    if distributions is None or isinstance(distributions, Mapping):
        return list((distributions or {}).items())
    texts = [distributions] if isinstance(distributions, str) else distributions
    if isinstance(texts, Sequence) and all(isinstance(text, str) for text in texts):
        return list(split_texts(texts, names))
    raise InputError(f"Give the distributions as a dict by input name, not {distributions!r}.")


def _factor(names: list[str], given: Any, inputs: Mapping[str, Input]) -> Factor:
    input_ = inputs.get(names[0]) if len(names) == 1 else None
    if isinstance(given, str):
        given = _from_text(given, input_)
    if given is None:
        if input_ is None:
            raise InputError(f"Give {_FORMS}.")
        given = list(input_.values) if isinstance(input_, Choice | Ordinal) else input_
    if isinstance(given, Dependence):
        return _copula(names if given.is_vector else given.names, given, inputs)
    if isinstance(given, Mapping):
        return _from_table(names, given, inputs)
    if _are_weights(given):
        values = _in_order(given.index.to_frame(), names).to_numpy(object)
        return _discrete(names, values, given.to_numpy(), inputs)
    if hasattr(given, "ppf") or hasattr(given, "icdf"):
        return _law(names, given, inputs)
    if isinstance(given, Real | Integer):
        return _law(names, _uniform(given), inputs)
    given = _in_order(given, names)
    if isinstance(given, tuple) and len(given) == 2:
        given = (_in_order(given[0], names), given[1])
    items = np.asanyarray(given).tolist() if hasattr(given, "shape") else given
    items = list(items) if np.iterable(items) else [items]
    if len(items) == 2 and np.array(items[0], dtype=object).ndim >= min(len(names), 2):
        return _discrete(names, items[0], items[1], inputs)
    numeric = all(isinstance(item, numbers.Real) for item in items) and len(names) == 1
    if len(items) == 2 and numeric and isinstance(given, tuple) and not isinstance(input_, Choice):
        kind, log = (Real, False) if input_ is None else (type(input_), input_.log)
        return _law(names, _uniform(kind(items[0], items[1], log)), inputs)
    return _discrete(names, items, None, inputs)


def _are_weights(given: Any) -> bool:
    """Whether this is a Series of weights by value, as from `value_counts`, and not of values."""
    if (
        not hasattr(given, "to_frame")
        or not hasattr(given, "index")
        or given.dtype.kind not in "iuf"
    ):
        return False
    is_named, are_shares = any(given.index.names), given.min() >= 0 and abs(given.sum() - 1) < 1e-9
    if given.name in ("count", "proportion") and is_named:
        return True
    # A column's values may sum to 1 by chance, so its labels must not look like those of rows.
    is_labelled = given.name is None and not are_positions(given.index)
    return bool(are_shares and len(given) > 1 and (is_labelled or given.name == "proportion"))


def _in_order(rows: Any, names: list[str]) -> Any:
    """A DataFrame's columns in the order of `names`, unless none of its labels is a name."""
    if not hasattr(rows, "columns") or not set(names) & set(map(str, rows.columns)):
        return rows
    for name in set(names) - set(map(str, rows.columns)):
        raise unknown("column", name, map(str, rows.columns))
    return rows.rename(columns=str)[names]


def _from_table(names: list[str], table: Mapping[Any, Any], inputs: Mapping[str, Input]) -> Factor:
    if all(isinstance(weight, numbers.Real) for weight in table.values()):
        # TOML's keys are text even where they stand for numbers.
        values = list(table) if names[0] in inputs else [_value(key) for key in table]
        return _discrete(names, values, list(table.values()), inputs)
    if table.keys() == {"marginals", "correlation"}:
        joint = Dependence.nearest(table["marginals"], table["correlation"])
        return _copula(joint.names, joint, inputs)
    settings = {key: value for key, value in table.items() if key != "points"}  # it has no effect
    if settings.keys() - {"whole"} == {"scores", "quantiles"}:
        whole = bool(settings.pop("whole", False))
        return _law(names, Tabulated(**settings), inputs, whole)
    if settings.keys() == {"counts", "probabilities"}:
        return _law(names, Counts(**settings), inputs)
    if "distribution" in table:
        family = str(settings.pop("distribution"))
        return _law(names, family_by_name(family, [], settings), inputs)
    for key in table.keys() - {"names", "values", "weights"}:
        raise unknown("key", key, ["values", "weights", "names", "distribution"])
    names = list(table.get("names", names))
    return _discrete(names, table.get("values", ()), table.get("weights"), inputs)


def _copula(names: list[str], joint: Dependence, inputs: Mapping[str, Input]) -> Copula:
    if len(names) != len(joint.names):
        raise InputError(f"It has {len(joint.names)} inputs, not {len(names)}. Name each of them.")
    pairs = zip(names, joint.distributions.values(), strict=True)
    parts = [_factor([name], given, inputs) for name, given in pairs]
    return Copula.of([part for part in parts if not isinstance(part, Copula)], joint)


def _from_text(text: str, input_: Input | None) -> Any:
    """The Python form that a text stands for."""
    if isinstance(input_, Choice) and text in map(str, input_.values):
        return [text]
    text = text.strip()
    parts = [part.strip() for part in text.split(",")]
    if isinstance(input_, Choice) and set(parts) <= set(map(str, input_.values)):
        return parts
    if text.startswith(("{", "[")):
        try:
            return tomllib.loads(f"how = {text}")["how"]
        except tomllib.TOMLDecodeError:
            raise InputError(f"Cannot read {text!r}. Write a table as in a spec.") from None
    if call := _CALL.fullmatch(text):
        pairs = [part.rpartition("=") for part in call[2].split(",") if part.strip()]
        values = [(key.strip(), _argument(value, text)) for key, _, value in pairs]
        named = {key: value for key, value in values if key}
        return family_by_name(call[1], [value for key, value in values if not key], named)
    ends = text.split(":")
    numeric = isinstance(input_, Real | Integer)
    if len(ends) == 2 and (numeric or (input_ is None and all(map(read_numeral, ends)))):
        return tuple(read_number(end, text, _FORMS) for end in ends)
    return [read_number(part, text, _FORMS) if numeric else _value(part) for part in parts]


def _argument(number: str, text: str) -> float:
    """An end of a truncated distribution may be infinite."""
    is_infinite = number.strip().lstrip("+-").lower() == "inf"
    return float(number) if is_infinite else read_number(number, text, _FORMS)


def _uniform(span: Real | Integer) -> Any:
    from scipy import stats

    half = 0.5 * isinstance(span, Integer)  # rounding then gives the ends their full share
    low, high = span.low - half, span.high + half
    return stats.loguniform(low, high) if span.log else stats.uniform(low, high - low)


def _law(
    names: list[str],
    scipy: Any,
    inputs: Mapping[str, Input],
    whole: bool = False,
) -> Factor:
    if len(names) > 1:
        raise InputError("Dependent inputs need a Joint, or rows of values with their weights.")
    input_, scipy = inputs.get(names[0]), as_classic(scipy)
    if hasattr(getattr(scipy, "dist", None), "xk"):  # rv_discrete(values=...)
        values = scipy.dist.xk + parameters_of(scipy).get("loc", 0)
        return _discrete(names, values.tolist(), scipy.dist.pk, inputs)
    law = Law(names, scipy, whole or isinstance(input_, Integer))
    if not isinstance(input_, Choice):
        return law
    if not law.is_discrete:
        raise InputError("A choice needs a dict of weights by value, or a list of values.")
    return _discrete(names, *law.listed(), inputs)


def _discrete(names: list[str], values: Any, weights: Any, inputs: Mapping[str, Input]) -> Discrete:
    rows = np.array(values, dtype=object).reshape(len(values), -1) if len(values) else np.empty(0)
    shares = np.ones(len(rows)) if weights is None else np.asarray(weights, dtype=float)
    if rows.shape != (shares.size, len(names)) or shares.ndim != 1:
        raise InputError("Give at least one value, and one weight for each.")
    if not (np.isfinite(shares).all() and (shares >= 0).all() and shares.sum() > 0):
        raise InputError("Its weights must be finite, not negative, and not all zero.")
    if abs(shares.sum() - 1) > 1e-12:  # so that reading stored weights leaves them as they are
        shares = shares / shares.sum()
    checks = [inputs[name].check if name in inputs else _plain for name in names]
    checked = [[check(value) for check, value in zip(checks, row, strict=True)] for row in rows]
    kept = np.flatnonzero(shares)
    return Discrete(names, [checked[i] for i in kept], shares[kept].tolist())


def _plain(value: Any) -> Any:
    value = plain_value(value)
    if not isinstance(value, str | int | float) or value != value:
        raise InputError(f"{value!r} is neither a number nor a string. Give {_FORMS}.")
    return value


def _value(label: Any) -> Any:
    """A label of an unknown input, as a number if it looks like one."""
    numeral = read_numeral(label) if isinstance(label, str) else None
    return label if numeral is None or numeral.unit else numeral.value
