"""An emulator inside a PyMC model: each batch has a parameter of its own, from one population.

Unlike the other files here it defines no surrogate. Run it, or copy `batches_model`.
"""

import numpy as np
import pandas as pd
import pymc as pm

import bayesego as be
from bayesego.integrations.pymc import predict


def batches_model(emulator: be.Emulator, field: pd.DataFrame, error: float) -> pm.Model:
    """`field` has a `batch`, a `load` and the measured `strain` in each row."""
    batch, names = pd.factorize(field.batch)
    with pm.Model(coords={"batch": names}) as model:
        typical = pm.Normal("typical", 2.0, 0.4)
        spread = pm.HalfNormal("spread", 0.3)
        stiffness = pm.Normal("stiffness", typical, spread, dims="batch")
        inputs = {"load": field.load, "stiffness": stiffness[batch]}
        mean, sd = predict(emulator, inputs, n_draws=8)  # quicker than all the draws
        pm.Normal("strain", mean, pm.math.sqrt(sd**2 + error**2), observed=field.strain)
    return model


def simulator(load: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
    return load / stiffness + 0.3 * (load / stiffness) ** 3


def example() -> tuple[pm.Model, np.ndarray]:
    """A model of made-up measurements, and the true stiffness of each batch."""
    rng = np.random.default_rng(0)
    runs = pd.DataFrame(
        be.designs.maximin_lhd(25, 2, rng=0) * 2 + [0, 1], columns=["load", "stiffness"]
    )
    emulator = be.emulate(runs.assign(strain=simulator(runs.load, runs.stiffness)), "strain")
    truth = rng.normal(2.0, 0.2, 4)
    field = pd.DataFrame({"batch": np.arange(4).repeat(3), "load": [0.6, 1.2, 1.8] * 4})
    field["strain"] = rng.normal(simulator(field.load, truth[field.batch]), 0.02)
    return batches_model(emulator, field, 0.02), truth


if __name__ == "__main__":
    model, truth = example()
    draws = pm.sample(300, tune=300, chains=2, random_seed=0, model=model)
    print(draws.posterior["stiffness"].mean(["chain", "draw"]).to_numpy(), "against", truth)
