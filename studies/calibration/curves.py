"""Held-out velocity curves of the copper plate: the default, beside surmise's PCGP.

    python -m studies.calibration.curves [--replicates N]

It needs surmise, and ../shared/data. Each seed holds out 200 runs at random.
"""

import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesego as be
from bayesego._types import Array
from studies.pages import fill_page, markdown
from studies.replicates import replicate

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
N_INPUTS, SIZES = 12, (100, 800)


def ours(runs: pd.DataFrame, new: pd.DataFrame, seed: int) -> tuple[Array, ...]:
    emulator = be.emulate(runs, list(runs.columns[N_INPUTS:]), rng=seed)
    table = emulator.predict(new[runs.columns[:N_INPUTS]])
    return tuple(table[name].to_numpy().reshape(len(new), -1) for name in ("mean", "low", "high"))


def one_output(runs: pd.DataFrame, new: pd.DataFrame, seed: int) -> tuple[Array, ...]:
    """Only for its time. The output is the one that varies most."""
    name = runs.iloc[:, N_INPUTS:].std().idxmax()
    return ours(runs[[*runs.columns[:N_INPUTS], name]], new, seed)


def pcgp(runs: pd.DataFrame, new: pd.DataFrame, seed: int) -> tuple[Array, ...]:
    import surmise
    from surmise.emulation import emulator

    surmise.set_RNG(np.random.default_rng(seed))
    X, places = runs.iloc[:, :N_INPUTS], np.arange(runs.shape[1] - N_INPUTS, dtype=float)[:, None]
    U, V = (((each[X.columns] - X.min()) / (X.max() - X.min())).to_numpy() for each in (runs, new))
    fit = emulator(x=places, theta=U, f=runs.iloc[:, N_INPUTS:].to_numpy().T, method="PCGP")
    found = fit.predict(x=places, theta=V)
    mean, reach = found.mean().T, 1.645 * np.sqrt(found.var().T)
    return mean, mean - reach, mean + reach


METHODS = {"bayesego": ours, "PCGP": pcgp, "one output": one_output}


def scores(method: str, n: int, seed: int) -> dict[str, float]:
    table = pd.read_csv(DATA / "cu_flyer_curves.csv").sample(frac=1, random_state=seed)
    started, Y = time.process_time(), table.iloc[800:, N_INPUTS:].to_numpy()
    mean, low, high = METHODS[method](table[:n], table[800:], seed)
    rmse, coverage = np.sqrt(np.mean((mean - Y) ** 2)), np.mean((low <= Y) & (high >= Y))
    return {"rmse": rmse, "coverage": coverage, "seconds": time.process_time() - started}


def main() -> None:
    warnings.simplefilter("ignore")
    cases = {f"{n}/{method}": partial(scores, method, n) for n in SIZES for method in METHODS}
    table, rows = replicate(__file__, cases, 4), []
    for n in SIZES:
        own, peer, single = (table.loc[f"{n}/{method}"] for method in METHODS)
        cells = [f"{own.rmse.mean():.1f}", f"{peer.rmse.mean():.1f}", f"{own.coverage.mean():.0%}"]
        cells += [
            f"{peer.coverage.mean():.0%}",
            f"{own.seconds.mean():.0f}",
            f"{peer.seconds.mean():.0f}",
        ]
        rows.append([n, len(own), *cells, f"{own.seconds.mean() / single.seconds.mean():.1f}"])
    header = ["Runs", "Seeds", "RMSE, m/s", "PCGP's", "In the 90% band", "PCGP's", "CPU seconds"]
    fill_page(
        "results/calibration.md",
        {"curves": markdown([*header, "PCGP's", "Over one output's"], rows)},
    )


if __name__ == "__main__":
    main()
