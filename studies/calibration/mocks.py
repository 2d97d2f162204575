"""Mock experiments: held-out runs with noise, whose inputs the 90% intervals should cover.

    python -m studies.calibration.mocks [--replicates N] [--emulator FILE]

It needs ../shared/data. `--emulator` keeps the fit to the aluminium in a file, or reads it there.
The baseline takes the errors of separately fitted outputs as independent, and tempers the
likelihood directly.
"""

import argparse
import warnings
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import bayesego as be
from bayesego.analysis.calibration import model
from studies.calibration.curves import DATA
from studies.calibration.problems import shared_response
from studies.pages import fill_page, markdown
from studies.replicates import replicate

AL_OUTPUTS = [f"s{shot}_V{k}" for shot in (104, 105, 106) for k in (4, 6, 8, 10)]
RUNS, MOCKS = 300, 20
METHODS = ("default", "baseline")


@cache
def aluminium_runs() -> pd.DataFrame:
    return pd.read_csv(DATA / "al5083_runs.csv").sample(frac=1, random_state=0)


@cache
def aluminium_emulator(file: Path | None = None) -> be.Emulator:
    if file and file.exists():
        return be.Emulator.load(file)
    emulator = be.emulate(aluminium_runs()[:RUNS], AL_OUTPUTS, rng=0)
    if file:
        emulator.save(file)
    return emulator


def summary(method: str, *arguments: object, **options: object) -> pd.DataFrame:
    with ExitStack() as stack:
        if method == "baseline":
            stack.enter_context(mock.patch.object(model, "couple", lambda blocks, Y: blocks))
            stack.enter_context(mock.patch.object(model, "paddings", lambda *_: []))
        return be.calibrate(*arguments, **options).summary()


def scored(table: pd.DataFrame, truth: pd.Series, prior_sd: pd.Series | float) -> pd.Series:
    scores = {
        "covered": 1.0 * truth[table.index].between(table.low, table.high),
        "width": (table.high - table.low) / prior_sd,
        "square": ((table["mean"] - truth[table.index]) / prior_sd) ** 2,
    }
    return pd.Series({f"{k} {name}": v[name] for k, v in scores.items() for name in table.index})


def aluminium(file: Path | None, method: str, seed: int) -> dict[str, float]:
    """The errors are those of SEPIA's example."""
    runs = aluminium_runs()
    row = len(runs) - 1 - seed
    run = runs.iloc[row]
    error = 0.1 * np.sqrt(run[AL_OUTPUTS])
    values = np.random.default_rng(row).normal(run[AL_OUTPUTS], error)
    observed, emulator = dict(zip(AL_OUTPUTS, values, strict=True)), aluminium_emulator(file)
    table = summary(method, emulator, observed, error=error.to_dict(), n_draws=600)
    return scored(table, run, runs[table.index].std()).to_dict()


def synthetic(method: str, seed: int) -> dict[str, float]:
    """Each seed has its own simulator and design, and five experiments."""
    rng = np.random.default_rng(seed)
    simulate, X = shared_response(rng), be.designs.maximin_lhd(40, 4, rng=seed)
    emulator = be.emulate(X, simulate(X), "kriging", bounds=[(0, 1)] * 4, rng=seed)
    found = []
    for truth in rng.random((5, 4)):
        observed = rng.normal(simulate(truth[None]).iloc[0], 0.01)
        observed = dict(zip(emulator.outputs, observed, strict=True))
        table = summary(method, emulator, observed, error=0.01, n_draws=400)
        found.append(scored(table, pd.Series(truth, table.index), 12**-0.5))
    return pd.DataFrame(found).mean().to_dict()


def table_of(found: pd.DataFrame, problem: str, names: list[str]) -> str:
    rows = []
    for kind, label in (("covered", "Coverage"), ("width", "Width"), ("square", "RMS error")):
        for method in METHODS:
            means = found.loc[f"{problem}, {method}", [f"{kind} {name}" for name in names]].mean()
            values = np.append(means, means.mean()) ** (0.5 if kind == "square" else 1)
            form = ".0%" if kind == "covered" else ".2f"
            rows.append([f"{label}, {method}", *(f"{value:{form}}" for value in values)])
    return markdown(["", *(f"`{name}`" for name in names), "All"], rows)


def main() -> None:
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser()
    parser.add_argument("--emulator", type=Path)
    plate = partial(aluminium, parser.parse_known_args()[0].emulator)
    problems = {"aluminium": plate, "synthetic": synthetic}
    cases = {f"{k}, {m}": partial(run, m) for k, run in problems.items() for m in METHODS}
    found = replicate(__file__, cases, MOCKS, parser)
    tables = {
        "mocks": table_of(found, "aluminium", list(aluminium_runs())[:11]),
        "synthetic": table_of(found, "synthetic", ["x1", "x2", "x3", "x4"]),
    }
    fill_page("results/calibration.md", tables)


if __name__ == "__main__":
    main()
