"""The constrained problem of Gramacy et al. (2016): python -m studies.campaigns.limits"""

from functools import partial

import numpy as np

import bayesego as be
from studies.replicates import fill_table, quartiles, replicate

MINIMUM = 0.599788
SURROGATES = ("auto", "gp", "bart")


def f(x: np.ndarray) -> dict[str, float]:
    a, b = x
    wave = 1.5 - a - 2 * b - 0.5 * np.sin(2 * np.pi * (a**2 - 2 * b))
    return {"y": a + b, "wave": wave, "radius": a**2 + b**2}


def regret(surrogate: str, seed: int) -> dict[str, float]:
    limits = {"wave": (None, 0), "radius": (None, 1.5)}
    result = be.minimize(f, [(0, 1)] * 2, budget=40, limits=limits, surrogate=surrogate, rng=seed)
    return {"regret": result.fun - MINIMUM}


if __name__ == "__main__":
    results = replicate(__file__, {name: partial(regret, name) for name in SURROGATES}, 10)
    rows = [[f"`{name}`", quartiles(results.loc[name].regret, ".1g")] for name in SURROGATES]
    fill_table(__file__, ["Surrogate", "Regret after 40 runs"], rows)
