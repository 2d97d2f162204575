"""What a cheap level saves in a search, and adds to a prediction.

    python -m studies.fidelities.run [--replicates N]

It needs smt, botorch, and ../shared/data.
"""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesego as be
from bayesego.designs.hypercubes import maximin_lhd
from studies.fidelities.problems import PAIRS, Pair
from studies.pages import fill_page, markdown
from studies.replicates import replicate

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
WITHIN = 0.02  # the regret to reach, over the minimum's size; Hartman's second basin is at 3.6%


def inputs_of(pair: Pair, levels: bool) -> dict[str, Any]:
    inputs: dict[str, Any] = {f"x{j}": (0.0, 1.0) for j in range(pair.dim)}
    return inputs | ({"level": be.Fidelity({"low": pair.cost, "high": 1})} if levels else {})


def simulate(pair: Pair, point: dict[str, Any]) -> float:
    model = pair.low if point.get("level") == "low" else pair.high
    return model(np.array([point[f"x{j}"] for j in range(pair.dim)]))


def contest(pair: Pair, seed: int) -> dict[str, float]:
    """Regrets at equal cost, from our first design."""
    from studies.fidelities.rival import best_within

    campaign, max_cost = be.Campaign(inputs_of(pair, True), rng=seed), 7 + 1.5 * pair.dim
    campaign.run(partial(simulate, pair), max_cost=max_cost)
    first = pd.DataFrame([run.x for run in campaign.runs if run.origin == "design"])
    design = first.assign(level=first.level == "high").to_numpy(float)
    rival = best_within(pair, design, max_cost, seed)
    return {"ours": campaign.best.y - pair.minimum, "BoTorch": rival - pair.minimum}


def most_cost(pair: Pair) -> float:
    return 20 + 8 * pair.dim


def search(pair: Pair, seed: int) -> dict[str, float]:
    found, target = {}, pair.minimum * (1 - WITHIN)
    for name, levels in {"both": True, "top": False}.items():
        campaign = be.Campaign(inputs_of(pair, levels), rng=seed)
        campaign.run(partial(simulate, pair), max_cost=most_cost(pair), target=target)
        found[name] = campaign.cost if campaign.best and campaign.best.y <= target else np.inf
    return found


def prediction(pair: Pair, seed: int) -> dict[str, float]:
    """The dear runs are among the cheap ones, as MFK needs."""
    from smt.applications.mfk import MFK

    rng, names = np.random.default_rng(seed), list(inputs_of(pair, False))
    dear = maximin_lhd(9 + 3 * pair.dim, pair.dim, rng=rng)
    cheap = np.vstack([maximin_lhd(25 + 10 * pair.dim, pair.dim, rng=rng), dear])
    new = rng.random((1000, pair.dim))
    low, high = np.array([*map(pair.low, cheap)]), np.array([*map(pair.high, dear)])
    runs = pd.DataFrame(np.vstack([cheap, dear]), columns=names)
    runs = runs.assign(level=["low"] * len(low) + ["high"] * len(high), y=[*low, *high])
    own = be.emulate(runs, "y", bounds=inputs_of(pair, True), rng=seed)
    peer = MFK(theta0=[1.0] * pair.dim, print_global=False)
    peer.set_training_values(cheap, low, name=0)
    peer.set_training_values(dear, high)
    peer.train()
    means = {"ours": own.predict(pd.DataFrame(new, columns=names))["mean"]}
    means["MFK"], truth = peer.predict_values(new)[:, 0], np.array([*map(pair.high, new)])
    return {k: np.sqrt(np.mean((mean - truth) ** 2)) / truth.std() for k, mean in means.items()}


def matter_power(seed: int) -> dict[str, float]:
    if seed:
        return {}
    table = pd.read_csv(DATA / "matter_power_two_fidelities.csv")
    runs, new = (table[table.set == part].drop(columns="set") for part in ("train", "test"))
    levels = {"fidelity": be.Fidelity({"low": 1, "high": 64})}
    emulator = be.emulate(runs, "logP*", bounds=levels, rng=seed)
    mean = emulator.predict(new.iloc[:, :6])["mean"].to_numpy().reshape(len(new), -1)
    return {"ours": np.abs(10 ** (mean - new.iloc[:, 6:].to_numpy()) - 1).mean()}


def main() -> None:
    warnings.simplefilter("ignore")
    cases = {
        f"{name}/{f.__name__}": partial(f, pair)
        for name, pair in PAIRS.items()
        for f in (search, prediction, contest)
    }
    table, rows = replicate(__file__, {"matter": matter_power, **cases}, 20), []
    for name, pair in PAIRS.items():
        costs, errors = table.loc[f"{name}/search"], table.loc[f"{name}/prediction"]
        spent = costs.clip(upper=most_cost(pair)).mean()
        cells = [f"{spent[k]:.3g}, by {np.isfinite(costs[k]).sum()}" for k in ("both", "top")]
        cells.append(f"{spent.both / spent.top:.2f}")
        rows.append(
            [name, len(costs), *cells, *(f"{errors[k].median():.2g}" for k in ("ours", "MFK"))]
        )
    header = ["Problem", "Seeds", "Cost with both levels", "With the top alone", "Ratio"]
    header += ["RMSE", "MFK's"]
    matter = f"The mean error is {table.loc['matter'].ours.mean():.1%}."
    rival = []
    for name in (name for name in PAIRS if f"{name}/contest" in table.index):
        regrets = table.loc[f"{name}/contest"][["ours", "BoTorch"]].clip(1e-6)
        wins = (regrets.ours < regrets.BoTorch).sum(), (regrets.ours > regrets.BoTorch).sum()
        rival.append([name, len(regrets), *map("{:.2g}".format, regrets.median()), *wins])
    labels = ["Problem", "Seeds", "Our regret", "BoTorch's", "Ours is lower in", "Higher in"]
    against = markdown(labels, rival)
    fill_page(
        "results/fidelities.md",
        {"rival": against, "pairs": markdown(header, rows), "matter": matter},
    )


if __name__ == "__main__":
    main()
