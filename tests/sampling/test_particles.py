"""Tempered particles against answers that are known exactly."""

import numpy as np
import pytest
from scipy import stats

from bayesego.sampling import particles
from bayesego.sampling.mixtures import Mixture
from bayesego.sampling.particles import temper

CENTRES, WIDTHS = np.array([[-2.0, 1.0, 0.0], [1.5, -0.5, 1.0]]), np.array([0.05, 0.15])


def two_modes(Z):
    parts = [stats.norm(c, w).logpdf(Z).sum(axis=1) for c, w in zip(CENTRES, WIDTHS, strict=True)]
    return np.logaddexp(*parts)


def errors(n_runs=12):
    """Of the narrow mode's share, the wide one's sd and the evidence, in standard errors."""
    pairs = zip(CENTRES, WIDTHS, strict=True)
    masses = np.array([stats.norm(0, np.hypot(1, w)).pdf(c).prod() for c, w in pairs])
    exact = [masses[0] / masses.sum(), WIDTHS[1] / np.hypot(1, WIDTHS[1]), np.log(masses.sum())]
    found = []
    for seed in range(n_runs):
        run = temper(two_modes, 3, 1500, np.random.default_rng(seed))
        narrow = run.Z[:, 0] < 0
        found.append([narrow.mean(), run.Z[~narrow].std(axis=0).mean(), run.log_evidence])
    se = np.std(found, axis=0, ddof=1) / np.sqrt(n_runs)
    return np.abs(np.mean(found, axis=0) - exact) / se, se


def test_modes_of_unlike_widths_get_their_own_mass():
    scores, se = errors()
    assert (se < [0.02, 0.005, 0.1]).all() and (scores < 4).all()


def test_that_proof_fails_without_the_proposals_density(monkeypatch):
    monkeypatch.setattr(Mixture, "logpdf", lambda self, Z: np.zeros(len(Z)))
    with np.errstate(divide="ignore"):
        assert errors(6)[0].max() > 6


def test_an_impossible_region_is_left_out_of_the_evidence():
    run = temper(lambda Z: np.where(Z[:, 0] > 1, 0.0, -np.inf), 2, 4000, np.random.default_rng(0))
    assert run.Z[:, 0].min() > 1
    assert np.exp(run.log_evidence) == pytest.approx(stats.norm.sf(1), abs=0.025)


def test_resampling_keeps_each_weight():
    counts = np.bincount(
        particles.resample(np.array([0.5, 0, 0.3, 0.2]), 100, np.random.default_rng(0))
    )
    assert counts.tolist() == [50, 0, 30, 20]
