"""How often does an amplifier built from real parts settle too slowly? Needs ngspice.

    python studies/analysis/tolerances.py PAGE.html [SURROGATE ...]

The nominal design settles in 9.7 ns, but its overshoot is close to the 2% band, past which
the settling time jumps. Surrogates of 60 runs are checked against 2,048 runs of the circuit.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayesego as be
from bayesego._wording import estimate, share
from bayesego.campaign.spec import load_spec

SPEC = Path(__file__).parents[1] / "examples" / "settling" / "spec.toml"
NOMINAL = {"shunt_uH": 2.2, "series_uH": 2.7, "bypass_pF": 0.47, "damping_kOhm": 2.2}
PARTS = {name: stats.norm(value, 0.02 * value) for name, value in NOMINAL.items()}
BOUNDS = {name: (0.94 * value, 1.06 * value) for name, value in NOMINAL.items()}
RESPONSE, LIMIT = "settling_ns", 11.0
N_RUNS, N_CHECKS = 60, 2048


def simulate(designs: np.ndarray) -> pd.DataFrame:
    circuit, runs = load_spec(SPEC).simulator, pd.DataFrame(designs, columns=list(NOMINAL))
    return runs.assign(**{RESPONSE: [circuit(x)[RESPONSE] for x in runs.to_dict("records")]})


def main(page: str, *surrogates: str) -> None:
    low, high = np.transpose(list(BOUNDS.values()))
    runs = simulate(low + (high - low) * be.designs.maximin_lhd(N_RUNS, len(NOMINAL), rng=0))
    fits = {
        name: be.emulate(runs, RESPONSE, name, bounds=BOUNDS, maximize=False)
        for name in surrogates or ("auto", "bart", "gp", "treed_gp", "kriging")
    }
    be.report.analyze(next(iter(fits.values())), PARTS, above=LIMIT).save(page)

    print(f"| | Mean (ns) | Slower than {LIMIT:g} ns |\n|---|---|---|")
    for name, fit in fits.items():
        risk = be.analysis.propagate(fit, PARTS, above=LIMIT, n_points=4096)
        print(f"| {name} | {estimate(*risk.loc['mean'])} | {share(*risk.loc['probability'])} |")
    levels = stats.qmc.Sobol(len(PARTS), rng=1).random(N_CHECKS).T
    built = np.column_stack([part.ppf(p) for part, p in zip(PARTS.values(), levels, strict=True)])
    truth = simulate(built)[RESPONSE]
    print(f"| {N_CHECKS:,} runs of ngspice | {truth.mean():.3g} | {(truth > LIMIT).mean():.1%} |")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
