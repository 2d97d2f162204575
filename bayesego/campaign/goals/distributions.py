"""Distributions of inputs as weighted points, which can be stored as JSON."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError, check_count, unknown
from bayesego.space import Space
from bayesego.space.inputs import Choice, Real

# Independent factors by label. Each has `names`, `values` (a row per point) and `weights`.
Factors = dict[str, dict[str, Any]]


def as_factors(distributions: Any, points: int) -> Factors:
    """Read `{name: (values, weights)}`, `{name: a SciPy distribution}` or a spec's tables.

    A tuple of names takes rows of values, for inputs that depend on each other.
    """
    if not isinstance(distributions, Mapping):
        raise InputError(
            "Give distributions by name, as (values, weights) or from scipy.stats, "
            f"not {distributions!r}."
        )
    factors = {}
    for key, description in distributions.items():
        names = [key] if isinstance(key, str) else list(key)
        try:
            factors[", ".join(names)] = _factor(names, description, points)
        except (TypeError, ValueError) as error:
            raise InputError(f"The distribution of {key!r} is wrong: {error}") from None
    if len(set(names := names_of(factors))) < len(names):
        raise InputError("An input has two distributions. Keep one.")
    return factors


def names_of(factors: Factors) -> list[str]:
    return [name for factor in factors.values() for name in factor["names"]]


def marginals(factors: Factors) -> dict[str, dict[Any, float]]:
    found: dict[str, dict[Any, float]] = {name: {} for name in names_of(factors)}
    for factor in factors.values():
        for row, weight in zip(factor["values"], factor["weights"], strict=True):
            for name, value in zip(factor["names"], row, strict=True):
                found[name][value] = found[name].get(value, 0.0) + weight
    return found


def _factor(names: list[str], description: Any, points: int) -> dict[str, Any]:
    if isinstance(description, Mapping) and "distribution" in description:
        from scipy import stats

        settings = dict(description)
        family = getattr(stats, str(settings.pop("distribution")), None)
        if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
            raise ValueError("name one from scipy.stats, such as norm, uniform or lognorm.")
        points = check_count("points", settings.pop("points", points), 2)
        description = family(**settings)
    weights: Any
    if hasattr(description, "ppf") or hasattr(description, "icdf"):
        values, weights = _discretise(description, points)
    elif isinstance(description, Mapping):
        for key in description.keys() - {"names", "values", "weights"}:
            raise unknown("key", key, ["values", "weights", "names", "distribution"])
        names = list(description.get("names", names))
        values, weights = description.get("values", ()), description.get("weights")
    elif np.iterable(description) and len(description) == 2 and np.iterable(description[0]):  # type: ignore[index, arg-type]
        values, weights = description
    else:
        raise ValueError("give (values, weights) or a distribution from scipy.stats.")
    rows = np.array(values, dtype=object).reshape(len(values), -1) if len(values) else np.empty(0)
    shares = np.ones(len(rows)) if weights is None else np.asarray(weights, dtype=float)
    if rows.shape != (shares.size, len(names)) or shares.ndim != 1:
        raise ValueError("give at least one value, and one weight for each.")
    if not (np.isfinite(shares).all() and (shares >= 0).all() and shares.sum() > 0):
        raise ValueError("weights must be finite, not negative, and not all zero.")
    if abs(shares.sum() - 1) > 1e-12:  # so that reading stored weights leaves them as they are
        shares = shares / shares.sum()
    plain = [
        [v.item() if isinstance(v, np.generic) else v for v in row] for row in rows[shares > 0]
    ]
    return {"names": names, "values": plain, "weights": shares[shares > 0].tolist()}


def _discretise(distribution: Any, points: int) -> tuple[Array, Array]:
    """The middles of equally likely slices, stretched to keep the mean and the variance."""
    quantile = getattr(distribution, "ppf", None) or distribution.icdf
    values = np.asarray(quantile((np.arange(points) + 0.5) / points), dtype=float)
    if not np.isfinite(values).all():
        raise ValueError("its quantiles are not finite. Check its parameters.")
    if (values == np.rint(values)).all() and hasattr(distribution, "pmf"):
        return np.unique(quantile((np.arange(1000) + 0.5) / 1000), return_counts=True)
    sd = distribution.std() if hasattr(distribution, "std") else distribution.standard_deviation()
    if np.isfinite(sd) and values.std() > 0:
        stretched = distribution.mean() + (values - values.mean()) * sd / values.std()
        low, high = distribution.support()
        if low <= stretched[0] and stretched[-1] <= high:
            values = stretched
    return np.array([float(f"{value:.10g}") for value in values]), np.ones(points)


def implied_input(factors: Factors, name: str) -> Real | Choice:
    """The input that just holds a distribution's points."""
    factor = next(f for f in factors.values() if name in f["names"])
    values = list(dict.fromkeys(row[factor["names"].index(name)] for row in factor["values"]))
    if len(values) == 1 or any(isinstance(value, str) for value in values):
        return Choice(values)
    return Real(min(values), max(values))


def check_within(factors: Factors, space: Space) -> None:
    for factor in factors.values():
        for name, values in zip(factor["names"], zip(*factor["values"], strict=True), strict=True):
            if name not in space.inputs:
                raise unknown("input", name, space.names)
            input_ = space.inputs[name]
            for value in values:
                if not input_.contains(input_.check(value)):
                    raise InputError(
                        f"The distribution of {name!r} reaches {value!r}, outside that input's "
                        "bounds. Widen them, or truncate the distribution."
                    )


def place(U: Array, space: Space, factor: Mapping[str, Any], index: Array) -> None:
    """Write the factor's point `index[i]` into row i of U."""
    for name, values in zip(factor["names"], zip(*factor["values"], strict=True), strict=True):
        input_ = space.inputs[name]
        U[:, space.columns[name]] = input_.encode([input_.check(v) for v in values])[index]
