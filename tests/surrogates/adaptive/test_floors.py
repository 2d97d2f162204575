"""Responses that sit on a floor or a ceiling."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesego as be
from bayesego.surrogates.adaptive.floors import FloorPosterior, find_levels
from bayesego.surrogates.adaptive.layout import unpack
from bayesego.surrogates.data import prepare

MODEL = be.Auto(effort="standard", n_burn=40, n_draws=40, thin=1)
U, NEW = be.designs.random_lhd(60, 3, rng=0), np.random.default_rng(0).random((400, 3))


def clipped(U):
    return np.clip(2 * np.sin(3 * U[:, 0]) * U[:, 1] + 0.6, 1, 1.9)


def switched(U):
    """The last input matters only through the floor."""
    return (U[:, 2] < 0.6) * (5 + U[:, 0] + U[:, 1] ** 2)


@pytest.fixture(scope="module")
def emulator():
    return be.emulate(U, clipped(U), MODEL, bounds=[(0, 1)] * 3)


def test_a_clipped_response_gets_sharp_edges(emulator):
    plain = MODEL.replace(without="floor").fit(U, clipped(U), rng=0)
    misses = [np.abs(fit.mean(NEW) - clipped(NEW)).mean() for fit in (emulator.posterior, plain)]
    assert misses[0] < misses[1] / 10
    assert "a floor at 1 (" in emulator.describe()
    assert "a ceiling at 1.9 (" in emulator.describe()
    assert_allclose(emulator.posterior.mean(U), clipped(U), atol=1e-3)


def test_paths_covariances_and_leaving_out_keep_to_the_bounds(emulator):
    posterior, deep = emulator.posterior, NEW[NEW[:, 1] < 0.1]
    assert np.mean(posterior.draws(deep, 20) == 1) > 0.98
    assert np.quantile(np.abs(posterior.functions(5)(NEW) - clipped(NEW)), 0.98) < 0.01
    assert np.median(np.abs(posterior.covariance_unit(deep, deep))) == 0
    assert_allclose(posterior.leave_one_out().mean(), clipped(U), atol=0.05)
    assert np.isfinite(emulator.to_arviz()["log_likelihood"]["y"].values).all()


def test_an_input_that_only_moves_the_edge_is_not_called_idle():
    posterior = MODEL.fit(U, switched(U), rng=0)
    assert posterior.describe().startswith("The response depends on x3")
    assert posterior.parameters()["relevance"].mean(axis=(0, 1))[2] > 0.9
    clear = NEW[np.abs(NEW[:, 2] - 0.6) > 0.1]
    assert np.quantile(np.abs(posterior.mean(clear) - switched(clear)), 0.95) < 0.05


def test_it_survives_files_pickles_transforms_and_analysis(emulator, tmp_path):
    emulator.save(tmp_path / "fit.npz")
    for again in (be.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(emulator.posterior))):
        assert_allclose(again.interval(NEW), emulator.posterior.interval(NEW), atol=1e-9)
    logged = be.emulate(U, clipped(U), MODEL, transform="log")
    logged.save(tmp_path / "log.npz")
    assert isinstance(be.load(tmp_path / "log.npz").inner, FloorPosterior)
    assert be.analysis.sobol(emulator, n_points=512).total["x3"] < 0.01


def test_steps_rounding_and_replicates_make_no_floor():
    def levels(y, X=U):
        return find_levels(prepare(X, y, None))

    assert_array_equal(levels(switched(U)), [0])
    assert not len(levels(np.floor(4 * U[:, 0])))
    assert not len(levels(np.round(19 * U[:, 0])))
    assert not len(levels(np.append(U[:, 0], [-1] * 8), np.vstack([U, np.zeros((8, 3))])))


def test_quick_fits_leave_the_floor_in():
    assert not isinstance(MODEL.replace(effort="quick").fit(U, clipped(U), rng=0), FloorPosterior)


def test_a_piecewise_constant_response_keeps_its_rough_surface():
    y = 1.0 * (U[:, 0] > 0.5) * (1 + (U[:, 1] > 0.5))
    models = [MODEL, MODEL.replace(without="floor")]
    kept, vanished = (unpack(model.fit(U, y, rng=0).models, 3).rough_weight for model in models)
    assert kept.min() > 0.049
    assert np.median(vanished) < 1e-6
