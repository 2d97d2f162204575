"""Our default against four optimisers on COCO's BBOB functions."""

from pathlib import Path

import pandas as pd

from studies.experiment import Experiment
from studies.pages import least_in_bold, markdown, number
from studies.records import Results
from studies.specs import DEFAULT, Spec

SPEC = Spec(Path(__file__).with_name("study.toml"), lambda r: {"regret": r["best"][-1][1]})
HELD_OUT = (3, 4, 5)  # replicate k is instance k + 1, and the first three guided the design
LOSS = 3  # the ratio of median regrets at which a function is listed as a loss
EXPERIMENTS = [
    *(
        Experiment(f"bbob/{d}d", SPEC.cases(f"{d}d"), HELD_OUT, needs=["ioh"])
        for d in (2, 5, 10, 20)
    ),
    Experiment("bbob/50d", SPEC.cases("50d"), HELD_OUT[:1], needs=["ioh"], delay=3),
]


def tables(*found: Results) -> dict[str, str]:
    import ioh

    ranks, losses, firsts = [], [], []
    for results in found:
        regrets = SPEC.with_rivals(results).regret.unstack("method")[list(SPEC.labels)]
        medians = regrets.groupby("case").median()
        options = pd.DataFrame({name: SPEC.problems[name]["options"] for name in medians.index}).T
        dim, means = options.dim.iloc[0], regrets.rank(axis=1).mean()
        instances = ", ".join(str(seed + 1) for seed in results.seeds)
        cells = least_in_bold(means, "{:.2f}".format)
        ranks.append([dim, len(medians), *cells, instances, results.version])
        firsts.append(means.idxmin() == DEFAULT)
        for name, k in options.number.sort_values().items():
            if (row := medians.loc[name])[DEFAULT] > LOSS * row.min():
                function = f"f{k} {ioh.ProblemClass.BBOB.problems[k]}"
                losses.append([dim, function, *least_in_bold(row, number)])
    methods = list(SPEC.labels.values())
    return {
        "summary": (
            f"bayesego has the best mean rank in {sum(firsts)} of the {len(firsts)} dimensions "
            f"tested. In {len(losses)} of the {sum(row[1] for row in ranks)} combinations of "
            f"function and dimension, a rival ends over {LOSS} times nearer to the minimum."
        ),
        "ranks": markdown(["Inputs", "Functions", *methods, "Instances", "Measured with"], ranks),
        "losses": markdown(["Inputs", "Function", *methods], losses),
    }
