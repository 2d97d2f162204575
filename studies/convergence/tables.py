"""The tables of docs/results/convergence.md, from the rows of results.csv."""

import pandas as pd

from bayesego.surrogates.diagnostics import GOOD, ROUGH
from studies.pages import markdown

KEY, SEEDS = ["set", "case", "surrogate", "effort"], (0, 1, 2)
AIM = 0.2  # the most that seeds should differ, in posterior standard deviations
_MOST_ADVISED = 3


def by_fit(results: pd.DataFrame) -> pd.DataFrame:
    """A row for each seed, with its `estimate`, its `real` difference and its `verdict`."""
    fits = pd.wide_to_long(results, ["estimate", "real"], KEY, "seed").reset_index()
    return fits.assign(
        verdict=pd.cut(fits.estimate, [-1, GOOD, ROUGH, 99], labels=["good", "rough", "poor"])
    )


def poor_fits(results: pd.DataFrame) -> list[tuple[str, str, str]]:
    """The random cases in which a standard fit of the first seed was judged worst."""
    poor = results.query("effort == 'standard' and set != 'named' and estimate0 > @GOOD")
    return list(poor.nlargest(_MOST_ADVISED, "estimate0")[KEY[:3]].itertuples(index=False))


def tables(results: pd.DataFrame) -> dict[str, str]:
    fits = by_fit(results)
    real = fits.groupby(KEY, sort=False).real.mean()
    return {
        "named": _named(real),
        "random": _random(real),
        "verdict": _verdict(fits[(fits.set == "test") & (fits.effort != "thorough")]),
        "advice": _advice(real, results.set_index(KEY).seconds),
    }


def _label(kind: str, effort: str) -> str:
    return f"`{kind}`" + f", {effort}" * (effort != "standard")


def _named(real: pd.Series) -> str:
    table = real["named"].unstack(["surrogate", "effort"]).sort_index(axis=1)
    header = ["Case", *(_label(*column) for column in table)]
    return markdown(header, table.map("{:.2f}".format).itertuples())


def _random(real: pd.Series) -> str:
    own = real.drop("named", level="set").drop("thorough", level="effort", errors="ignore")
    rows = [
        (_label(*key), f"{(x <= AIM).sum()} of {len(x)}", f"{x.median():.2f}", f"{x.max():.2f}")
        for key, x in own.groupby(["surrogate", "effort"])
    ]
    return markdown(["Surrogate", f"Within {AIM}", "Median", "Worst"], rows)


def _verdict(fits: pd.DataFrame) -> str:
    def row(label: str, own: pd.DataFrame) -> list[str]:
        by_verdict = own.real.gt(AIM).groupby(own.verdict, observed=False).agg(["sum", "size"])
        return [label, *(f"{wide} of {n}" for wide, n in by_verdict.itertuples(index=False))]

    rows = [row(_label(*key), own) for key, own in fits.groupby(["surrogate", "effort"])]
    return markdown(["Surrogate", "good", "rough", "poor"], [*rows, row("All", fits)])


def _advice(real: pd.Series, seconds: pd.Series) -> str:
    real, seconds, rows = real.unstack("effort"), seconds.unstack("effort"), []
    for before, after in (("quick", "standard"), ("standard", "thorough")):
        if after in real and len(own := real[real[before] > AIM].dropna(subset=after)):
            cost = (seconds[after] / seconds[before])[own.index].median()
            lower = f"{(own[after] < own[before]).sum()} of {len(own)}"
            medians = (f"{own[effort].median():.2f}" for effort in (before, after))
            rows.append((f"{before} to {after}", lower, *medians, f"{cost:.1f}"))
    return markdown(["Effort", "Lower in", "Median before", "Median after", "Times the CPU"], rows)
