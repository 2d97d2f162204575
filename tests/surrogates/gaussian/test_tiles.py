"""Conditioning tile by tile, against exact conditioning on the same draws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesego as be
from bayesego.surrogates.gaussian import surrogate, tiles
from bayesego.surrogates.gaussian.tiling import Tiling

NEW = np.random.default_rng(1).random((200, 3))
ROUNDING = 1e-6  # the root of what a factorisation leaves of a variance of 1


def f(U):
    return np.sin(6 * U[:, 0] * U[:, 1]) + np.abs(U[:, 2] - 0.4) ** 2.5


@pytest.fixture(autouse=True)
def _small_tiles(monkeypatch):
    for name, value in {"_CANDIDATES": 150, "_INDUCING": 80, "_CORE": 40, "_AROUND": 160}.items():
        monkeypatch.setattr(tiles, name, value)


@pytest.fixture(scope="module", params=["auto", "auto noisy", "gp", "gp noisy"])
def fits(request):
    kind, *noisy = request.param.split()
    rng, U = np.random.default_rng(0), be.designs.random_lhd(500, 3, rng=0)
    model = {"auto": be.AdaptiveGP, "gp": be.GP}[kind](
        noise=bool(noisy), heteroscedastic=False, effort="quick", n_draws=3, thin=1
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(surrogate, "DENSE_SITES", 499)
        tiled = model.fit(U, f(U) + 0.05 * len(noisy) * rng.standard_normal(500), rng=0)
    samples = {name: values for name, values in tiled.samples.items() if name != "tiled"}
    assert tiled.is_tiled
    return tiled, type(tiled)(tiled.surrogate, tiled.data, samples, tiled.seed)


def test_means_and_spreads_are_nearly_the_exact_ones(fits):
    tiled, exact = fits
    sds = [fit.sd(NEW) + ROUNDING for fit in fits]
    assert np.sqrt(np.mean(((tiled.mean(NEW) - exact.mean(NEW)) / sds[1]) ** 2)) < 0.6
    assert np.median(sds[0] / sds[1]) == pytest.approx(1, abs=0.3)
    assert_allclose(tiled.mean(NEW), tiled.predictive(NEW).mean(), atol=1e-6)


def test_a_point_does_not_depend_on_the_others_asked_for(fits):
    assert_allclose(fits[0].sd(NEW[:3]), fits[0].sd(NEW)[:3], rtol=1e-3)


def test_covariances_agree_with_spreads_and_paths(fits):
    tiled, near = fits[0], 0.3 + 0.05 * NEW[:6]
    scale, matrices = tiled.predict_unit(near, False).scale, tiled.covariance_unit(near, near)
    assert_allclose(np.sqrt(matrices.diagonal(axis1=1, axis2=2)), scale, rtol=0.02)
    values = tiled.functions(150, rng=0)(NEW)
    assert np.median(values.std(axis=0) / tiled.sd(NEW)) == pytest.approx(1, abs=0.3)
    assert np.median(np.abs(values.mean(axis=0) - tiled.mean(NEW)) / tiled.sd(NEW)) < 0.2


def test_leaving_one_out_errs_as_much_as_it_does_exactly(fits):
    tiled, exact = (np.abs(fit.leave_one_out().mean() - fit.data.y).mean() for fit in fits)
    assert 0.85 < (tiled + ROUNDING) / (exact + ROUNDING) < 1.4


def test_a_saved_fit_stays_tiled(fits, tmp_path):
    fits[0].save(tmp_path / "fit.npz")
    assert_allclose(be.load(tmp_path / "fit.npz").mean(NEW), fits[0].mean(NEW), atol=1e-9)


def test_each_site_is_in_one_tile_and_each_point_finds_its_own():
    tiling = Tiling(NEW, 20, 50)
    for number, rows in tiling.holding(NEW):
        assert len(rows) <= 20
        assert set(rows) == set(tiling.around(number)[: len(rows)])
        assert len(set(tiling.around(number))) == 50
