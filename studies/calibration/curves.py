"""Held-out velocity curves of a copper plate: our default, beside surmise's PCGP."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import bayesego as be
from bayesego._types import Array
from studies.experiment import DATA, Experiment, Scores
from studies.records import Results

FILE, N_INPUTS, N_RUNS = "cu_flyer_curves.csv", 12, 100


def ours(runs: pd.DataFrame, new: pd.DataFrame, seed: int) -> tuple[Array, ...]:
    emulator = be.emulate(runs, list(runs.columns[N_INPUTS:]), rng=seed)
    table = emulator.predict(new[runs.columns[:N_INPUTS]])
    return tuple(table[name].to_numpy().reshape(len(new), -1) for name in ("mean", "low", "high"))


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


def scores(method: Callable[..., tuple[Array, ...]], seed: int) -> Scores:
    """Each seed holds out 200 runs at random."""
    table = pd.read_csv(DATA / FILE).sample(frac=1, random_state=seed)
    Y = table.iloc[800:, N_INPUTS:].to_numpy()
    mean, low, high = method(table[:N_RUNS], table[800:], seed)
    rmse, coverage = np.sqrt(np.mean((mean - Y) ** 2)), np.mean((low <= Y) & (high >= Y))
    return {"rmse": rmse, "coverage": coverage}


OURS, RIVALS = {"bayesego": partial(scores, ours)}, {"PCGP": partial(scores, pcgp)}
EXPERIMENTS = [Experiment("calibration/curves", OURS, range(4), RIVALS, needs=[FILE])]


def tables(results: Results) -> dict[str, str]:
    both = pd.concat([results.ours, results.rivals]).query("seed in @results.seeds")
    means = both.groupby("case", sort=False).mean()
    rows = [[name, f"{own.rmse:.1f}", f"{own.coverage:.0%}"] for name, own in means.iterrows()]
    return {"curves": results.table(["Method", "RMSE, m/s", "Coverage"], rows)}
