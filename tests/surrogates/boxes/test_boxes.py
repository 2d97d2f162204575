"""Sums of boxes: their sampler against an independent answer, and the fits that get them."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, special, stats

import bayesego as be
from bayesego.surrogates.adaptive import settings
from bayesego.surrogates.adaptive.chain import Chain
from bayesego.surrogates.adaptive.likelihood import make_runs
from bayesego.surrogates.adaptive.prior import build_prior
from bayesego.surrogates.boxes import faces, surrogate
from bayesego.surrogates.boxes.chain import BoxSampler
from bayesego.surrogates.boxes.shapes import ABSENT, Boxes
from bayesego.surrogates.relevance import surfaces
from tests.surrogates.adaptive import dense

N_SLOTS, N_BOXES = 3, 2
MODEL = be.SumOfBoxes(n_burn=20, n_draws=8, thin=1)
U, NEW = be.designs.random_lhd(150, 2, rng=0), np.random.default_rng(0).random((500, 2))


def prior_boxes(count, rng):
    """Normals and offsets in two inputs, as `faces` describes their prior."""
    k, shape = np.arange(N_SLOTS + 1), (count, N_BOXES, N_SLOTS)
    odds = special.comb(N_SLOTS, k) * faces.FIRST_ODDS * faces.FURTHER_ODDS ** (k - 1.0)
    odds[0] = 1.0
    n_faces = rng.choice(k, size=(count, N_BOXES, 1), p=odds / odds.sum())
    turns = np.where(
        rng.random(shape) < faces.SLANTED, rng.random(shape), rng.integers(4, size=shape) / 4
    )
    normals = np.stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], axis=-1).round(12)
    offsets = rng.uniform(-0.5, 0.5, shape) * np.abs(normals).sum(axis=-1)
    return normals, np.where(np.arange(N_SLOTS) < n_faces, offsets, ABSENT)


def members(normals, offsets, X):
    above = (normals @ X.T > offsets[..., None]).all(axis=-2)
    return above & np.isfinite(offsets).any(axis=-1)[..., None]


def shape_statistics(normals, offsets, X):
    on, slanted = np.isfinite(offsets), np.count_nonzero(normals, axis=-1) > 1
    counts = [on.any(axis=2).sum(axis=1), on.sum(axis=(1, 2)), (on & slanted).sum(axis=(1, 2))]
    return np.column_stack([*counts, members(normals, offsets, X).sum(axis=1)])


def integrated(held, K, u):
    """By quadrature over ln sigma^2: the evidence, and the means of that and of the boxes' sum."""
    contrasts, logs = linalg.null_space(np.ones((1, len(u)))).T, np.linspace(-14, 3, 120)
    of_boxes, z = faces.HEIGHT_SD**2 * held.T @ held, contrasts @ u
    covariances = contrasts @ (np.exp(logs)[:, None, None] * K + of_boxes) @ contrasts.T
    solved = np.linalg.solve(covariances, z)
    weights = np.exp(-0.5 * (np.linalg.slogdet(covariances)[1] + solved @ z))
    values = np.column_stack([logs, solved @ contrasts @ of_boxes])
    return [weights.sum(), *(weights @ values / weights.sum())]


@pytest.mark.parametrize("n_held", [2, 17, 68])
def test_a_boxs_gain_is_the_ratio_of_two_normal_densities(n_held):
    rng, n, variance = np.random.default_rng(n_held), 70, 0.5
    root, r = rng.standard_normal((n, 2 * n)), rng.standard_normal(n)
    K, rows = root @ root.T / n, rng.permutation(n)[:n_held]
    precision, held = np.linalg.inv(K), np.isin(np.arange(n), rows)
    with_box = variance * K + faces.HEIGHT_SD**2 * np.outer(held, held)
    logs = [stats.multivariate_normal.logpdf(r, cov=cov) for cov in (with_box, variance * K)]
    evidence = faces.Evidence(np.zeros((n, 1)), precision, precision @ r, variance)
    assert_allclose(evidence.log_gain(rows), logs[0] - logs[1], atol=1e-9)


@pytest.mark.parametrize("n_sweeps", [2400, pytest.param(30_000, marks=pytest.mark.slow)])
@pytest.mark.proof
def test_the_sampler_agrees_with_importance_sampling_from_the_prior(n_sweeps, monkeypatch):
    monkeypatch.setattr(faces, "FIRST_ODDS", 0.3)
    monkeypatch.setattr(faces, "FURTHER_ODDS", 0.4)
    rng = np.random.default_rng(0)
    X = rng.random((7, 2))
    u = 0.5 * (X[:, 0] > 0.6) + 0.4 * (X[:, 1] > 0.6) + 0.06 * rng.standard_normal(7)
    runs = make_runs(X, u)._replace(jitter=0.3)
    model = Chain.start(build_prior(2, False, ("warp",)), runs, rng).model()
    points = np.vstack([runs.X, [[0.45, 0.45], [-0.45, 0.0], [0.1, -0.2]]])

    normals, offsets = prior_boxes(20 * n_sweeps + 100_000, rng)
    held = members(normals, offsets, runs.X)
    sizes, is_box = held.sum(axis=2), np.isfinite(offsets).any(axis=2)
    allowed = (~is_box | ((sizes >= 2) & (sizes <= 5))).all(axis=1)
    patterns, which = np.unique(held[allowed].reshape(-1, 14), axis=0, return_inverse=True)
    K = dense.noisy_covariance(model, runs)
    known = np.array([integrated(1.0 * p.reshape(2, 7), K, runs.u) for p in patterns])[
        which.ravel()
    ]
    values = np.hstack([shape_statistics(normals[allowed], offsets[allowed], points), known[:, 1:]])
    weights = known[:, 0] / known[:, 0].sum()
    exact = weights @ values
    exact_error = np.sqrt(weights**2 @ (values - exact) ** 2)

    boxes = Boxes(np.zeros((2, N_SLOTS, 2)), np.full((2, N_SLOTS), ABSENT), np.zeros(2))
    sampler, rows = BoxSampler(runs, boxes, model, rng), []
    for _ in range(n_sweeps):
        sampler.sweep()
        sampler.draw_sigma()
        shape = shape_statistics(boxes.normals[None], boxes.offsets[None], points)[0]
        rows.append([*shape, np.log(sampler.variance), *boxes.at(runs.X)])
    batches = np.reshape(rows, (30, -1, len(exact))).mean(axis=1)
    error = np.hypot(batches.std(axis=0, ddof=1) / np.sqrt(30), exact_error)
    assert (error / np.std(rows, axis=0)).max() < 0.08  # a noisy chain would pass anything
    # 21 statistics, each t with 29 degrees of freedom: 4.4 is p = 0.003 in all.
    assert np.abs((batches.mean(axis=0) - exact) / error).max() < 4.4


def terraces(U):
    """A slope with seven edges."""
    x, z = U.T
    inner = (x > 0.15) & (x < 0.4) & (z > 0.1) & (z < 0.9)
    return 10 + np.sin(2 * x + z) + 2 * inner - 3 * ((x > 0.55) & (z < 0.3)) + 2.5 * (z > 0.6)


@pytest.fixture(scope="module")
def posterior():
    return MODEL.fit(U, terraces(U), bounds=[(0, 1)] * 2, rng=0)


def test_more_edges_than_steps_are_found_and_named(posterior):
    assert np.median(np.abs(posterior.predictive(NEW).quantile(0.5) - terraces(NEW))) < 1e-3
    assert posterior.findings(["a jump"])[0].startswith("jumps at the edges of about")
    assert np.median(posterior.parameters()["n_boxes"]) >= 2
    axes, cuts = posterior.splits()
    for axis, edge in [(0, 0.15), (0, 0.4), (0, 0.55), (1, 0.3), (1, 0.6)]:
        assert np.count_nonzero((axes == axis) & (np.abs(cuts - edge) < 0.04)) >= 4


@pytest.mark.slow
def test_boxes_are_named_if_the_runs_jump_at_one_of_their_faces(posterior):
    assert posterior.findings([])[0].startswith("jumps at the edges of about")


def test_means_paths_and_thinned_draws_all_hold_the_boxes(posterior):
    assert_allclose(posterior.mean(NEW), posterior.predictive(NEW).mean(), atol=1e-7)
    assert_allclose(posterior.predictive(U).quantile(0.5), terraces(U), atol=1e-3)
    for values in (
        posterior.draws(NEW[:200]),
        posterior.functions(3)(NEW[:200]),
        posterior.thinned(2).mean(NEW[:200]),
    ):
        assert np.quantile(np.abs(values - terraces(NEW[:200])), 0.8) < 0.05


def test_leaving_a_run_out_frees_the_faces_that_it_held(posterior):
    """Else an exact fit would claim never to put a new run on the wrong side."""
    left_out = np.mean(np.abs(posterior.leave_one_out().loc - terraces(U)) > 1)
    new = np.mean(np.abs(posterior.predictive(NEW).loc - terraces(NEW)) > 1)
    assert new / 4 < left_out < 4 * new


def test_it_survives_files_and_pickles(posterior, tmp_path):
    posterior.save(tmp_path / "fit.npz")
    for again in (be.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(posterior))):
        assert_array_equal(again.mean(NEW), posterior.mean(NEW))


def test_a_warm_start_keeps_the_boxes_when_the_range_of_the_runs_changes(posterior, monkeypatch):
    monkeypatch.delattr(surrogate, "find_boxes")  # so that it cannot search afresh
    X = np.vstack([U, [[0.39, 0.79], [0.99, 0.29], [1.5, 0.29]]])
    warm = MODEL.fit(X, terraces(X), bounds=[(0, 1)] * 2, rng=1, warm_start=posterior)
    assert np.ptp(terraces(X)) > np.ptp(terraces(U))
    assert np.median(np.abs(warm.predictive(NEW).quantile(0.5) - terraces(NEW))) < 1e-3


@pytest.mark.parametrize("y", [[1.0, 2.0], [3.0] * 5, [0.0, 1.0, 4.0, 9.0]])
def test_runs_that_can_hold_no_box_are_still_fitted(y):
    x = np.arange(len(y))
    fit = MODEL.replace(n_draws=2).fit(x, y, rng=0)
    assert_allclose(fit.mean(x), y, atol=0.3)
    assert fit.parameters()["n_boxes"].shape == (1, 2)


@pytest.mark.slow
def test_replicates_with_known_errors_get_boxes_too():
    twins = np.repeat(U[:120], 2, axis=0)
    y = terraces(twins) + 0.1 * np.random.default_rng(0).standard_normal(len(twins))
    posterior = MODEL.fit(twins, y, error=0.1, rng=0)
    errors = np.median(
        np.abs(surfaces(posterior, posterior.data.to_unit(NEW)) - terraces(NEW)), axis=1
    )
    assert errors.max() < 0.1 / np.sqrt(2)  # the error of a site's mean
    assert np.median(posterior.parameters()["noise_sd"]) == pytest.approx(0.1, rel=0.1)


@pytest.mark.slow
def test_runs_that_the_chain_does_not_see_still_place_the_faces(monkeypatch):
    schedule = settings.cold_schedule
    monkeypatch.setattr(settings, "cold_schedule", lambda *a: schedule(*a)._replace(most_sites=150))
    many = be.designs.random_lhd(700, 2, rng=1)
    posterior = MODEL.replace(n_draws=4).fit(many, terraces(many), rng=0)
    assert np.mean(np.abs(posterior.predictive(NEW).quantile(0.5) - terraces(NEW)) > 0.05) < 0.02
