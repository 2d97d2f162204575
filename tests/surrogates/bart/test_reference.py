"""Agreement with the R packages dbarts and BayesTree at the paper's settings."""

import json

import numpy as np
import pytest

import bayesego as be

pytestmark = pytest.mark.proof

N_CHAINS = 16  # as in the reference, so that both have the same Monte Carlo error


@pytest.mark.parametrize(
    ("problem", "package", "factor"),
    [
        ("gramacy_lee", "BayesTree", 0.001),
        ("ronkkonen", "dbarts", 1.0),
        pytest.param("gramacy_lee", "dbarts", 1.0, marks=pytest.mark.slow),
        pytest.param("ronkkonen", "BayesTree", 0.001, marks=pytest.mark.slow),
    ],
)
def test_means_spreads_and_improvement(shared, problem, package, factor):
    record = json.loads(shared(f"reference/bart_{problem}.json").read_text())
    theirs = {name: np.array(values) for name, values in record[package].items()}
    model = be.BART(small_node_factor=factor, n_chains=N_CHAINS, effort="quick")
    fit = model.fit(record["X"], record["y"], rng=0)
    by_chain = fit.draws(record["X_new"]).reshape(N_CHAINS, 200, -1)
    gains = np.maximum(min(record["y"]) - by_chain, 0).mean(axis=1)

    found = {
        "mean": (fit.mean(record["X_new"]), by_chain.mean(axis=1)),
        "sd": (fit.sd(record["X_new"]), by_chain.std(axis=1)),
        "ei": (be.expected_improvement(fit, record["X_new"]), gains),
    }
    for name, (ours, each_chain) in found.items():
        error = np.sqrt(2 / N_CHAINS) * each_chain.std(axis=0, ddof=1)
        # An improvement that few draws show has no usable standard error.
        usable = (gains > 0).all(axis=0) if name == "ei" else np.full(len(ours), True)
        scores = (ours - theirs[name])[usable] / error[usable]
        assert len(scores) >= 3
        assert np.median(error / theirs["sd"]) < 0.06
        assert np.sqrt(np.mean(scores**2)) < 1.6, name
        assert np.abs(ours - theirs[name])[~usable].max(initial=0) < 0.01 * theirs["sd"].mean()
    assert np.median(fit.parameters()["sigma"]) == pytest.approx(theirs["sigma_median"], rel=0.05)
