"""A resumable table of replicates, for studies whose score is not a running best."""

import argparse
import csv
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from studies.pages import fill_page, markdown

Cases = Mapping[str, Callable[[int], Mapping[str, float]]]


def replicate(
    script: str, cases: Cases, default: int, parser: argparse.ArgumentParser | None = None
) -> pd.DataFrame:
    """Run each case on the seeds that the script's CSV lacks, and return one row per run."""
    parser = parser or argparse.ArgumentParser()
    parser.add_argument("--replicates", type=int, default=default)
    path = Path(script).with_suffix(".csv")
    if not path.exists():
        path.write_text("case,seed,measure,value\n")
    done = set(pd.read_csv(path)[["case", "seed"]].itertuples(index=False, name=None))
    for seed in range(parser.parse_args().replicates):
        for name, case in cases.items():
            if (name, seed) not in done:
                rows = [(name, seed, key, f"{value:.6g}") for key, value in case(seed).items()]
                with path.open("a", newline="") as file:
                    csv.writer(file, lineterminator="\n").writerows(rows)
    return pd.read_csv(path).pivot(index=["case", "seed"], columns="measure", values="value")


def quartiles(values: pd.Series, form: str = ".3g") -> str:
    low, middle, high = np.quantile(values.dropna(), [0.25, 0.5, 0.75])
    return f"{middle:{form}} ({low:{form}} to {high:{form}})"


def fill_table(script: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Write the table named after the script, on the page named after its folder."""
    path = Path(script).resolve()
    fill_page(f"results/{path.parent.name}.md", {path.stem: markdown(header, rows)})
