"""Checks of a calibration: what the data determine, and whether anything can match them.

`scores` are `Calibration.scores`, and `Z` holds draws of the unknowns.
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
APART = 0.35  # in posterior standard deviations, between two runs of the sampler


def narrowing(chances: Array) -> float:
    """1 less the share of the prior that draws effectively fill, given their prior probabilities.

    By entropy, it sees two narrow modes far apart, whose sd is as large as the prior's.
    """
    shares = np.histogram(chances, _BINS, (0, 1))[0] / len(chances)
    filled = np.exp(special.entr(shares).sum()) / _BINS
    return float(max(1 - min(filled, chances.std() * np.sqrt(12)), 0.0))


def in_words(row: pd.Series) -> str:
    """A row of a summary."""
    return (
        estimate(row["mean"], row.low, row.high)
        if pd.notna(row.get("mean"))
        else str(row.likeliest)
    )


def modes(draws: pd.Series) -> list[tuple[float, float]]:
    """The median and the mass of each peak of the draws that a deep valley parts from the next."""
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
    """The best draw's root mean square of standardised residuals, and its chance."""
    squares, n = (scores**2).sum(axis=1).min(), scores.shape[1]
    return float(np.sqrt(squares / n)), float(special.chdtrc(n, squares))


def cannot_match(model: Model, scores: Array) -> str | None:
    size, chance = misfit(scores)
    if chance >= _RARE:
        return None
    allowance = "its discrepancy" if model.discrepancy else "no discrepancy"
    return (
        f"No setting of the parameters can match the data: with {allowance}, the best fit misses "
        f"by {number(size, 2)} times the error. The simulator, the priors or the stated errors are "
        "wrong, so the posterior is too sure of itself."
    )


def beyond_runs(model: Model) -> list[str]:
    """Observed outputs that lie far from every run, as those in other units do."""
    found, Y = [], model.emulator.table.Y
    simulated = np.nan_to_num(Y, nan=np.nanmean(Y, axis=0)) @ model.probes.weights.T
    for group in model.groups:
        own = model.probes.groups == group
        seen, runs = model.y[own], simulated[:, own]
        low, high = runs.min(), runs.max()
        outside = np.maximum(low - seen, seen - high).max() > high - low
        ratio = np.abs(seen).max() / (np.abs(runs).max(axis=1).min() or 1.0)
        if outside or (ratio < 0.02 and own.sum() > 2):
            found.append(
                f"The observed {group} spans {number(seen.min())} to {number(seen.max())}, and the "
                f"runs {number(low)} to {number(high)}, so no setting of the parameters can match "
                "it. Check that their units are the same."
            )
    return found


def held_by_runs(model: Model, Z: Array, names: list[str]) -> str | None:
    """Whether the posterior keeps near some runs only because the emulator is vague elsewhere."""
    dim = len(names)
    if len(model.y) < 4 * dim:
        return None
    wider = model.open_minded_draws(np.random.default_rng(0))[1][:, :dim]
    ratios = wider.std(axis=0) / (Z[:, :dim].std(axis=0) + 1e-300)
    if ratios.max() < _HELD:
        return None
    return (
        f"The intervals of {listing(np.compress(ratios >= _HELD, names))} may be too narrow: "
        f"the emulator is too vague to rule out a range up to {ratios.max():.0f} times as wide. "
        "Add runs, as the goal Calibrate or a wave of history matching chooses them."
    )


def doubts(model: Model, chains: Array, scores: Array, names: list[str]) -> list[str]:
    """`chains` is (chain, draw, unknown), with the parameters `names` first."""
    found = beyond_runs(model)[:3] or list(filter(None, [cannot_match(model, scores)]))
    found += filter(None, [held_by_runs(model, np.vstack(list(chains)), names)])
    gaps = disagreement(chains[..., : len(names)])
    if (gaps > APART).any():
        found.append(
            f"Two runs of the sampler disagree about {listing(np.compress(gaps > APART, names))}, "
            f"by up to {gaps.max():.2g} standard deviations. "
            + either("Raise n_draws", "Raise --n-draws")
            + f" to {4 * chains[..., 0].size}."
        )
    return found


def has_correlated_residuals(model: Model, scores: Array) -> bool:
    """Whether errors that were taken as independent along a curve are clearly not."""
    if not model.assumes_independence or model.on_curve.sum() < 12:
        return False
    best = scores[(scores**2).sum(axis=1).argmin()][model.on_curve]
    lag_one = best[1:] @ best[:-1] / (best @ best + 1e-300)
    # Data without any noise leave smooth residuals too, but tiny ones.
    return bool(np.mean(best**2) > 0.3 and lag_one > 3 / np.sqrt(len(best)))


def shifts(with_it: pd.DataFrame, without: pd.DataFrame) -> pd.DataFrame:
    """How the discrepancy changes each numeric parameter's mean, in sds without it, and its sd."""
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
