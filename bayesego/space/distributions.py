"""How inputs vary. Every goal, analysis and command reads its distributions here.

docs/goals.md lists the forms. Text is parsed, never run.
"""

import numbers
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.errors import InputError, check_count, unknown
from bayesego.space.factors import Copula, Discrete, Factor, Law, Marginal
from bayesego.space.inputs import Choice, Input, Integer, Real, plain_value
from bayesego.space.joint import Joint
from bayesego.space.numerals import read_number, read_numeral
from bayesego.space.space import Space
from bayesego.space.tabulated import Tabulated

# By input name, or by a tuple of names; or texts such as "r=norm(100, 2)".
Distributions = Mapping[Any, Any] | Sequence[str] | Joint | None

_FORMS = "norm(MEAN, SD) or another SciPy distribution, LO:HI, A,B,C or one value"
_CALL = re.compile(r"(\w+)\s*\((.*)\)")


class InputDistribution:
    """The distribution of all the inputs of a space: as given, and else uniform on their scales.

    Attributes:
        marginals: Each input's distribution taken alone, in the order of the space.
        given: The inputs whose distribution was given.
        dependent: Those among them that were given jointly with others.
        correlation: That of the inputs' normal scores. Rows given jointly do not show in it.
    """

    def __init__(self, space: Space, distributions: Distributions = None) -> None:
        factors = read_factors(distributions, space.inputs).values()
        owners = {name: factor for factor in factors for name in factor.names}
        for name in owners.keys() - space.inputs.keys():
            raise unknown("input", name, space.names)
        self.space, self.given = space, list(owners)
        self._joint = [f for f in factors if isinstance(f, Discrete) and len(f.names) > 1]
        self.correlation = np.eye(len(space.names))
        for factor in (factor for factor in factors if isinstance(factor, Copula)):
            places = [space.names.index(name) for name in factor.names]
            self.correlation[np.ix_(places, places)] = factor.joint.normal_correlation
        tied = np.compress(np.count_nonzero(self.correlation, axis=0) > 1, space.names).tolist()
        self.dependent = [name for factor in self._joint for name in factor.names] + tied
        self.has_rows, self._root = bool(self._joint), np.linalg.cholesky(self.correlation)
        self.marginals = {
            name: owners[name].marginal(name, input_) if name in owners else _unstated(space, name)
            for name, input_ in space.inputs.items()
        }

    def encode(self, probabilities: Array) -> Array:
        """Coded points, from a column of independent uniform numbers for each input."""
        if np.count_nonzero(self._root) > len(self._root):
            return self.at_scores(special.ndtri(probabilities))
        columns = dict(zip(self.space.names, probabilities.T, strict=True))
        U = np.hstack([self.marginals[name].encode(p) for name, p in columns.items()])
        return self._with_rows(U, probabilities)

    def at_scores(self, Z: Array) -> Array:
        """Coded points, from a column of independent standard normal numbers for each input."""
        return self.at_own_scores(self.correlated(Z))

    def correlated(self, Z: Array) -> Array:
        """Each input's own normal score, from independent ones."""
        return Z @ self._root.T

    def at_own_scores(self, scores: Array) -> Array:
        pairs = zip(self.marginals.values(), scores.T, strict=True)
        U = np.hstack([marginal.input.encode(marginal.at_scores(z)) for marginal, z in pairs])
        return self._with_rows(U, special.ndtr(scores)) if self._joint else U

    def _with_rows(self, U: Array, probabilities: Array) -> Array:
        for factor in self._joint:
            column = probabilities[:, self.space.names.index(factor.names[0])]
            factor.place(U, self.space, factor.rank(column))
        return U


def _unstated(space: Space, name: str) -> Marginal:
    """Uniform, except for an input that is held, and for the fidelity, which is at its top."""
    held = space.at_top().held
    input_ = space.inputs[name]
    return Marginal.weighted(input_, {held[name]: 1.0}) if name in held else Marginal.over(input_)


def distributions_record(distributions: Distributions, inputs: Mapping[str, Input]) -> Any:
    """The distributions as JSON values, in a form that is read back as the same."""
    return {label: f.to_record() for label, f in read_factors(distributions, inputs).items()}


def read_factors(distributions: Distributions, inputs: Mapping[str, Input]) -> dict[str, Factor]:
    """Independent factors by label. A name that is not among `inputs` is read as it looks."""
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
    if isinstance(distributions, Joint):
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
        given = list(input_.values) if isinstance(input_, Choice) else input_
    if isinstance(given, Joint):
        return _copula(names if given.is_vector else given.names, given, inputs)
    if isinstance(given, Mapping):
        return _from_table(names, given, inputs)
    if hasattr(given, "ppf") or hasattr(given, "icdf"):
        return _law(names, given, inputs)
    if isinstance(given, Real | Integer):
        return _law(names, _uniform(given), inputs)
    items = np.asanyarray(given).tolist() if hasattr(given, "shape") else given
    items = list(items) if np.iterable(items) else [items]
    if len(items) == 2 and np.array(items[0], dtype=object).ndim >= min(len(names), 2):
        return _discrete(names, items[0], items[1], inputs)
    numeric = all(isinstance(item, numbers.Real) for item in items) and len(names) == 1
    if len(items) == 2 and numeric and isinstance(given, tuple) and not isinstance(input_, Choice):
        kind, log = (Real, False) if input_ is None else (type(input_), input_.log)
        return _law(names, _uniform(kind(items[0], items[1], log)), inputs)
    return _discrete(names, items, None, inputs)


def _from_table(names: list[str], table: Mapping[Any, Any], inputs: Mapping[str, Input]) -> Factor:
    if all(isinstance(weight, numbers.Real) for weight in table.values()):
        # TOML's keys are text even where they stand for numbers.
        values = list(table) if names[0] in inputs else [_value(key) for key in table]
        return _discrete(names, values, list(table.values()), inputs)
    if table.keys() == {"marginals", "correlation"}:
        joint = Joint(table["marginals"], table["correlation"])
        return _copula(joint.names, joint, inputs)
    if table.keys() == {"scores", "quantiles"}:
        return _law(names, Tabulated(**table), inputs)
    if "distribution" in table:
        settings = dict(table)
        family, points = str(settings.pop("distribution")), settings.pop("points", None)
        points = None if points is None else check_count("points", points, 2)
        return _law(names, _scipy(family, [], settings), inputs, points)
    for key in table.keys() - {"names", "values", "weights"}:
        raise unknown("key", key, ["values", "weights", "names", "distribution"])
    names = list(table.get("names", names))
    return _discrete(names, table.get("values", ()), table.get("weights"), inputs)


def _copula(names: list[str], joint: Joint, inputs: Mapping[str, Input]) -> Copula:
    if len(names) != len(joint.names):
        raise InputError(f"It has {len(joint.names)} inputs, not {len(names)}. Name each of them.")
    pairs = zip(names, joint.distributions.values(), strict=True)
    parts = [_factor([name], given, inputs) for name, given in pairs]
    return Copula([part for part in parts if not isinstance(part, Copula)], joint)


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
        values = [(key.strip(), read_number(value, text, _FORMS)) for key, _, value in pairs]
        return _scipy(call[1], [v for key, v in values if not key], {k: v for k, v in values if k})
    ends = text.split(":")
    numeric = isinstance(input_, Real | Integer)
    if len(ends) == 2 and (numeric or (input_ is None and all(map(read_numeral, ends)))):
        return tuple(read_number(end, text, _FORMS) for end in ends)
    return [read_number(part, text, _FORMS) if numeric else _value(part) for part in parts]


def _scipy(name: str, plain: list[Any], named: dict[str, Any]) -> Any:
    from scipy import stats

    family = getattr(stats, {"normal": "norm"}.get(name.lower(), name.lower()), None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise InputError(
            f"{name!r} is not a distribution of scipy.stats. Try norm, lognorm, uniform, triang, "
            "beta or weibull_min."
        )
    try:
        return family(*plain, **named)
    except TypeError:
        wanted = ", ".join(filter(None, [family.shapes, "loc", "scale" * hasattr(family, "pdf")]))
        raise InputError(f"The arguments of {name} must be: {wanted}.") from None


def _uniform(span: Real | Integer) -> Any:
    from scipy import stats

    half = 0.5 * isinstance(span, Integer)  # rounding then gives the ends their full share
    low, high = span.low - half, span.high + half
    return stats.loguniform(low, high) if span.log else stats.uniform(low, high - low)


def _law(
    names: list[str], scipy: Any, inputs: Mapping[str, Input], points: int | None = None
) -> Factor:
    if len(names) > 1:
        raise InputError("Dependent inputs need a Joint, or rows of values with their weights.")
    input_ = inputs.get(names[0])
    law = Law(names, scipy, isinstance(input_, Integer), points)
    if not isinstance(input_, Choice):
        return law
    if not hasattr(scipy, "pmf"):
        raise InputError("A choice needs a dict of weights by value, or a list of values.")
    listed = law.discretise(2)
    return _discrete(names, listed.values, listed.weights, inputs)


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
        raise InputError(f"{value!r} is neither a number nor a text. Give {_FORMS}.")
    return value


def _value(label: Any) -> Any:
    """A label of an unknown input, as a number if it looks like one."""
    numeral = read_numeral(label) if isinstance(label, str) else None
    return label if numeral is None or numeral.unit else numeral.value
