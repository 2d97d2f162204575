"""What a low-fidelity model saves in a search, and what it adds to a prediction."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayesego as be
from bayesego._types import Array
from studies.experiment import Cases, Experiment, Scores
from studies.fidelities.problems import PAIRS, Pair
from studies.pages import least_in_bold, share
from studies.records import Results

WITHIN = 0.02  # the relative regret to reach; Hartman's second basin is at 3.6%


def inputs_of(pair: Pair, levels: bool = True) -> dict[str, Any]:
    inputs: dict[str, Any] = {f"x{j}": (0.0, 1.0) for j in range(pair.dim)}
    return inputs | ({"level": be.Fidelity({"low": pair.cost, "high": 1})} if levels else {})


def simulate(pair: Pair, point: dict[str, Any]) -> float:
    model = pair.low if point.get("level") == "low" else pair.high
    return model(np.array([point[f"x{j}"] for j in range(pair.dim)]))


def most_cost(pair: Pair) -> float:
    return 20 + 8 * pair.dim


def savings(pair: Pair, seed: int) -> Scores:
    found, target = {}, pair.minimum * (1 - WITHIN)
    for name, levels in {"both": True, "top": False}.items():
        campaign = be.Campaign(inputs_of(pair, levels), rng=seed)
        campaign.run(partial(simulate, pair), max_cost=most_cost(pair), target=target)
        found[name] = campaign.cost if campaign.best and campaign.best.y <= target else np.inf
    return found


def small_search(pair: Pair, seed: int) -> tuple[be.Campaign, float]:
    campaign, max_cost = be.Campaign(inputs_of(pair), rng=seed), 7 + 1.5 * pair.dim
    campaign.run(partial(simulate, pair), max_cost=max_cost)
    return campaign, max_cost


def our_regret(pair: Pair, seed: int) -> Scores:
    return {"ours": small_search(pair, seed)[0].best.y - pair.minimum}


def botorch_regret(pair: Pair, seed: int) -> Scores:
    """At the same cost, and from our initial design."""
    from studies.fidelities.rival import best_within

    campaign, max_cost = small_search(pair, seed)
    first = pd.DataFrame([run.x for run in campaign.runs if run.origin == "design"])
    design = first.assign(level=first.level == "high").to_numpy(float)
    return {"rival": best_within(pair, design, max_cost, seed) - pair.minimum}


def sample(pair: Pair, seed: int) -> tuple[Array, Array, Array]:
    """Low-fidelity, high-fidelity and test points. The first hold the second, as MFK needs."""
    rng = np.random.default_rng(seed)
    high = be.designs.maximin_lhd(9 + 3 * pair.dim, pair.dim, rng=rng)
    low = np.vstack([be.designs.maximin_lhd(25 + 10 * pair.dim, pair.dim, rng=rng), high])
    return low, high, rng.random((1000, pair.dim))


def rmse(pair: Pair, new: Array, mean: Array) -> float:
    truth = np.array([*map(pair.high, new)])
    return np.sqrt(np.mean((mean - truth) ** 2)) / truth.std()


def our_error(pair: Pair, seed: int) -> Scores:
    (low, high, new), names = sample(pair, seed), list(inputs_of(pair, False))
    runs = pd.DataFrame(np.vstack([low, high]), columns=names).assign(
        level=["low"] * len(low) + ["high"] * len(high),
        y=[*map(pair.low, low), *map(pair.high, high)],
    )
    emulator = be.emulate(runs, "y", bounds=inputs_of(pair), rng=seed)
    return {"ours": rmse(pair, new, emulator.predict(pd.DataFrame(new, columns=names))["mean"])}


def mfk_error(pair: Pair, seed: int) -> Scores:
    from smt.applications.mfk import MFK

    low, high, new = sample(pair, seed)
    peer = MFK(theta0=[1.0] * pair.dim, print_global=False)
    peer.set_training_values(low, np.array([*map(pair.low, low)]), name=0)
    peer.set_training_values(high, np.array([*map(pair.high, high)]))
    peer.train()
    return {"rival": rmse(pair, new, peer.predict_values(new)[:, 0])}


def cases(f: Callable[[Pair, int], Scores]) -> Cases:
    return {name: partial(f, pair) for name, pair in PAIRS.items()}


EXPERIMENTS = [
    Experiment("fidelities/savings", cases(savings), range(10)),
    Experiment("fidelities/regret", cases(our_regret), range(10), cases(botorch_regret)),
    Experiment("fidelities/error", cases(our_error), range(10), cases(mfk_error)),
]


def against(results: Results, rival: str) -> str:
    rows = []
    for name in PAIRS:
        own = results.paired.loc[name, ["ours", "rival"]].clip(1e-6)
        counts = [share(own.ours < own.rival), share(own.ours > own.rival)]
        rows.append([name, *least_in_bold(own.median()), *counts])
    return results.table(["Problem", "bayesego", rival, "Ours is lower in", "Higher in"], rows)


def tables(saved: Results, regret: Results, error: Results) -> dict[str, str]:
    rows = []
    for name, pair in PAIRS.items():
        costs = saved.ours.loc[name]
        means = costs.clip(upper=most_cost(pair)).mean()
        cells = [f"{means[k]:.1f} ({share(np.isfinite(costs[k]))})" for k in ("both", "top")]
        rows.append([name, *cells, f"{means.both / means.top:.2f}"])
    return {
        "savings": saved.table(
            ["Problem", "Both fidelities", "High fidelity alone", "Ratio"], rows
        ),
        "regret": against(regret, "BoTorch"),
        "error": against(error, "SMT's MFK"),
    }
