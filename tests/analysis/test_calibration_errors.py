"""The dependence among an emulator's errors, and the sampler's path through larger errors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesego as be
from bayesego.analysis.calibration.normal import paddings, whitened
from bayesego.emulator.curves.coupled import Dependence, couple
from bayesego.sampling.particles import anneal

X = be.designs.maximin_lhd(30, 2, rng=0)
SQUARE = [(0, 1)] * 2


def test_the_moments_are_those_of_a_conditioned_normal():
    rng = np.random.default_rng(0)
    Y = rng.normal(size=(50, 1)) * [1, 2, 30] + rng.normal(0, 0.2, (50, 3))
    scores = rng.normal(size=(50, 3)) + rng.normal(size=(50, 1))
    dependence, mean, sd = Dependence.fit(Y, scores, 0.2, 1.0), np.ones(3), np.array([1, 0.1, 5])
    found, slopes = dependence.moments(mean[None], sd[None])
    S, T = np.outer(sd, sd) * (dependence.root @ dependence.root), dependence.thin
    gain = S @ T.T @ np.linalg.inv(T @ S @ T.T + np.eye(len(T)))
    assert_allclose(found[0], mean + gain @ T @ (Y.mean(axis=0) - mean))
    assert_allclose(slopes[0].T @ slopes[0], S - gain @ T @ S, atol=1e-9)


def test_copies_of_an_output_do_not_average_the_emulators_error_away():
    y = X[:, 0] + 0.05 * np.sin(90 * X[:, 1] + 70 * X[:, 0])
    factors = {"u": 1.0, "v": 2.0, "w": -3.0}

    def sd(names):
        Y = pd.DataFrame({name: factors[name] * y for name in factors})
        emulator = be.emulate(X, Y, be.Kriging(trend="linear", noise=False), bounds=SQUARE)
        observed = {"x2": 0.5} | {name: 0.5 * factors[name] for name in names}
        return be.calibrate(emulator, observed, error=1e-3, n_draws=600).draws.x1.std()

    # Independent errors would divide it by the root of 3.
    assert sd(factors) == pytest.approx(sd(["u"]), rel=0.15)


def test_unrelated_outputs_stay_independent():
    Y = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 3)), columns=["u", "v", "w"])
    emulator = be.emulate(X, Y, "kriging", bounds=SQUARE)
    assert couple(emulator.blocks, emulator.y) == emulator.blocks


def test_padding_keeps_the_mass_of_the_region_where_the_emulator_is_precise():
    """Six outputs equal six parameters. The emulator's sd is 0.01, or 0.5 if a seventh is high."""
    size, own = 6, 1e-6 * np.eye(6)

    def covariance(Z):
        return np.where(Z[:, -1] > 0.5, 0.5, 0.01)[:, None, None] ** 2 * np.eye(size)

    def run(seed):
        rng = np.random.default_rng(seed)
        start = rng.standard_normal((400, size + 1))
        path = [*paddings(covariance(start), own), 0.0]

        def ends(Z, leg):
            each = (whitened(covariance(Z) + own + p, Z[:, :size]) for p in path[: leg + 1][-2:])
            logs = [-(scores**2).sum(axis=1) / 2 - log_scale for scores, log_scale in each]
            return np.stack([np.zeros(len(Z)), *logs][-2:])

        found = anneal(ends, len(path), start, rng, 5, 10)
        return np.mean(found.Z[:, -1] < 0.5), found.log_evidence

    masses = special.ndtr([0.5, -0.5]) * (1 + np.array([0.01, 0.5]) ** 2) ** (-size / 2)
    found = np.array([run(seed) for seed in range(6)])
    errors = stats.sem(found)
    assert (errors < [0.03, 0.25]).all()
    exact = masses[0] / masses.sum(), np.log(masses.sum())
    assert (np.abs(found.mean(axis=0) - exact) < 4 * errors).all()
    assert not paddings(np.tile(np.eye(size), (50, 1, 1)), own)
