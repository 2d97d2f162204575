"""The accuracy of our default's predictions, on published test functions and on real data."""

from pathlib import Path

import numpy as np
import pandas as pd

from studies.experiment import Experiment
from studies.pages import least_in_bold, markdown, number, share
from studies.records import Results
from studies.specs import DEFAULT, Spec

HERE = Path(__file__).parent
SCORES = ("crps", "coverage", "scale")
SPEC = Spec(HERE / "study.toml", lambda record: {name: record[name] for name in SCORES})
PUBLISHED = pd.read_csv(HERE / "published.csv", comment="#")
PUBLISHED.index = PUBLISHED.function + PUBLISHED.group.map({"exact": "", "noisy": "_noisy"})
FLOOR = 0.001  # of the published scores
FILES = [Path(table["table"]).name for table in SPEC.problems.values() if "table" in table]
EXPERIMENTS = [
    Experiment("emulation/exact", SPEC.cases("exact"), range(2), needs=["star2_mask.csv"]),
    Experiment("emulation/noisy", SPEC.cases("noisy"), range(2), needs=["star2_mask.csv"]),
    Experiment("emulation/tables", SPEC.cases("tables"), range(1), needs=FILES),
]


def scores(results: Results) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The scaled CRPS and the coverage, by problem and method, as means over the replicates."""
    means = SPEC.with_rivals(results).groupby(["case", "method"]).mean().unstack("method")
    means = means.loc[[name for name in SPEC.problems if name in means.index]]
    scale = means.scale.apply(lambda own: PUBLISHED.scale.reindex(own.index).fillna(own))
    return (means.crps / scale)[list(SPEC.labels)], means.coverage


def over_published(crps: pd.Series) -> pd.Series:
    """Scores are first rounded and floored as the published ones are."""
    return crps.map(lambda score: max(float(f"{score:.2g}"), FLOOR)) / PUBLISHED["mean"][crps.index]


def overall(ratios: pd.Series) -> str:
    return f"{np.exp(np.log(ratios).mean()):.2f}"


def functions(settings: dict[str, Results]) -> dict[str, str]:
    by_method, by_function, captions, sentences = [], [], [], []
    for setting, results in settings.items():
        crps, coverage = scores(results)
        for method, label in SPEC.labels.items():
            ratios, least = over_published(crps[method]), f"{coverage[method].min():.0%}"
            by_method.append([setting, label, overall(ratios), share(ratios <= 1), least])
        own, held = over_published(crps[DEFAULT]), coverage[DEFAULT]
        cells = [f"{number(own[name])} ({held[name]:.0%})" for name in own.index]
        by_function.append(cells)
        captions.append(f"{setting}: {results.caption}")
        sentences.append(
            f"- {setting}, the default's CRPS is {overall(own)} times the best published one, and "
            f"no higher on {share(own <= 1)} functions. Its 90% intervals cover as little as "
            f"{held.min():.0%}, on `{PUBLISHED.function[held.idxmin()]}`."
        )
    header = ["Setting", "Method", "CRPS over the best published", "Level or ahead on"]
    rows = zip((f"`{name}`" for name in PUBLISHED.function[own.index]), *by_function, strict=True)
    return {
        "summary": "\n".join(sentences),
        "methods": markdown([*header, "Least coverage"], by_method),
        "functions": markdown(["Function", *settings], rows) + "\n\n" + " ".join(captions),
    }


def tables(exact: Results, noisy: Results, real: Results) -> dict[str, str]:
    blocks = functions({"Without noise": exact, "With noise": noisy})
    crps, coverage = scores(real)
    rows = []
    for name, row in crps.iterrows():
        cells = zip(least_in_bold(row), coverage.loc[name, row.index], strict=True)
        label = f"`{name}`" + " (noisy)" * SPEC.problems[name].get("noise", False)
        rows.append([label, *(f"{score} ({held:.0%})" for score, held in cells)])
    held = coverage[DEFAULT]
    blocks["summary"] += (
        f"\n- On real data it has the lowest CRPS of {crps.shape[1]} methods on "
        f"{share(crps.idxmin(axis=1) == DEFAULT)} data sets, and its 90% intervals cover "
        f"{held.min():.0%} to {held.max():.0%}."
    )
    return blocks | {"real": real.table(["Data", *SPEC.labels.values()], rows)}
