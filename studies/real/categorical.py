"""Searches in batches of five on generated problems. Each seed gives a new one of each layout."""

import itertools
from functools import partial

import numpy as np
from scipy.special import expit

import bayesego as be
from bayesego._types import Array
from studies.experiment import Experiment, Scores
from studies.records import Results

# The number of values of each choice, the number of numeric inputs, and of any listed candidates.
LAYOUTS = {
    "screen": ((12, 4, 4), 2, 1500),
    "many values": ((24, 6, 4, 3), 0, 900),
    "even": ((5, 5, 5, 5), 0, None),
    "few values": ((4, 3, 3, 3, 2, 2), 0, None),
    "mixed": ((8, 6), 2, None),
    "mostly continuous": ((4,), 3, None),
    "numbers": ((), 4, 800),
    "mixtures": ((), 5, 800),
}
RESPONSES = ("sum", "saturating", "product")
BATCH, CHECKPOINTS = 5, (20, 30, 40)
_FEATURES, _SAMPLE = 8, 20_000


class Problem:
    """Random main effects and two-factor interactions, combined in one of the `RESPONSES`.

    A saturating response is zero for about a third of the designs, as a reaction's yield often is.
    """

    def __init__(self, layout: str, seed: int) -> None:
        self.sizes, n_numeric, self.n_listed = LAYOUTS[layout]
        self.response, rng = RESPONSES[seed % 3], np.random.default_rng([seed, *layout.encode()])
        widths = [*self.sizes, *[_FEATURES] * n_numeric]
        strength = rng.lognormal(0, 0.6, len(widths))
        self._waves = rng.normal(0, 2.5, (len(widths), _FEATURES))
        self._phases = rng.uniform(0, 2 * np.pi, (len(widths), _FEATURES))
        self._main = [s * rng.standard_normal(w) for s, w in zip(strength, widths, strict=True)]
        self._pairs = {
            (i, j): strength[i] * strength[j] * rng.standard_normal((widths[i], widths[j]))
            for i, j in itertools.combinations(range(len(widths)), 2)
        }
        n = self.n_listed or _SAMPLE
        numbers = rng.random((n, n_numeric))
        if layout == "mixtures":
            numbers = rng.dirichlet(np.ones(n_numeric), n)
        codes = rng.integers(self.sizes or 1, size=(n, len(self.sizes)))
        self.designs = np.unique(np.hstack([codes, numbers]), axis=0)
        main, pairs = self._effects(self.designs)
        self._centre, self._spread = main.sum(axis=0).mean(), main.sum(axis=0).std()
        self._interaction = rng.uniform(0.1, 0.8) / pairs.std()
        self._pairs_mean = pairs.mean()

    def _effects(self, X: Array) -> tuple[Array, Array]:
        terms = [np.eye(size)[X[:, j].astype(int)] for j, size in enumerate(self.sizes)]
        for j in range(len(terms), X.shape[1]):
            terms.append(np.cos(X[:, [j]] * self._waves[j] + self._phases[j]) / 2)
        pairs = sum((terms[i] @ W * terms[j]).sum(axis=1) for (i, j), W in self._pairs.items())
        return np.array([T @ w for T, w in zip(terms, self._main, strict=True)]), pairs

    def __call__(self, X: Array) -> Array:
        main, pairs = self._effects(X)
        pairs = self._interaction * (pairs - self._pairs_mean)
        if self.response == "product":
            return expit(1.5 * main + 1).prod(axis=0) * np.exp(0.4 * pairs)
        total = (main.sum(axis=0) - self._centre) / self._spread + pairs
        return total if self.response == "sum" else np.maximum(expit(1.5 * total - 1.5) - 0.1, 0)


def search(problem: Problem, seed: int) -> Array:
    """The responses of a campaign's runs, in order."""
    kinds = [be.Choice(range(size)) for size in problem.sizes]
    inputs = kinds + [be.Real(0, 1)] * (problem.designs.shape[1] - len(kinds))
    listed = problem.designs if problem.n_listed else None
    campaign = be.Campaign(inputs, candidates=listed, maximize=True, rng=seed)
    while len(campaign.runs) < CHECKPOINTS[-1]:
        runs = campaign.ask(BATCH)
        y = problem(np.array([list(run.x.values()) for run in runs], dtype=float))
        campaign.tell_many(zip(runs, y, strict=True))
    return np.array([run.y for run in campaign.runs])


def regrets(layout: str, seed: int) -> Scores:
    problem, rng = Problem(layout, seed), np.random.default_rng(seed)
    y = problem(problem.designs)
    by_chance = np.array([rng.choice(y, CHECKPOINTS[-1], replace=False) for _ in range(200)])
    found = [
        runs[..., :n].max(axis=-1).mean()
        for runs in (search(problem, seed), by_chance)
        for n in CHECKPOINTS
    ]
    # With continuous inputs the optimum is that of a sample, which a search may exceed.
    regret = 100 * np.maximum(y.max() - found, 0) / (y.max() - y.mean())
    return dict(zip(SCORES, regret, strict=True))


SCORES = [f"{method} {n}" for method in ("bayesego", "random") for n in CHECKPOINTS]
CASES = {layout: partial(regrets, layout) for layout in LAYOUTS}
EXPERIMENTS = [Experiment("real/categorical", CASES, range(9))]


def tables(results: Results) -> dict[str, str]:
    rows = []
    for layout, means in results.ours.groupby("case").mean().loc[list(LAYOUTS)].iterrows():
        sizes, n_numeric, n_listed = LAYOUTS[layout]
        cells = [f"{means[f'bayesego {n}']:.1f} ({means[f'random {n}']:.0f})" for n in CHECKPOINTS]
        rows.append([layout, ", ".join(map(str, sizes)), n_numeric, n_listed or "", *cells])
    header = ["Layout", "Values of each choice", "Numeric inputs", "Listed candidates"]
    return {"categorical": results.table(header + [f"After {n}" for n in CHECKPOINTS], rows)}
