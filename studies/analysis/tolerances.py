"""How often an amplifier built from real parts settles too slowly, by emulation and by ngspice.

The nominal design's overshoot is close to the 2% band, beyond which the settling time jumps.
"""

from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import stats

import bayesego as be
from bayesego._types import Array
from bayesego._wording import estimate, share
from studies.experiment import ROOT, Experiment, Scores
from studies.records import Results

SPEC = ROOT / "studies" / "examples" / "settling" / "spec.toml"
NOMINAL = {"shunt_uH": 2.2, "series_uH": 2.7, "bypass_pF": 0.47, "damping_kOhm": 2.2}
PARTS = {name: stats.norm(value, 0.02 * value) for name, value in NOMINAL.items()}
BOUNDS = {name: (0.94 * value, 1.06 * value) for name, value in NOMINAL.items()}
RESPONSE, LIMIT = "settling_ns", 11.0
N_RUNS, N_CHECKS = 60, 2048


def simulate(designs: Array) -> pd.DataFrame:
    circuit, runs = be.load_spec(SPEC).simulator, pd.DataFrame(designs, columns=list(NOMINAL))
    return runs.assign(**{RESPONSE: [circuit(x)[RESPONSE] for x in runs.to_dict("records")]})


@cache
def design(seed: int) -> pd.DataFrame:
    low, high = np.transpose(list(BOUNDS.values()))
    return simulate(low + (high - low) * be.designs.maximin_lhd(N_RUNS, len(NOMINAL), rng=seed))


def fit(surrogate: str, seed: int) -> be.Emulator:
    return be.emulate(design(seed), RESPONSE, surrogate, bounds=BOUNDS, maximize=False)


def emulated(surrogate: str, seed: int) -> Scores:
    risk = be.analysis.propagate(fit(surrogate, seed), PARTS, above=LIMIT, n_points=4096)
    return {key: risk.loc[key] for key in ("mean", "probability")}


def simulated(seed: int) -> Scores:
    levels = stats.qmc.Sobol(len(PARTS), rng=seed + 1).random(N_CHECKS).T
    built = np.column_stack([part.ppf(p) for part, p in zip(PARTS.values(), levels, strict=True)])
    truth = simulate(built)[RESPONSE]
    return {"mean": truth.mean(), "probability": (truth > LIMIT).mean()}


CASES = {name: partial(emulated, name) for name in ("auto", "bart", "gp", "treed_gp", "kriging")}
EXPERIMENTS = [
    Experiment("analysis/tolerances", CASES, range(1), {"ngspice": simulated}, ["ngspice"])
]


def tables(results: Results) -> dict[str, str]:
    found, truth = results.ours.droplevel("seed").loc[list(CASES)], results.rivals.iloc[0]
    rows = [
        [f"`{k}`", estimate(*own["mean"]), share(*own.probability)] for k, own in found.iterrows()
    ]
    rows.append(
        [f"{N_CHECKS:,} runs of ngspice", f"{truth['mean']:.3g}", f"{truth.probability:.1%}"]
    )
    header = ["Surrogate", "Mean settling time, ns", f"Slower than {LIMIT:g} ns"]
    return {"tolerances": results.table(header, rows)}
