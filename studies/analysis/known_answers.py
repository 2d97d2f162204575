"""The analyses on problems whose answers are known.

python studies/analysis/known_answers.py
"""

import numpy as np

import bayesego as be

ISHIGAMI = {"first": (0.313905, 0.442411, 0.0), "total": (0.557589, 0.442411, 0.243684)}
N_DESIGNS = 20


def ishigami_indices() -> None:
    """The default surrogate on 150 runs."""
    X = np.pi * (2 * be.designs.maximin_lhd(150, 3, rng=0) - 1)
    y = np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2
    table = be.analysis.sobol(be.Auto().fit(X, y, bounds=[(-np.pi, np.pi)] * 3, rng=0))
    print("| Input | First order | Exact | Total | Exact |\n|---|---|---|---|---|")
    for j, (name, row) in enumerate(table.iterrows()):
        cells = []
        for kind, exact in ISHIGAMI.items():
            mean, low, high = row[[kind, f"{kind}_low", f"{kind}_high"]]
            cells += [f"{mean:.3f} ({low:.3f} to {high:.3f})", f"{exact[j]:.3f}"]
        print(f"| {name} | {' | '.join(cells)} |")


def recommended_transforms(name: str, n_runs: int) -> None:
    problem = be.problems.get(name)
    low, high = np.transpose(problem.bounds)
    chosen = []
    for seed in range(N_DESIGNS):
        X = low + (high - low) * be.designs.maximin_lhd(n_runs, len(low), rng=seed)
        posterior = be.Kriging().fit(X, [problem(x) for x in X], bounds=problem.bounds, rng=0)
        chosen.append(be.analysis.compare_transforms(posterior).index[0])
    print(f"{name}, {n_runs} runs:", {kind: chosen.count(kind) for kind in sorted(set(chosen))})


if __name__ == "__main__":
    ishigami_indices()
    # The first designs of Jones, Schonlau and Welch (1998).
    for case in (("goldstein_price", 21), ("branin", 21), ("hartman6", 65)):
        recommended_transforms(*case)
