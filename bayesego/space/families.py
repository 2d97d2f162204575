"""SciPy's families of distributions by name, in both its classic and its newer interface."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesego.errors import InputError

_CLASSIC_NAMES = {"normal": "norm", "binomial": "binom"}
_NORMAL_KEYWORDS = {"mu": "loc", "sigma": "scale"}
_ENDS = [("a", "b"), ("low", "high"), ("min", "max")]


def family_by_name(name: str, plain: Sequence[Any], named: Mapping[str, Any]) -> Any:
    """The frozen distribution that a call such as `norm(1, 2)` or `Uniform(90, 110)` stands for."""
    from scipy import stats

    key = _CLASSIC_NAMES.get(name.lower(), name.lower())
    family = getattr(stats, key, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise InputError(
            f"{name!r} is not a distribution of scipy.stats. Try norm, lognorm, uniform, triang, "
            "beta or weibull_min."
        )
    if key == "uniform" and (ends := _ends_of_uniform(name, plain, named)):
        return family(ends[0], ends[1] - ends[0])
    keywords = [_NORMAL_KEYWORDS.get(k, k) if key == "norm" else k for k in named]
    try:
        frozen = family(*plain, **dict(zip(keywords, named.values(), strict=True)))
    except TypeError:
        frozen = None
    if frozen is None or len(set(keywords)) < len(keywords) or (name == "Uniform" and not named):
        wanted = ["a", "b"] if name == "Uniform" else _parameter_names(family)
        raise InputError(f"The arguments of {name} must be: {', '.join(wanted)}.")
    if name != name.lower() and _is_ambiguous(frozen):
        raise InputError(
            f"{name} could have either a textbook's arguments or SciPy's, which differ. Write "
            f"SciPy's {key}({', '.join(_parameter_names(family))}) in lower case, or name the "
            "arguments."
        )
    return frozen


def _ends_of_uniform(name: str, plain: Sequence[Any], named: Mapping[str, Any]) -> list[Any]:
    """The two ends, if the call gives them in place of `loc` and `scale`."""
    for keywords in _ENDS if named or name == "Uniform" else ():
        if len(plain) + len(named) == 2 and set(named) == set(keywords[len(plain) :]):
            low, high = ends = [*plain, *(named[key] for key in keywords[len(plain) :])]
            if not low < high:
                raise InputError(
                    f"{name} takes its two ends here, and {low:g} is not below {high:g}. "
                    "For a start and a width, write uniform(loc, scale)."
                )
            return ends
    return []


def _is_ambiguous(frozen: Any) -> bool:
    """Whether SciPy reads as `loc` an argument that textbooks use as a scale, rate or bound."""
    family, given = frozen.dist, parameters_of(frozen)
    if len(frozen.args) <= family.numargs or given["loc"] == 0:
        return False
    n_ends = np.isfinite(frozen.support()).sum()
    return bool(n_ends == 2 if "scale" in given else n_ends or family.numargs)


def _parameter_names(family: Any) -> list[str]:
    shapes = (family.shapes or "").replace(",", " ").split()
    return [*shapes, "loc", *["scale"] * hasattr(family, "pdf")]


def parameters_of(frozen: Any) -> dict[str, Any]:
    """The parameters that a classic frozen distribution was given, by name."""
    return dict(zip(_parameter_names(frozen.dist), frozen.args, strict=False)) | frozen.kwds


def as_classic(law: Any) -> Any:
    """The classic frozen form of a distribution, if it has one."""
    from scipy import stats

    if isinstance(law, stats.rv_continuous | stats.rv_discrete):
        if law.numargs:
            raise InputError("Its parameters are missing. Write, say, beta(2, 5).")
        return law()
    if isinstance(getattr(law, "dist", None), type(stats.vonmises)):
        return stats.vonmises_line(*law.args, **law.kwds)  # the circular density repeats forever
    if isinstance(law, type):
        raise InputError("Its parameters are missing. Write, say, Normal(mu=10, sigma=0.5).")
    if isinstance(law, stats.Normal):
        return stats.norm(law.mu, law.sigma)
    if isinstance(law, stats.Uniform):
        return stats.uniform(law.a, law.b - law.a)
    if type(law) is getattr(stats, "Binomial", None):  # SciPy has it from 1.16
        return stats.binom(law.n, law.p)
    return law


def is_discrete(law: Any) -> bool:
    """By its class, since every distribution of the newer interface has a `pmf`."""
    classes = {cls.__name__ for cls in type(getattr(law, "dist", law)).__mro__}
    return bool(classes & {"rv_discrete", "DiscreteDistribution"})


def uses_default(law: Any, method: str) -> bool:
    """Whether a classic family leaves a method such as `_ppf` to SciPy's slow, generic one."""
    from scipy import stats

    own = getattr(type(getattr(law, "dist", law)), method, None)
    return own in (getattr(stats.rv_continuous, method), getattr(stats.rv_discrete, method))


def family_record(law: Any) -> dict[str, Any] | None:
    """A frozen member of one of SciPy's own families as JSON values; None for any other."""
    from scipy import stats

    if not hasattr(law, "dist"):
        return None
    name = str(law.dist.name)
    if type(law.dist) is not type(getattr(stats, name, None)):
        return None
    values = {key: np.asarray(value, float).tolist() for key, value in parameters_of(law).items()}
    return {"distribution": name, **values}
