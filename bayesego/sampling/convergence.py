"""The Monte Carlo error of pooled draws, and R-hat and effective sample sizes.

The last two are the rank-normalised, split-chain forms that ArviZ computes.
Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), Bayesian Analysis 16, 667-718.
"""

import warnings
from types import ModuleType
from typing import Any

import numpy as np
from scipy import special

from bayesego._types import Array

MIN_DRAWS = 8  # 4 in each half of a chain


def import_arviz() -> ModuleType:
    """Import ArviZ on first use, because importing it takes seconds."""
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
    """Map each variable's name to one that xarray's trees and netCDF files accept.

    They read `/` as a path separator, so it becomes `_`. A name that clashes with a dimension or
    another variable gets a trailing `_`.
    """
    found = {name: name for name in names if "/" not in name and name not in {*reserved, ".", ".."}}
    for name in (name for name in names if name not in found):
        new = name.replace("/", "_")
        while new == name or new in reserved or new in found.values():
            new += "_"
        found[name] = new
    return found


def seed_difference(means: Array, variances: Array, groups: Array) -> float:
    """Estimate how much the pooled means of two seeds would differ, in posterior sds.

    The quantity is sqrt(mean over points of 2 (m1 - m2)^2 / (s1^2 + s2^2)), where m and s are a
    fit's pooled mean and standard deviation. A jackknife leaves out each group in turn. The
    remaining groups give the second fit's s, because another seed may miss a mode that only one
    group found.

    Args:
        means: Each draw's predictive mean, (draws, points).
        variances: Each draw's predictive variance, likewise.
        groups: The label of each draw's independent group. One group alone gives infinity.
    """
    weights, centred = _without_each(groups), means - means[0]
    if (count := len(weights)) < 2:
        return np.inf
    centred -= centred.mean(axis=0)
    shifts, squares = weights @ centred, centred**2 + variances
    spreads = (squares.mean(axis=0) + weights @ squares - shifts**2) / 2
    ratios = np.divide(shifts**2, spreads, out=np.zeros_like(shifts), where=spreads > 0)
    return float(np.sqrt(2 * (count - 1) * ratios.mean()))


def error_of_mean(values: Array, groups: Array) -> Array:
    """The Monte Carlo standard error of a mean along the first axis, given independent groups.

    This is the jackknife estimate. A few groups can agree by chance, so it is never allowed to fall
    below the standard error for independent values.
    """
    centred, weights = values - values.mean(axis=0), _without_each(groups)
    squares = (np.tensordot(weights, centred, 1) ** 2).mean(axis=0)
    independent = centred.var(axis=0) / max(len(values) - 1, 1)
    return np.sqrt(np.maximum((len(weights) - 1) * squares, independent))


def _without_each(groups: Array) -> Array:
    """(group, draw): the weights of the draws that remain when a group is left out."""
    others = groups != np.unique(groups)[:, None]
    return others / others.sum(axis=1, keepdims=True).clip(1)


def disagreement(chains: Array) -> Array:
    """For (chain, draw, quantity): the range of the chains' means, over the pooled sd."""
    return np.ptp(chains.mean(axis=1), axis=0) / (chains.std(axis=(0, 1)) + 1e-300)


def summarise(chains: Array) -> dict[str, float]:
    """The mean, sd, r_hat, ess_bulk and ess_tail of a (chain, draw) array that is not constant.

    These follow ArviZ's definitions. ArviZ is not used, because importing it takes longer than a
    small fit.
    """
    halves = _split(chains)
    # A single chain is compared half against half.
    compared = halves if len(chains) > 1 else _split(halves)
    folded = np.abs(compared - np.median(compared))
    tails = [_split(chains <= end) for end in np.quantile(chains, [0.05, 0.95])]
    return {
        "mean": float(chains.mean()),
        "sd": float(chains.std(ddof=1)),
        "r_hat": max(_r_hat(_normal_scores(each)) for each in (compared, folded)),
        "ess_bulk": _effective_size(_normal_scores(halves)),
        "ess_tail": min(_effective_size(1.0 * each) for each in tails),
    }


def _split(chains: Array) -> Array:
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def _normal_scores(chains: Array) -> Array:
    _, place, counts = np.unique(chains, return_inverse=True, return_counts=True)
    ranks = counts.cumsum() - (counts - 1) / 2
    return special.ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))[place].reshape(chains.shape)


def _variances(chains: Array) -> tuple[float, float]:
    """Return the within-chain variance, and the estimate of the total variance."""
    within = chains.var(axis=1, ddof=1).mean() * np.ptp(chains, axis=1).any()
    return within, chains.var(axis=1).mean() + chains.mean(axis=1).var(ddof=1)


def _r_hat(chains: Array) -> float:
    """R-hat, which is infinite for chains that are stuck at different values."""
    within, whole = _variances(chains)
    return float(np.sqrt(whole / within)) if within else np.inf if np.ptp(chains) else 1.0


def _effective_size(chains: Array) -> float:
    """The effective sample size, by Geyer's initial monotone sequence estimator."""
    if not np.ptp(chains):
        return float(chains.size)
    (within, whole), n = _variances(chains), chains.shape[1]
    power = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * n)) ** 2
    correlations = 1 - (within - np.fft.irfft(power.mean(axis=0))[: n - n % 2] / n) / whole
    correlations[0] = 1.0
    pairs = np.minimum.accumulate(correlations.reshape(-1, 2).sum(axis=1)).clip(0)
    return float(chains.size / max(2 * pairs.sum() - 1, 1 / np.log10(chains.size)))
