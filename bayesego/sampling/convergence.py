"""R-hat and effective sample sizes, in the rank-normalised, split-chain forms that ArviZ computes.

Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), Bayesian Analysis 16, 667-718.
"""

import warnings
from types import ModuleType
from typing import Any

import numpy as np

from bayesego._types import Array

MIN_DRAWS = 8  # ArviZ wants 4 in each half of a chain


def import_arviz() -> ModuleType:
    """ArviZ takes seconds to import, so it waits until it is needed."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 once a day
        import arviz
    return arviz


def as_arviz(groups: dict[str, dict[str, Array]], **labels: Any) -> Any:
    """ArviZ's `InferenceData` (0.x) or `DataTree` (1.x). The labels are `coords` and `dims`.

    Variables that ArviZ could not hold under their own names are renamed: see `_storable`.
    """
    dims = labels.get("dims", {})
    reserved = {"chain", "draw", "sample", *(name for each in dims.values() for name in each)}
    reserved |= {f"{name}_dim_{k}" for group in groups.values() for name in group for k in range(4)}
    names = _storable([name for group in groups.values() for name in group], reserved)
    groups = {k: {names[n]: v for n, v in group.items()} for k, group in groups.items() if group}
    labels["dims"] = {names.get(name, name): each for name, each in dims.items()}
    az = import_arviz()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*[Mm]ore chains|Found chain dimension")
        if az.__version__.startswith("0."):
            return az.from_dict(**groups, **labels)
        return az.from_dict(groups, **labels)


def _storable(names: list[str], reserved: set[str]) -> dict[str, str]:
    """A name for each variable that xarray's trees and netCDF files accept.

    They read `/` as a path, so it becomes `_`. A name that is a dimension's, or that is taken by
    then, gets a trailing `_`.
    """
    found = {name: name for name in names if "/" not in name and name not in {*reserved, ".", ".."}}
    for name in (name for name in names if name not in found):
        new = name.replace("/", "_")
        while new == name or new in reserved or new in found.values():
            new += "_"
        found[name] = new
    return found


def disagreement(chains: Array) -> Array:
    """For (chain, draw, quantity): the range of the chains' means, over the pooled sd."""
    return np.ptp(chains.mean(axis=1), axis=0) / (chains.std(axis=(0, 1)) + 1e-300)


def summarise(chains: Array) -> dict[str, float]:
    """The mean, sd, r_hat, ess_bulk and ess_tail of a (chain, draw) array that is not constant."""
    az = import_arviz()
    # ArviZ takes a tiny range for a constant, whatever the units.
    unit = (chains - chains.min()) / np.ptp(chains)
    half = unit.shape[1] // 2
    # It also gives no R-hat for one chain, so the halves of a lone chain stand in for two.
    compared = unit if len(unit) > 1 else unit[0, -2 * half :].reshape(2, half)
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat = float(az.rhat(compared))
        bulk = float(az.ess(unit, method="bulk"))
        tail = float(az.ess(unit, method="tail", prob=(0.05, 0.95)))
    return {
        "mean": float(chains.mean()),
        "sd": float(chains.std(ddof=1)),
        # Chains stuck at different values give infinity, which JSON cannot hold.
        "r_hat": min(float(np.nan_to_num(r_hat, nan=1.0)), 99.0),
        "ess_bulk": float(np.nan_to_num(bulk)),
        "ess_tail": float(np.nan_to_num(tail)),
    }
