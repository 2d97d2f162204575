"""How far standard fits differ between seeds, and from much longer runs.

    python -m studies.convergence.run [SURROGATE ...]

Each fit's predictions are kept in `fits/`, so the command resumes; empty that folder after a change
to a sampler. It rewrites those surrogates' rows of results.csv, and docs/results/convergence.md.
"""

import itertools
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesego as be
from bayesego._types import Array
from bayesego.sampling.convergence import summarise
from bayesego.surrogates.crps import crps
from studies.convergence.cases import CASES, Case
from studies.pages import fill_page, markdown

HERE = Path(__file__).parent
SURROGATES = {"Auto": be.Auto, "GP": be.GP, "TreedGP": be.TreedGP, "BART": be.BART}
SEEDS = {"quick": (0, 1, 2, 3), "standard": (0, 1, 2, 3), "thorough": (100, 101)}
_POINTS_FOR_R_HAT = 40

Fit = dict[str, Array]


def fitted(kind: str, name: str, case: Case, effort: Any, seed: int) -> Fit:
    path = HERE / "fits" / f"{kind}-{name}-{effort}-{seed}.npz"
    if not path.exists():
        model, start = SURROGATES[kind](noise=case.noise, effort=effort), time.process_time()
        posterior = model.fit(case.U, case.y, bounds=[(0, 1)] * case.U.shape[1], rng=seed)
        seconds, surface = time.process_time() - start, posterior.predictive(case.new)
        score = crps(posterior.predictive(case.new, noise=True), case.truth).mean()
        centres = surface.to_response(surface.loc)[:, :_POINTS_FOR_R_HAT]
        path.parent.mkdir(exist_ok=True)
        moments = surface.moments()
        np.savez(path, moments=moments, crps=score / case.y.std(), centres=centres, seconds=seconds)
    return dict(np.load(path))


def gap(one: Array, other: Array) -> float:
    """Between two pairs of means and standard deviations."""
    return float(np.sqrt(np.mean(2 * (one[0] - other[0]) ** 2 / (one[1] ** 2 + other[1] ** 2))))


def measure(kind: str, name: str) -> list[dict[str, Any]]:
    case = CASES[name]()
    fits = {e: [fitted(kind, name, case, e, seed) for seed in seeds] for e, seeds in SEEDS.items()}
    means, sds = np.swapaxes([fit["moments"] for fit in fits["thorough"]], 0, 1)
    reference = np.array([means.mean(axis=0), np.sqrt((sds**2).mean(axis=0) + means.var(axis=0))])
    rows = []
    for effort, own in fits.items():
        moments = [fit["moments"] for fit in own]
        chains = np.array([fit["centres"] for fit in own]).transpose(2, 0, 1)
        checks = pd.DataFrame([summarise(point) for point in chains if np.ptp(point)]).median()
        figures = {
            "seeds": np.mean([gap(*pair) for pair in itertools.combinations(moments, 2)]),
            "reference": np.mean([gap(each, reference) for each in moments]),
            "crps": np.mean([fit["crps"] for fit in own]),
            "r_hat": checks.r_hat,
            "ess": checks.ess_bulk,
            "seconds": np.median([fit["seconds"] for fit in own]),
        }
        rounded = {key: float(f"{value:.4g}") for key, value in figures.items()}
        rows.append({"surrogate": kind, "case": name, "effort": effort} | rounded)
    return rows


def tables(results: pd.DataFrame) -> dict[str, str]:
    blocks, summary = {}, []
    for kind, rows in results.groupby("surrogate", sort=False):
        quick, fit, long = (rows[rows.effort == effort].set_index("case") for effort in SEEDS)
        excess, longer = fit.crps / long.crps, long.seconds / quick.seconds
        columns = {
            "Quick: between seeds": quick.seeds.map("{:.2f}".format),
            "Between seeds": fit.seeds.map("{:.2f}".format),
            "From the reference": fit.reference.map("{:.2f}".format),
            "CRPS over the reference's": excess.map("{:.2f}".format),
            "R-hat": fit.r_hat.map("{:.3f}".format),
            "Effective size": fit.ess.map("{:.0f}".format),
            "CPU s": fit.seconds.map("{:.2g}".format),
            "Between references": long.seeds.map("{:.2f}".format),
        }
        blocks[str(kind)] = markdown(["Case", *columns], pd.DataFrame(columns).itertuples())
        met = [
            np.maximum(fit.seeds, fit.reference) <= 0.15,
            excess <= 1.1,
            fit.r_hat <= 1.01,
            fit.ess >= 100,
        ]
        summary.append(
            [
                f"`{kind}`",
                *(f"{each.sum()} of {len(each)}" for each in met),
                f"{fit.seeds.max():.2f} ({quick.seeds.max():.2f})",
                f"{fit.seconds.sum() / quick.seconds.sum():.1f}",
                f"{longer.median():.0f}",
            ]
        )
    header = ["Surrogate", "Means within 0.15", "CRPS within 10%", "R-hat at most 1.01"]
    header += ["Effective size 100", "Worst gap between seeds (quick)", "Time over quick"]
    return blocks | {"summary": markdown([*header, "A reference's time over quick"], summary)}


def main() -> None:
    kinds, path = sys.argv[1:] or list(SURROGATES), HERE / "results.csv"
    for kind in kinds:
        new = pd.DataFrame([row for name in CASES for row in measure(kind, name)])
        old = pd.read_csv(path) if path.exists() else new
        both = pd.concat([old[old.surrogate != kind], new]).set_index("surrogate")
        both.loc[[name for name in SURROGATES if name in both.index]].to_csv(path)
    results = pd.read_csv(path)
    if results.surrogate.nunique() == len(SURROGATES):
        fill_page("results/convergence.md", tables(results))


if __name__ == "__main__":
    main()
