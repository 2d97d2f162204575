"""What each heuristic of the default's burn-in buys: `python -m studies.default.heuristics`.

Each is switched off in turn, on rotated, unequally scaled and warped variants of random responses,
and with inactive inputs. A replicate is one variant of every response.
"""

import os
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from unittest.mock import patch

import numpy as np

import bayesego as be
from bayesego.surrogates import auto
from bayesego.surrogates.adaptive import schedule, search, starts, surrogate, unseen, weights
from studies.default.responses import GUIDING, Family, make_case, scores
from studies.replicates import fill_table, replicate

VARIANTS = ("rotated", "scaled", "warped", "inactive inputs")
Switch = Callable[[], AbstractContextManager]


def setting(module: object, name: str, value: object) -> Switch:
    return partial(patch.object, module, name, value)


def without_hop(hop: search.Hop) -> Switch:
    return setting(search, "HOPS", tuple(other for other in search.HOPS if other is not hop))


def fit_score(family: Family, variant: str, seed: int, n_runs: int | None) -> float:
    case = make_case(family, variant, seed, n_runs)
    rows = slice(n_runs or 90)
    bounds = [(0, 1)] * case.X.shape[1]
    model = be.Auto(without="boxes")
    return scores(model.fit(case.X[rows], case.y[rows], bounds=bounds, rng=seed), case)["crps"]


def warm_score(family: Family, variant: str, seed: int, n_runs: int) -> float:
    """After a warm start for every second run from the tenth on."""
    case, fit = make_case(family, variant, seed, n_runs), None
    model, bounds = be.Auto(effort="quick").simplified(), [(0, 1)] * case.X.shape[1]
    for n in range(10, n_runs + 1, 2):
        fit = model.fit(case.X[:n], case.y[:n], bounds=bounds, rng=[seed, n], warm_start=fit)
    return scores(fit, case)["crps"]


def terraced(family: Family) -> Family:
    """The response with its middle third flattened, so that many runs tie."""

    def flattened(rng: np.random.Generator) -> tuple[Callable, int]:
        function, dim = family(rng)
        low, high = np.quantile(function(rng.random((300, dim))), [1 / 3, 2 / 3])
        return lambda U: function(U) - np.clip(function(U), low, high), dim

    return flattened


def _named(*names: str) -> dict[str, Family]:
    return {name: GUIDING[name] for name in names}


_JUMPS = _named("flat jump", "curved jump", "cliff")
_TERRACES = {name: terraced(GUIDING[name]) for name in ("smooth process", "network", "branin")}
# The responses, how each is scored, its runs, and the heuristics that are tried there.
SUITES = {
    "Up to 90 runs": (
        GUIDING,
        fit_score,
        None,
        {
            "Metropolis moves before the first climb": setting(starts, "_ANNEALING", 0),
            "Pursuit of steps": setting(search, "PURSUED", ("ridges",)),
            "Pursuit of curved steps": setting(search, "_CURVED", 0.0),
            "Pursuit of ridges": setting(search, "PURSUED", ("steps",)),
            "Repeating a search that gains much": setting(starts, "_MOST_REPEATS", 1),
            **{f"The hop `{hop.__name__}`": without_hop(hop) for hop in search.HOPS},
            "Weighting by left-out runs": setting(weights, "_OF_SCORE", 0.0),
            "Weighting by mass": setting(weights, "_OF_MASS", 0.0),
        },
    ),
    "Hills and wells": (
        {f"hill {k}": GUIDING["hill"] for k in range(12)},
        fit_score,
        30,
        {"No ridges or patches on an asymptote": setting(surrogate, "asymptotes", lambda *_: [])},
    ),
    "Plateaus": (
        _TERRACES,
        fit_score,
        70,
        {"A least weight for the rough part": setting(auto, "_PLATEAU_PRIORS", {})},
    ),
    "Jumps, 600 runs, of which the chain sees 300": (
        _JUMPS,
        fit_score,
        600,
        {
            "Placing steps after the runs are doubled": setting(
                starts, "placed_steps", lambda chain, _: chain.theta
            ),
            "Choosing starts by unseen runs": setting(starts, "held_out_score", lambda *_: 0.0),
            "Showing the chain the runs beside a step": setting(
                surrogate, "mend_steps", lambda chain, _: chain
            ),
            "A nugget for misplaced runs": setting(unseen, "_SURPRISE", np.inf),
        },
    ),
    "Warm starts, to 50 runs": (
        dict(list(GUIDING.items())[::2]),
        warm_score,
        50,
        {"Restarts": setting(starts, "_RESTARTED", 0.0)},
    ),
}


def run(suite: str, switch: Switch, seed: int) -> dict[str, float]:
    families, score, n_runs, _ = SUITES[suite]
    plan = schedule.cold_schedule

    def small_plan(*arguments: object) -> schedule.Schedule:
        """Added starts would hide what a heuristic buys, and cost twice the time."""
        usual = plan(*arguments)
        return usual._replace(most_starts=usual.n_starts, most_sites=300)

    with switch(), patch("bayesego.surrogates.adaptive.settings.cold_schedule", small_plan):
        return {
            name: score(family, VARIANTS[(seed + k) % 4], 10_000 + 100 * seed + k, n_runs)
            for k, (name, family) in enumerate(families.items())
        }


def main() -> None:
    warnings.simplefilter("ignore")
    cases = {
        f"{suite}: {name}": partial(run, suite, switch)
        for suite, (*_, switches) in SUITES.items()
        for name, switch in {"all": nullcontext, **switches}.items()
    }
    with patch.object(os, "sched_getaffinity", lambda _: {0}, create=True):
        table = replicate(__file__, cases, 1)
    rows = []
    for suite, (*_, switches) in SUITES.items():
        for name in switches:
            ratios = (table.loc[f"{suite}: {name}"] / table.loc[f"{suite}: all"]).stack().dropna()
            logs = np.log(ratios.clip(0.1, 10))
            change = f"{np.exp(logs.mean()):.2f} ± {logs.sem():.2f}"
            counts = f"{(ratios > 2).sum()} and {(ratios < 0.5).sum()}"
            rows.append([name, suite, len(logs), change, counts])
    header = ["Heuristic", "Tried on", "Cases", "CRPS without it", "Doubled and halved"]
    fill_table(__file__, header, rows)


if __name__ == "__main__":
    main()
