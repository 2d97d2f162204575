"""The sections of a prediction study's report."""

import numpy as np
import pandas as pd

from bayesego._wording import count, listing, number
from bayesego.report.study_accuracy_figures import heat_map, learning_figure, time_figure
from bayesego.report.study_figures import Looks
from bayesego.report.study_parts import Exhibit, Section, lead, with_interval
from bayesego.study.accuracy import PredictionResults
from bayesego.study.objectives import StudyProblem
from bayesego.study.ranking import Ranking

LOSS = "CRPS"
_VARIANT = ["problem", "noise_ratio", "design"]  # has one learning curve for each method
_DESIGNS = {
    "maximin": "a maximin Latin hypercube",
    "maxpro": "a MaxPro Latin hypercube",
    "random": "a random Latin hypercube",
    "sobol": "a Sobol sequence",
    "halton": "a Halton sequence",
    "sequential": "runs that each method adds to a shared initial design",
}


def overview(
    results: PredictionResults, ranking: Ranking, labels: dict[str, str], looks: Looks
) -> list[Exhibit]:
    summary, titles = _by_case(results), _titles(results)
    rows = summary[summary["size"] == summary.groupby(_VARIANT)["size"].transform("max")]
    keys = list(rows[[*_VARIANT, "size"]].itertuples(index=False, name=None))
    places = {key: f"{titles[key[:3]]} ({key[3]:,})" for key in keys}
    spread = rows.groupby(_VARIANT).scale.transform("mean").replace(0, 1)
    rows = rows.assign(place=pd.factorize(pd.Series(keys))[0], score=rows.crps / spread)
    scores, failed = (
        rows.pivot(index="place", columns="method", values=name).reindex(columns=list(labels))
        for name in ("score", "failed")
    )
    scores = scores.set_axis(list(places.values())).set_axis(list(labels.values()), axis=1)
    cells = scores.map(lambda value: "" if np.isnan(value) else number(value, 2))
    cells = cells.mask(failed.to_numpy() > 0, (cells + "*").replace("*", "failed"))
    caption = (
        "Mean CRPS divided by the standard deviation of the response, at each problem's largest "
        "size (in brackets). A model that ignores the inputs would score about 0.56."
    )
    if failed.any(axis=None):
        caption += " A star means that some replicates failed and are left out."
    table = cells.copy()
    table.insert(0, "Problem", cells.index, allow_duplicates=True)
    return [
        Exhibit("scores", heat_map(scores, cells), f"{caption} The best in each row is bold."),
        Exhibit("scores", table, caption, "The same as a table"),
        Exhibit(
            "time",
            time_figure(rows, labels, looks),
            "Accuracy against time, at each problem's largest size. Each small marker is one "
            "problem. A large marker is a method's geometric mean over the problems that every "
            "method finished.",
        ),
    ]


def sections(results: PredictionResults, labels: dict[str, str], looks: Looks) -> list[Section]:
    titles, differences = _titles(results), results.differences()
    problems = {entry.problem.key[:3]: entry.problem for entry in results.entries}
    made = []
    for key, rows in _by_case(results).groupby(_VARIANT, sort=False):
        own = rows.sort_values("size", kind="stable")
        pairs = differences[(differences[_VARIANT] == key).all(axis=1)]
        exhibits = [
            Exhibit(
                "learning",
                learning_figure(own, pairs, labels, looks),
                "Scores against the number of runs, with bootstrap intervals. The paired ratio "
                "compares replicates with the same runs, and has Student's interval.",
            ),
            Exhibit(
                "summary",
                _summary_table(own, labels),
                "Means over replicates. Lower scores are better. Coverage "
                "and width are of 90% intervals. For a method that gives no uncertainty, the CRPS "
                "is the mean absolute error.",
            ),
            Exhibit("times", _time_table(own, labels), "Median CPU seconds.", heading="Times"),
            Exhibit(
                "differences",
                _difference_table(pairs, labels),
                "Mean differences between replicates with the same runs. A negative difference "
                "favours the first method. Wins and losses are counted by CRPS.",
                heading="Paired differences",
            ),
        ]
        name = key[0] + titles[key].removeprefix(problems[key].label)
        finding = _finding(own, pairs, labels)
        made.append(Section(name, titles[key], _setting(problems[key]), finding, exhibits))
    return made


def _by_case(results: PredictionResults) -> pd.DataFrame:
    """The summary, with each method under its problem's design even if it sets its own."""
    return results.summary().assign(design=[e.problem.settings["design"] for e in results.entries])


def _titles(results: PredictionResults) -> dict[tuple, str]:
    """Each variant's title, which names what distinguishes it from the problem's others."""
    labels = {entry.problem.key[:3]: entry.problem.label for entry in results.entries}
    titles = {}
    for (name, ratio, design), label in labels.items():
        has_others = any(key[0] == name and key[2] != design for key in labels)
        more = [design] * has_others + [f"noise {ratio:g}"] * bool(ratio)
        titles[name, ratio, design] = ", ".join([label, *more])
    return titles


def _setting(case: StudyProblem) -> str:
    settings = case.settings
    if "test" in settings:
        return f"Fitted to rows of {settings['table']}, and scored on {settings['test']}."
    if "table" in settings:
        return (
            f"Each replicate splits {settings['table']} into {settings['folds']} new folds, and "
            "predicts each fold from the others. The intervals show the variation between splits "
            "of this table, not between data sets."
        )
    text = f"Fitted to {_DESIGNS[settings['design']]}"
    if ratio := settings["noise_ratio"]:
        text += f", with noise of {ratio:g} times the response's variance"
    text += f", and scored at {count(settings['n_test'], 'new point')}"
    return text + (f", {'with' if settings.get('noisy_test') else 'without'} it." if ratio else ".")


def _finding(own: pd.DataFrame, pairs: pd.DataFrame, labels: dict[str, str]) -> str:
    """The leader at the largest size, among the methods that never failed there."""
    size = own["size"].max()
    last = own[own["size"] == size]
    failed = [labels[name] for name in last.method[last.failed > 0]]
    failures = f" {listing(failed)} had failures." if failed else ""
    ranked = last[last.failed == 0].sort_values("crps", kind="stable")
    if ranked.empty:
        return failures.strip()
    best = ranked.iloc[0]
    text = f"With {count(size, 'run')}, {labels[best.method]} has "
    if len(ranked) == 1:
        return f"{text}a CRPS of {number(best.crps, 3)}.{failures}"
    rest = lead(best.method, ranked.method, pairs[pairs["size"] == size], "log_crps", labels)
    return f"{text}the lowest CRPS, {number(best.crps, 3)}. It is {rest}.{failures}"


def _summary_table(own: pd.DataFrame, labels: dict[str, str]) -> pd.DataFrame:
    failed = [f", {n} failed" if n else "" for n in own.failed]
    return pd.DataFrame(
        {
            "Runs": own["size"],
            "Method": own.method.map(labels),
            "Replicates": own.replicates.astype(str) + failed,
            "CRPS": np.where(own.replicates, with_interval(own, "crps", 3), "failed"),
            "Median CRPS": _rounded(own.median_crps),
            "RMSE": _rounded(own.rmse),
            "Log score": _rounded(own.log_score),
            "Coverage, %": (100 * own.coverage).round(1),
            "Width": _rounded(own.width),
        }
    )


def _time_table(own: pd.DataFrame, labels: dict[str, str]) -> pd.DataFrame:
    times = {
        f"To {verb}": _rounded(own[f"{verb}_seconds"]) for verb in ("fit", "predict", "design")
    }
    table = pd.DataFrame({"Runs": own["size"], "Method": own.method.map(labels), **times})
    return table.dropna(axis=1, how="all")


def _rounded(values: pd.Series) -> pd.Series:
    return values.map(lambda value: float(f"{value:.3g}"))


def _difference_table(pairs: pd.DataFrame, labels: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Runs": pairs["size"],
            "Method": pairs.method.map(labels),
            "Minus": pairs.other.map(labels),
            "Pairs": pairs.pairs,
            "CRPS": with_interval(pairs, "crps", 2),
            "RMSE": with_interval(pairs, "rmse", 2),
            "Wins": pairs.wins,
            "Losses": pairs.losses,
        }
    )
