"""Checks of a calibration: what the data determine, and whether the simulator can match them.

`scores` are the whitened residuals of `Calibration.scores`, and `Z` holds draws of the unknowns.
"""

import itertools

import numpy as np
import pandas as pd
from scipy import special

from bayesego._types import Array
from bayesego._wording import either, estimate, listing, number
from bayesego.analysis.calibration.model import Model
from bayesego.sampling.convergence import disagreement

LEAST_NARROWING = 0.2
_RARE = 1e-3  # a misfit this unlikely refutes the model
_BINS = 12
_HELD = 5.0
APART = 0.35  # in posterior standard deviations, between the two chains


def narrowing(chances: Array) -> float:
    """One minus the share of the prior that the draws fill, given their prior quantiles.

    The entropy detects two narrow, distant modes, whose sd can be as large as the prior's.
    """
    shares = np.histogram(chances, _BINS, (0, 1))[0] / len(chances)
    filled = np.exp(special.entr(shares).sum()) / _BINS
    return float(max(1 - min(filled, chances.std() * np.sqrt(12)), 0.0))


def in_words(row: pd.Series) -> str:
    """Format one row of a summary as an estimate with its interval."""
    return (
        estimate(row["mean"], row.low, row.high)
        if pd.notna(row.get("mean"))
        else str(row.likeliest)
    )


def modes(draws: pd.Series) -> list[tuple[float, float]]:
    """The median and mass of each mode that a deep valley separates from its neighbours."""
    from scipy import ndimage, signal  # slow to import

    if draws.dtype.kind != "f" or draws.nunique() < 2:
        return []
    values = draws.dropna().to_numpy()
    counts, edges = np.histogram(values, 40)
    smooth = ndimage.gaussian_filter1d(counts / len(values), 1.2, mode="reflect")
    peaks, found = signal.find_peaks(np.pad(smooth, 1), prominence=0.004)
    peaks = peaks[found["prominences"] > 0.5 * smooth[peaks - 1]] - 1
    cuts = [edges[a + smooth[a:b].argmin()] for a, b in itertools.pairwise(peaks)]
    part = np.searchsorted(cuts, values)
    each = [
        (float(np.median(values[part == k])), float((part == k).mean())) for k in np.unique(part)
    ]
    return [peak for peak in each if peak[1] > 0.05]


def misfit(scores: Array) -> tuple[float, float]:
    """The best draw's root mean square standardised residual, and its p-value."""
    squares, n = (scores**2).sum(axis=1).min(), scores.shape[1]
    return float(np.sqrt(squares / n)), float(special.chdtrc(n, squares))


def cannot_match(model: Model, scores: Array) -> str | None:
    size, chance = misfit(scores)
    if chance >= _RARE:
        return None
    allowance = "even with" if model.discrepancy else "without"
    return (
        f"No values of the parameters can match the data {allowance} a model discrepancy: the "
        f"best fit misses the measurements by {number(size, 2)} times their error. The simulator, "
        "the priors or the stated errors are wrong, so the posterior is overconfident."
    )


def beyond_runs(model: Model) -> list[str]:
    """Warnings for observed outputs that are far from every run, as with a wrong unit."""
    found, Y = [], model.emulator.table.Y
    simulated = np.nan_to_num(Y, nan=np.nanmean(Y, axis=0)) @ model.probes.weights.T
    sides = model.emulator.censored.reshape(Y.shape) @ model.probes.weights.T
    for group in model.groups:
        own = model.probes.groups == group
        seen, runs = model.y[own], simulated[:, own]
        low, high = runs.min(), runs.max()
        # A censored run may be any distance beyond its bound.
        below = 0.0 if (sides[:, own] < 0).any() else (low - seen).max()
        above = 0.0 if (sides[:, own] > 0).any() else (seen - high).max()
        outside = max(below, above) > high - low
        ratio = np.abs(seen).max() / (np.abs(runs).max(axis=1).min() or 1.0)
        if outside or (ratio < 0.02 and own.sum() > 2):
            found.append(
                f"The observed {group} spans {number(seen.min())} to {number(seen.max())}, but "
                f"the runs span {number(low)} to {number(high)}, so no values of the parameters "
                "can match it. Check that their units are the same."
            )
    return found


def held_by_runs(model: Model, Z: Array, names: list[str]) -> str | None:
    """Warn if the posterior stays near some runs only because the emulator is vague elsewhere."""
    dim = len(names)
    if len(model.y) < 4 * dim:
        return None
    wider = model.conservative_draws(np.random.default_rng(0))[1][:, :dim]
    ratios = wider.std(axis=0) / (Z[:, :dim].std(axis=0) + 1e-300)
    if ratios.max() < _HELD:
        return None
    return (
        f"The intervals of {listing(np.compress(ratios >= _HELD, names))} may be too narrow: the "
        f"emulator is too uncertain to rule out a range up to {ratios.max():.0f} times as wide. "
        "Add runs, chosen by the goal Calibrate or by a wave of history matching."
    )


def doubts(model: Model, chains: Array, scores: Array, names: list[str]) -> list[str]:
    """All warnings. `chains` is (chain, draw, unknown), with the parameters `names` first."""
    found = beyond_runs(model)[:3] or list(filter(None, [cannot_match(model, scores)]))
    found += filter(None, [held_by_runs(model, np.vstack(list(chains)), names)])
    gaps = disagreement(chains[..., : len(names)])
    if (gaps > APART).any():
        found.append(
            "The sampler's two chains disagree about "
            f"{listing(np.compress(gaps > APART, names))}, by up to {gaps.max():.2g} standard "
            "deviations. "
            + either("Raise n_draws", "Raise --n-draws")
            + f" to {4 * chains[..., 0].size}."
        )
    return found


def has_correlated_residuals(model: Model, scores: Array) -> bool:
    """Whether the errors along a curve were assumed independent, but clearly are not."""
    if not model.assumes_independence or model.on_curve.sum() < 12:
        return False
    best = scores[(scores**2).sum(axis=1).argmin()][model.on_curve]
    lag_one = best[1:] @ best[:-1] / (best @ best + 1e-300)
    # Data without any noise leave smooth residuals too, but tiny ones.
    return bool(np.mean(best**2) > 0.3 and lag_one > 3 / np.sqrt(len(best)))


def shifts(with_it: pd.DataFrame, without: pd.DataFrame) -> pd.DataFrame:
    """How the discrepancy shifts each numeric parameter's mean and widens its sd.

    The shift is in units of the posterior sd without the discrepancy.
    """
    if "mean" not in with_it:
        return pd.DataFrame(columns=["without", "with", "shift", "widening"])
    table = pd.DataFrame({"without": without["mean"], "with": with_it["mean"]})
    table["shift"] = (table["with"] - table["without"]) / without.sd
    return table.assign(widening=with_it.sd / without.sd).dropna()


def emulator_share(model: Model, Z: Array) -> float:
    """The share of the likelihood's variance that is the emulator's own uncertainty."""
    own = model.emulated(Z, model.probes, model.joint_blocks)[1]
    return float(
        np.median(np.einsum("pjj->p", np.linalg.solve(model.joint(Z)[1], own))) / len(model.y)
    )
