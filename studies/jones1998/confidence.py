"""How often a campaign that stops at 90% confidence is right, on the problems of Table 1.

    python -m studies.jones1998.confidence [--replicates N]

The amount is 1% of the minimum, and the first designs and transforms are the paper's.
"""

import tomllib
import warnings
from functools import partial
from pathlib import Path

import bayesego as be
from studies.jones1998.rules import Transformed
from studies.pages import fill_page, markdown
from studies.replicates import replicate

PROBLEMS = tomllib.loads(Path(__file__).with_name("study.toml").read_text())["problems"]
NAMES = ("branin", "goldstein_price", "hartman3", "hartman6")
# Each surrogate gets every so many seeds.
SURROGATES = {"auto": 1, "kriging": 1, "gp": 4, "treed_gp": 4, "bart": 20}


def stop(name: str, surrogate: str, seed: int) -> dict[str, float]:
    if seed % SURROGATES[surrogate]:
        return {}
    table = PROBLEMS[name]
    f = Transformed(None, name) if "factory" in table else be.problems.get(name)
    options = {key: table[key] for key in ("n_init", "budget")}
    within = table["target_regret"]
    result = be.minimize(f, f.bounds, surrogate=surrogate, within=within, rng=seed, **options)
    stopped = "probability" in result.message
    return {
        "stopped": float(stopped),
        "right": float(stopped and result.fun - f.minimum <= within),
        "runs": result.nfev,
    }


def main() -> None:
    warnings.simplefilter("ignore")
    cases = {f"{s}/{name}": partial(stop, name, s) for s in SURROGATES for name in NAMES}
    table, rows = replicate(__file__, cases, 20), []
    for surrogate in SURROGATES:
        cells, parts = [], [table.loc[f"{surrogate}/{name}"] for name in NAMES]
        for own in parts:
            runs = own.runs[own.stopped > 0]
            told = f"{own.right.sum():.0f} of {len(runs)}, at {runs.median():.0f} runs"
            cells.append(told if len(runs) else "none stopped")
        right, stopped = (sum(own[key].sum() for own in parts) for key in ("right", "stopped"))
        share = f"{right / stopped:.0%}" if stopped else ""
        rows.append([f"`{surrogate}`", len(parts[0]), *cells, share])
    header = ["Surrogate", "Seeds", *(PROBLEMS[name]["label"] for name in NAMES), "Right"]
    fill_page("results/published.md", {"confidence": markdown(header, rows)})


if __name__ == "__main__":
    main()
