"""Errors, runs and coverage on the problems of reliability, beside OpenTURNS's subset sampling.

python -m studies.reliability.run [--replicates N]
"""

import warnings
from functools import partial

import numpy as np

import bayesego as be
from studies.pages import fill_page, markdown
from studies.reliability.problems import PROBLEMS, Problem
from studies.replicates import replicate

PER_LEVEL = 10_000


def ours(problem: Problem, seed: int) -> dict[str, float]:
    found = be.failure_probability(
        problem.g, problem.distributions, below=0, budget=problem.budget, rng=seed
    )
    seconds = [run.seconds for run in found.campaign.runs[90:110] if run.seconds]
    return {
        "error": abs(found.probability / problem.probability - 1),
        "covered": float(found.interval[0] <= problem.probability <= found.interval[1]),
        "runs": found.nfev,
        "seconds": float(np.median(seconds or [np.nan])),
    }


def subset(problem: Problem, seed: int) -> dict[str, float]:
    """The median of five tries. It is given the problem in normal scores."""
    import openturns as ot
    from scipy import special

    def g(Z: np.ndarray) -> np.ndarray:
        chances = special.ndtr(-np.asarray(Z)).T
        return problem.g(
            np.array([d.isf(p) for d, p in zip(problem.distributions, chances, strict=True)])
        )[:, None]

    if seed % 5:
        return {}
    ot.RandomGenerator.SetSeed(seed)
    dim, tries = len(problem.distributions), []
    for _ in range(5):
        function = ot.PythonFunction(dim, 1, func_sample=g)
        event = ot.ThresholdEvent(
            ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(dim))),
            ot.LessOrEqual(),
            0.0,
        )
        search = ot.SubsetSampling(event)
        search.setMaximumOuterSampling(10)
        search.setBlockSize(PER_LEVEL // 10)
        search.run()
        error = abs(search.getResult().getProbabilityEstimate() / problem.probability - 1)
        tries.append([error, search.getStepsNumber() * PER_LEVEL])
    return dict(zip(["error", "runs"], np.median(tries, axis=0).tolist(), strict=True))


def main() -> None:
    warnings.simplefilter("ignore")
    cases = {
        f"{name}/{f.__name__}": partial(f, p)
        for name, p in PROBLEMS.items()
        for f in (ours, subset)
    }
    table, rows = replicate(__file__, cases, 20), []
    for name, problem in PROBLEMS.items():
        own, peer = table.loc[f"{name}/ours"], table.loc[f"{name}/subset"]
        cells = [
            len(own),
            f"{own.runs.median():.0f}",
            problem.runs or "",
            f"{own.error.median():.1%}",
        ]
        cells += [f"{own.error.max():.0%}", f"{own.covered.sum():.0f}"]
        rows.append(
            [
                name,
                f"{problem.probability:.2g}",
                *cells,
                f"{peer.error.median():.0%} in {peer.runs.median():,.0f}",
            ]
        )
    header = [
        "Problem",
        "Probability",
        "Seeds",
        "Runs",
        "Fewest published",
        "Median error",
        "Worst",
    ]
    overall = (
        f"The intervals held the truth in {table.covered.mean():.0%} of {table.covered.count()} "
        f"campaigns. At 100 runs a step took a median of {table.seconds.median():.1f} s, and at "
        f"most {table.seconds.max():.1f} s."
    )
    blocks = {
        "problems": markdown([*header, "Covered", "Subset sampling"], rows),
        "overall": overall,
    }
    fill_page("results/reliability.md", blocks)


if __name__ == "__main__":
    main()
