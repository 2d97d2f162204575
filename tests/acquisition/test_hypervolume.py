import itertools

import numpy as np
import pytest

from bayesego.acquisition import hypervolume as module
from bayesego.acquisition.hypervolume import ExpectedGain, Outcomes, hypervolume, non_dominated


def by_inclusion_exclusion(Y, reference):
    subsets = (s for k in range(len(Y)) for s in itertools.combinations(Y, k + 1))
    return sum(-((-1) ** len(s)) * np.maximum(reference - np.max(s, 0), 0).prod() for s in subsets)


def equally_likely(values):
    """For (objective, draw, candidate) equally likely values."""
    return [Outcomes(v, np.full((len(v), 1), 1 / len(v))) for v in values]


def on_sphere(n, dim, rng):
    Y = np.abs(rng.standard_normal((n, dim)))
    return Y / np.linalg.norm(Y, axis=1, keepdims=True)


@pytest.mark.parametrize("dim", [1, 2, 3, 5, 8])
def test_hypervolume_and_its_expected_gain_with_ties(dim):
    rng = np.random.default_rng(dim)
    Y, reference = (0.9 * rng.random((7, dim))).round(1), np.full(dim, 0.85)
    front, volume = Y[non_dominated(Y)], by_inclusion_exclusion(Y, reference)
    assert hypervolume(Y, reference) == (pytest.approx(volume), True)
    assert hypervolume(front, reference) == (pytest.approx(volume), True)
    assert not any((a <= b).all() for a, b in itertools.permutations(front, 2))
    # With two equally likely values per objective, the expectation is a finite sum.
    values = rng.random((dim, 2, 1)) - 0.3
    outcomes = itertools.product(*values[..., 0])
    gains = [hypervolume(np.vstack([front, y]), reference)[0] - volume for y in outcomes]
    gain = ExpectedGain(Y, reference, equally_likely(values), rng)
    assert gain(equally_likely(values))[0] * gain.ranges.prod() == pytest.approx(np.mean(gains))
    assert np.mean(gains) > 0


def test_a_sampled_hypervolume_says_so_and_is_close(monkeypatch):
    Y, reference = on_sphere(30, 8, np.random.default_rng(0)), np.full(8, 1.1)
    truth, exact = hypervolume(Y, reference)
    assert exact
    monkeypatch.setattr(module, "_VOLUME_PAIRS", 3000)
    assert hypervolume(Y, reference) == (pytest.approx(truth, rel=1e-3), False)


def test_sampled_boxes_give_an_unbiased_gain(monkeypatch):
    rng, reference = np.random.default_rng(0), np.full(5, 1.1)
    front, new = on_sphere(25, 5, rng), 0.9 * on_sphere(3, 5, rng)
    volume = hypervolume(front, reference)[0]
    truth = [hypervolume(np.vstack([front, y]), reference)[0] - volume for y in new]
    monkeypatch.setattr(module, "_GAIN_PAIRS", 80)
    monkeypatch.setattr(module, "_GAIN_BOXES", 25)
    candidates = equally_likely(new.T[:, None])
    gains = [ExpectedGain(front, reference, candidates, rng) for _ in range(40)]
    estimates = np.array([gain(candidates) * gain.ranges.prod() for gain in gains])
    error = estimates.std(axis=0, ddof=1) / np.sqrt(len(gains))
    assert (error > 0).all() and (error < 0.1 * np.array(truth)).all()
    assert (np.abs(estimates.mean(axis=0) - truth) < 4 * error).all()


def test_a_long_front_gains_nothing_from_its_own_points():
    rng = np.random.default_rng(0)
    front = on_sphere(500, 2, rng)
    own = equally_likely(front.T[:, None])
    assert ExpectedGain(front, np.full(2, 1.1), own, rng)(own).max() < 1e-15
