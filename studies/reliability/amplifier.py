"""The yield of the ngspice amplifier, checked by importance sampling on ngspice itself.

    python -m studies.reliability.amplifier

The four parts vary by 3% about a design that settles quickly. A ripple that leaves the 2% band
makes the settling time jump, so the limit state is a cliff.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesego as be
from studies.pages import fill_page

SPEC = Path(__file__).parents[1] / "examples" / "settling" / "spec.toml"
NOMINAL = {"shunt_uH": 1.98, "series_uH": 2.0, "bypass_pF": 0.5, "damping_kOhm": 2.0}
TOLERANCE, LIMIT, CHECKS = 0.03, 18.0, 2000


def main() -> None:
    simulator = be.load_spec(SPEC).simulator
    assert simulator is not None
    parts = {name: stats.lognorm(TOLERANCE, scale=value) for name, value in NOMINAL.items()}
    options = {"response": "settling_ns", "crash_fails": True, "budget": 150, "rng": 0}
    found = be.failure_probability(simulator, parts, above=LIMIT, **options)
    # A little wider than the inputs, about each likeliest failure.
    centres = (np.log(found.regions[list(NOMINAL)] / pd.Series(NOMINAL)) / TOLERANCE).to_numpy()
    rng = np.random.default_rng(0)
    Z = centres[np.arange(CHECKS) % len(centres)] + 1.2 * rng.standard_normal((CHECKS, len(parts)))
    proposed = special.logsumexp(
        [stats.norm(c, 1.2).logpdf(Z).sum(axis=1) for c in centres], axis=0
    )
    weights = len(centres) * np.exp(stats.norm.logpdf(Z).sum(axis=1) - proposed)
    points = (
        pd.Series(NOMINAL) * np.exp(TOLERANCE * pd.DataFrame(Z, columns=list(NOMINAL)))
    ).to_dict("records")
    terms = weights * [simulator(point)["settling_ns"] > LIMIT for point in points]
    text = (
        f"From {found.nfev} runs the probability of settling later than {LIMIT:g} ns is "
        f"{found.probability:.3g} ({found.interval[0]:.3g} to {found.interval[1]:.3g}). Importance "
        f"sampling with {CHECKS:,} runs gives {terms.mean():.3g}, with a standard error of "
        f"{stats.sem(terms) / terms.mean():.0%}."
    )
    print(found, text, sep="\n")
    fill_page("results/reliability.md", {"amplifier": text})


if __name__ == "__main__":
    main()
