"""Two real searches with a cheap level: porous crystals, and an amplifier in ngspice.

    python -m studies.fidelities.real [--replicates N]

It needs ../shared/data, and ngspice.
"""

import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesego as be
from studies.fidelities.run import DATA
from studies.pages import fill_page, markdown
from studies.replicates import quartiles, replicate

SETTLING = Path(__file__).parents[1] / "examples" / "settling"
HOURS = {"low": 16.6 / 60, "high": 230 / 60}  # the mean times that the data's authors give
STEPS = {"1n": 0.1, "0.005n": 1}


def crystals(seed: int) -> dict[str, float]:
    """The hours until the best of 608 is run at the top level, from 3 runs as published."""
    table = pd.read_csv(DATA / "cofs_two_fidelities.csv")
    X, best = table.iloc[:, :14], table.selectivity_high.max()
    inputs: dict[str, Any] = {name: (X[name].min(), X[name].max()) for name in X}

    def f(point: dict[str, Any]) -> float:
        row = (X - pd.Series(point)[X.columns].astype(float)).abs().sum(axis=1).idxmin()
        return table.loc[row, f"selectivity_{point.get('level', 'high')}"]

    found = {}
    for name, unit in {"both": 1.0, "top": HOURS["high"]}.items():
        levels = {"level": be.Fidelity(HOURS)} if name == "both" else {}
        campaign = be.Campaign(inputs | levels, candidates=X, maximize=True, n_init=3, rng=seed)
        campaign.run(f, max_cost=400 / unit, target=best)
        found[name] = campaign.cost * unit if campaign.best and campaign.best.y >= best else np.inf
    return found


def amplifier(seed: int) -> dict[str, float]:
    """The shortest settling time at the fine time step."""
    with tempfile.TemporaryDirectory() as name:
        folder, circuit = Path(name), (SETTLING / "amplifier.cir").read_text()
        (folder / "amplifier.cir").write_text(circuit.replace("tran 0.1n", "tran {{step}}"))
        levels = ", ".join(f'"{step}" = {cost}' for step, cost in STEPS.items())
        text = (SETTLING / "spec.toml").read_text()
        text = text.replace("[inputs]", f"[inputs]\nstep = {{ fidelity = {{ {levels} }} }}")
        (folder / "spec.toml").write_text(text)
        spec, fine = be.load_spec(folder / "spec.toml"), list(STEPS)[-1]
        simulator, options = spec.simulator, spec.options | {"rng": seed}
        assert simulator is not None
        both = be.Campaign(spec.inputs, **options)
        both.run(simulator, max_cost=20)
        top = be.Campaign({n: i for n, i in spec.inputs.items() if n != "step"}, **options)
        found = {"both": both.best.y}
        for budget in (20, 60):
            top.run(lambda point: simulator(point | {"step": fine}), budget)
            found[f"top {budget}"] = top.best.y
        for step in STEPS:
            started = time.perf_counter()
            for _ in range(5):
                simulator(top.best.x | {"step": step})
            found[step] = time.perf_counter() - started
    return found


def main() -> None:
    warnings.simplefilter("ignore")
    table = replicate(__file__, {"crystals": crystals, "amplifier": amplifier}, 20)
    hours, times = table.loc["crystals"], table.loc["amplifier"]
    rows = [
        [label, len(own), f"{own.mean():.0f}", quartiles(own, ".0f"), f"{own.max():.0f}"]
        for label, own in (("Both levels", hours.both), ("The top alone", hours.top))
    ]
    rough, fine = STEPS
    cells = [quartiles(times[name]) for name in ("both", "top 20", "top 60")]
    cells.append(f"{(times[rough] / times[fine]).median():.2f}")
    header = ["Seeds", "Both levels, cost 20", "The top alone, 20", "and 60", "A cheap run's time"]
    blocks = {
        "crystals": markdown(["Search", "Seeds", "Mean hours", "Median (quartiles)", "Most"], rows),
        "amplifier": markdown(header, [[len(times), *cells]]),
    }
    fill_page("results/fidelities.md", blocks)


if __name__ == "__main__":
    main()
