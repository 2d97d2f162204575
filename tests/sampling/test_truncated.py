import numpy as np
import pytest
from scipy import special

from bayesego.sampling.truncated import log_probability_of_box, truncated_normal

MEAN, LOW, HIGH = np.array([0.2, -0.3, 0.0]), np.array([0.5, -np.inf, -1]), np.array([np.inf, 1, 2])
ROOT = np.linalg.cholesky([[1, 0.9, 0.3], [0.9, 1, 0.2], [0.3, 0.2, 2]])


def test_the_chain_and_the_probability_agree_with_rejection_sampling():
    rng = np.random.default_rng(0)
    free = MEAN + rng.standard_normal((400_000, 3)) @ ROOT.T
    kept = free[((free > LOW) & (free < HIGH)).all(axis=1)]
    chain = truncated_normal(MEAN, ROOT, LOW, HIGH, np.array([0.5, 1.0, 0.0]), 2000, rng)
    for power in (1, 2):
        batches = (chain**power).reshape(40, -1, 3).mean(axis=1)
        error = batches.std(axis=0, ddof=1) / np.sqrt(40)
        assert (error < 0.04).all()
        assert (np.abs(batches.mean(axis=0) - (kept**power).mean(axis=0)) < 4 * error).all()
    estimates = np.exp([log_probability_of_box(MEAN, ROOT, LOW, HIGH, rng) for _ in range(20)])
    assert estimates.mean() == pytest.approx(len(kept) / len(free), rel=0.03)


def test_a_probability_far_out_in_either_tail_keeps_its_digits():
    low, high = np.array([50, -np.inf]), np.array([np.inf, -60])
    found = log_probability_of_box(np.zeros(2), np.eye(2), low, high, np.random.default_rng(0))
    assert found == pytest.approx(special.log_ndtr([-50, -60]).sum())
