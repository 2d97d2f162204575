"""What a declared shape gains at 5 runs an input. It resumes `results.csv`, and fills its page.

python -m studies.known_shape.run [IGNITION.csv]

The constructions were chosen on the responses numbered below 2,000, and these are others.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc

import bayesego as be
from bayesego.surrogates.crps import crps
from studies.known_shape.responses import response
from studies.pages import fill_page, markdown

RESULTS = Path(__file__).with_name("results.csv")
KEY = ["kind", "surrogate", "seed", "declared"]
COUNTS = {"auto": 70, "kriging": 35, "gp": 35, "treed_gp": 15, "bart": 15}
DIRECTIONS = {1: "increasing", -1: "decreasing"}


def cases(ignition: str | None) -> Iterator[tuple[tuple[str, str, int], Any, Any, dict, dict]]:
    """Each with its runs, its test points, the options of every fit, and what is known."""
    if ignition:
        runs = pd.read_csv(ignition)
        bounds = {name: (runs[name].min(), runs[name].max()) for name in ("T", "P", "phi")}
        known = {"monotone": {"T": "decreasing"}, "response_range": (0, None)}
        for seed in range(100, 120):
            order = runs.rename(columns={"tau": "y"}).sample(frac=1, random_state=seed)
            yield ("ignition", "auto", seed), order[:15], order[15:], {"bounds": bounds}, known
    for surrogate, count in COUNTS.items():
        for seed in range(2100, 2100 + count):
            own = response(seed)
            names = [f"x{j + 1}" for j in range(own.dim)]
            designs = (
                be.designs.maximin_lhd(5 * own.dim, own.dim, rng=seed),
                qmc.Halton(own.dim, rng=seed).random(100),
            )
            runs, test = (pd.DataFrame(X, columns=names).assign(y=own.function(X)) for X in designs)
            known = {"monotone": dict(zip(names, map(DIRECTIONS.get, own.signs), strict=False))}
            known |= {"response_range": own.limits} if own.limits else {}
            options = {"bounds": dict.fromkeys(names, (0.0, 1.0))}
            yield (own.kind, surrogate, seed), runs, test, options, known


def scores(emulator: be.Emulator, test: pd.DataFrame) -> list[float]:
    y, predictive = test.y.to_numpy(), emulator.posterior.predictive(test)
    low, high = predictive.interval(0.9)
    return [crps(predictive, y).mean(), np.mean((low <= y) & (y <= high))]


def run(ignition: str | None) -> pd.DataFrame:
    rows = pd.read_csv(RESULTS).to_numpy().tolist() if RESULTS.exists() else []
    done = {tuple(row[: len(KEY)]) for row in rows}
    for key, runs, test, options, known in cases(ignition):
        declarations = {"nothing": {}, "monotone": {"monotone": known["monotone"]}}
        for declared, shape in (declarations | ({"both": known} if len(known) > 1 else {})).items():
            if (*key, declared) not in done:
                emulator = be.emulate(runs, "y", key[1], **options, **shape, rng=key[2])
                rows.append(
                    [*key, declared, *scores(emulator, test), bool(emulator.contradictions)]
                )
                table = pd.DataFrame(rows, columns=[*KEY, "crps", "coverage", "warned"])
                table.to_csv(RESULTS, index=False, float_format="%.4g")
    return pd.read_csv(RESULTS)


def summary(results: pd.DataFrame, by: str) -> str:
    """Where no range is known, "both" is the monotone fit."""
    wide = results.pivot(index=KEY[:3], columns="declared").astype(float)
    for name in ("crps", "coverage", "warned"):
        wide[name, "both"] = wide[name, "both"].fillna(wide[name, "monotone"])
    rows = []
    for name, own in wide.groupby(by):
        ratios = [own.crps[declared] / own.crps.nothing for declared in ("monotone", "both")]
        means = [f"{each.mean():.2f} ± {each.sem():.2f}" for each in ratios]
        geometric = f"{np.exp(np.log(ratios[1]).mean()):.2f}"
        held = own.coverage[["nothing", "monotone", "both"]].mean().map("{:.0%}".format)
        rows.append(
            [name, len(own), *means, geometric, ", ".join(held), int(own.warned.both.sum())]
        )
    header = ["Cases", "Monotone", "With the range", "Its geometric mean", "Coverage", "Warnings"]
    return markdown([by.capitalize(), *header], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    results = run(sys.argv[1] if sys.argv[1:] else None)
    tables = {
        "surrogates": summary(results[results.kind != "ignition"], "surrogate"),
        "kinds": summary(results[results.surrogate == "auto"], "kind"),
    }
    fill_page("results/known_shape.md", tables)
