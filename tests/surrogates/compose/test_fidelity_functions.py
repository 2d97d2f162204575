import numpy as np
import pandas as pd

import bayesego as be


def test_whole_functions_have_the_posteriors_spread_at_every_level():
    rng = np.random.default_rng(0)
    runs = pd.DataFrame(rng.random((34, 2)), columns=["a", "b"])
    runs["mesh"], y = ["low"] * 26 + ["high"] * 8, np.sin(6 * runs.a) + runs.b**2
    runs["y"] = y.where(runs.mesh == "high", 0.7 * y + runs.a)
    model = be.Auto(effort="quick", n_draws=8, n_burn=30, thin=1)
    levels = {"mesh": be.Fidelity({"low": 0.1, "high": 1})}
    posterior = be.emulate(runs, "y", model, bounds=levels).posterior
    new = pd.DataFrame(rng.random((40, 2)), columns=["a", "b"]).assign(mesh=["low", "high"] * 20)
    ratio = posterior.functions(400, rng=0)(new).std(axis=0) / posterior.sd(new)
    assert ratio.min() > 0.7 and ratio.max() < 1.3
