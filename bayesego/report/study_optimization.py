"""The sections of an optimisation study's report."""

import numpy as np
import pandas as pd

from bayesego._wording import count, number, percent
from bayesego.report.study_figures import Looks, contest_figure, runtime_figure
from bayesego.report.study_parts import Exhibit, Section, lead, with_interval
from bayesego.study.curves import Contest
from bayesego.study.ranking import Ranking
from bayesego.study.regret import OptimizationResults

LOSS = "final regret"


def overview(
    results: OptimizationResults, ranking: Ranking, labels: dict[str, str], looks: Looks
) -> list[Exhibit]:
    methods = set(ranking.methods)
    contests = [contest for contest in results.contests.values() if methods <= {*contest.entries}]
    if not contests or not methods:
        return []
    caption = (
        f"Runtime distribution over {count(len(contests), 'problem')}: the fraction of targets "
        "reached, over all replicates. Each problem has 41 targets, from the median regret after "
        "the initial design down to eight orders of magnitude below it. Beyond a problem's budget, "
        "its fraction is held constant."
    )
    figure = runtime_figure(contests, {name: labels[name] for name in ranking.methods}, looks)
    return [Exhibit("runtime", figure, caption)]


def sections(results: OptimizationResults, labels: dict[str, str], looks: Looks) -> list[Section]:
    summary, differences, made = results.summary(), results.differences(), []
    for name, contest in results.contests.items():
        own, pairs = summary[summary.problem == name], differences[differences.problem == name]
        exhibits = [
            Exhibit(
                "progress",
                contest_figure(contest, looks),
                "Progress against the number of runs. Bands are Wilson's intervals for the "
                "replicates at the target, Student's for the differences, and bootstrap intervals "
                "elsewhere. The time of an iteration excludes the run itself.",
            ),
            Exhibit("summary", _summary_table(own, labels), "At the end of the budget."),
            Exhibit(
                "differences",
                _difference_table(pairs, labels),
                "Mean differences between replicates with the same initial design. A negative "
                "difference in log regret favours the first method.",
                heading="Paired differences",
            ),
        ]
        finding = _finding(contest, own, pairs, labels)
        made.append(Section(name, contest.problem.label, _setting(contest), finding, exhibits))
    return made


def _setting(contest: Contest) -> str:
    problem = contest.problem
    reference = "the optimum" if contest.knows_optimum else "the best value that any method found"
    target = problem.settings.get("target")
    aim = f"a regret of {number(contest.target_regret, 3)}" if target is None else number(target, 6)
    return (
        f"{'Maximised' if problem.maximize else 'Minimised'} in {count(problem.budget, 'run')}, "
        f"of which the shared initial design takes {contest.n_init}. "
        f"Regret is the distance to {reference}. The target is {aim}."
    )


def _finding(contest: Contest, own: pd.DataFrame, pairs: pd.DataFrame, labels: dict) -> str:
    """Name the leader, and the methods that the paired intervals cannot separate from it."""
    ranked = own.dropna(subset="log_regret").sort_values("log_regret")
    if ranked.empty:
        return "Every method has replicates with no feasible run."
    leader = ranked.iloc[0]
    median = f"a median best of {number(leader['median'], 5)}"
    if len(own) == 1:
        return f"{labels[leader.method]} reaches {median}."
    rest = lead(leader.method, own.method, pairs, "log_regret", labels)
    return f"{labels[leader.method]} has the lowest log regret, with {median}. It is {rest}."


def _summary_table(own: pd.DataFrame, labels: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Method": own.method.map(labels),
            "Replicates": own.replicates,
            "Mean best": with_interval(own, "mean", 4),
            "Median best": own["median"],
            "Log10 regret": own.log_regret.round(2),
            "At target": own.reached.map(percent),
            "Median runs to target": own.runs_to_target.replace(np.inf, np.nan),
            "CPU ms per iteration": 1000 * own.step_seconds,
        }
    )


def _difference_table(pairs: pd.DataFrame, labels: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Method": pairs.method.map(labels),
            "Minus": pairs.other.map(labels),
            "Pairs": pairs.pairs,
            "Final best": with_interval(pairs, "difference", 2),
            "Log10 regret": with_interval(pairs, "log_regret", 2),
            "Wins": pairs.wins,
            "Losses": pairs.losses,
        }
    )
