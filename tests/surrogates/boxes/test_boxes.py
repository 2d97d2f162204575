"""Sums of boxes: their sampler against an independent answer, and the fits that get them."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, special, stats

import bayesego as be
from bayesego.surrogates import auto as surrogate
from bayesego.surrogates.adaptive.chain import Chain
from bayesego.surrogates.adaptive.likelihood import make_runs
from bayesego.surrogates.adaptive.prior import build_prior
from bayesego.surrogates.adaptive.summaries import surfaces
from bayesego.surrogates.boxes import faces, shapes
from bayesego.surrogates.boxes.chain import BoxSampler
from bayesego.surrogates.boxes.shapes import ABSENT, Boxes
from bayesego.surrogates.data import prepare
from bayesego.surrogates.noise import Noise
from tests.surrogates.adaptive import dense

N_SLOTS, N_BOXES = 3, 2
MODEL = be.Auto(effort="standard", n_burn=20, n_draws=8, thin=1)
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
def emulator():
    return be.emulate(U, terraces(U), MODEL, bounds=[(0, 1)] * 2)


def test_more_edges_than_steps_are_found_and_named(emulator):
    plain = MODEL.replace(without="boxes").fit(U, terraces(U), rng=0)
    assert plain.boxes is None
    errors = [np.abs(fit.mean(NEW) - terraces(NEW)) for fit in (emulator.posterior, plain)]
    assert errors[0].mean() < errors[1].mean() / 2
    assert (
        np.median(np.abs(emulator.posterior.predictive(NEW).quantile(0.5) - terraces(NEW))) < 1e-3
    )
    assert "jumps at the edges of about" in emulator.describe()
    assert np.median(emulator.posterior.parameters()["n_boxes"]) >= 2
    axes, cuts = emulator.posterior.splits()
    for axis, edge in [(0, 0.15), (0, 0.4), (0, 0.55), (1, 0.3), (1, 0.6)]:
        assert np.count_nonzero((axes == axis) & (np.abs(cuts - edge) < 0.04)) >= 4


def test_means_paths_and_thinned_draws_all_hold_the_boxes(emulator):
    posterior = emulator.posterior
    assert_allclose(posterior.mean(NEW), posterior.predictive(NEW).mean(), atol=1e-7)
    assert_allclose(posterior.predictive(U).quantile(0.5), terraces(U), atol=1e-3)
    for values in (
        posterior.draws(NEW[:200]),
        posterior.functions(3)(NEW[:200]),
        posterior.thinned(2).mean(NEW[:200]),
    ):
        assert np.quantile(np.abs(values - terraces(NEW[:200])), 0.8) < 0.05


def test_leaving_a_run_out_frees_the_faces_that_it_held(emulator):
    """Else an exact fit would claim never to put a new run on the wrong side."""
    posterior = emulator.posterior
    left_out = np.mean(np.abs(posterior.leave_one_out().loc - terraces(U)) > 1)
    new = np.mean(np.abs(posterior.predictive(NEW).loc - terraces(NEW)) > 1)
    assert new / 4 < left_out < 4 * new


def test_it_survives_files_and_pickles_and_starts_the_next_fit_cold(emulator, tmp_path):
    emulator.save(tmp_path / "fit.npz")
    for again in (be.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(emulator.posterior))):
        assert_array_equal(again.mean(NEW), emulator.posterior.mean(NEW))
    assert emulator.posterior.state() == {}
    assert "n_boxes" in emulator.to_arviz()["posterior"]


def test_a_smooth_response_is_fitted_as_if_there_were_no_boxes():
    y = np.sin(4 * U[:90, 0]) * U[:90, 1]
    fits = [model.fit(U[:90], y, rng=0) for model in (MODEL, MODEL.replace(without="boxes"))]
    assert_array_equal(*(fit.mean(NEW) for fit in fits))


def test_boxes_lose_a_contest_with_a_step_that_they_could_only_fence_in():
    data = prepare(
        U[:100], np.sin(4 * U[:100, 0]) + (U[:100] @ [1, 2] > 1.4) * (1 + U[:100, 1]), None
    )
    model = MODEL.replace(n_burn=60)
    samples = model.sample_given(data, Noise.of(data), np.random.default_rng(0), None, boxes=True)
    assert shapes.from_samples(samples) is None


@pytest.mark.slow
def test_replicates_with_known_errors_get_boxes_too():
    twins = np.repeat(U[:120], 2, axis=0)
    y = terraces(twins) + 0.1 * np.random.default_rng(0).standard_normal(len(twins))
    posterior = MODEL.fit(twins, y, error=0.1, rng=0)
    errors = np.median(
        np.abs(surfaces(posterior, posterior.data.to_unit(NEW)) - terraces(NEW)), axis=1
    )
    assert errors[posterior.boxes.faces.any(axis=(1, 2))].max() < 0.05
    assert np.median(posterior.parameters()["noise_sd"]) == pytest.approx(0.1, rel=0.1)


@pytest.mark.slow
def test_runs_that_the_chain_does_not_see_still_place_the_faces(monkeypatch):
    schedule = surrogate.cold_schedule
    monkeypatch.setattr(
        surrogate, "cold_schedule", lambda *a: schedule(*a)._replace(most_sites=150)
    )
    many = be.designs.random_lhd(700, 2, rng=1)
    posterior = MODEL.replace(n_draws=4).fit(many, terraces(many), rng=0)
    assert np.mean(np.abs(posterior.predictive(NEW).quantile(0.5) - terraces(NEW)) > 0.05) < 0.02
