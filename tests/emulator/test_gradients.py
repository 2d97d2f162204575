"""Runs that carry gradients: in arrays, tables and campaigns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesego as be
from tests.cli.running import bayesego

BOUNDS = {"a": (0.0, 2.0), "b": be.Real(1, 100, log=True), "c": (-300.0, 300.0)}


def runs(n, seed=0):
    U = be.designs.maximin_lhd(n, 3, rng=seed)
    X = pd.DataFrame({"a": 2 * U[:, 0], "b": 100 ** U[:, 1], "c": 600 * U[:, 2] - 300})
    phase = 2 * X.a + X.c / 300
    G = {"a": 2 * np.cos(phase), "b": np.cos(np.log(X.b)) / X.b, "c": np.cos(phase) / 300}
    return X, 3 + np.sin(phase) + np.sin(np.log(X.b)), pd.DataFrame(G)


X, Y, G = runs(9)
NEW, TRUTH, _ = runs(60, 1)


def rmse(emulator, sign=1):
    return np.sqrt(np.mean((sign * emulator.mean(NEW) - TRUTH) ** 2))


def kriged(*given, **options):
    return be.emulate(*given, surrogate="kriging", bounds=BOUNDS, **options)


@pytest.mark.parametrize(
    ("kind", "transform"),
    [(be.Auto, "log"), (be.GP, None), (be.TreedGP, None), (be.Kriging, None), (be.Kriging, "log")],
)
def test_the_fit_has_the_gradients_and_predicts_better(kind, transform, tmp_path):
    model = kind() if kind is be.Kriging else kind(effort="quick")
    options = {"bounds": BOUNDS, "transform": transform}
    emulator = be.emulate(X, Y, model, gradients=G.to_numpy(), **options)
    assert rmse(emulator) < 0.6 * rmse(be.emulate(X, Y, model, **options))
    for name, step in {"a": 1e-3, "b": 1e-3 * X.b, "c": 0.3}.items():
        up, down = (emulator.mean(X.assign(**{name: X[name] + s})) for s in (step, -step))
        assert_allclose((up - down) / (2 * step), G[name], atol=0.05 * G[name].abs().max())
    assert len(emulator.y) == len(X)
    emulator.save(tmp_path / "fit.npz")
    assert_allclose(be.Emulator.load(tmp_path / "fit.npz").mean(NEW), emulator.mean(NEW), 1e-4)


def test_it_agrees_with_kriging_on_exact_derivatives():
    x, new, theta = np.array([0.1, 0.5, 0.8]), np.linspace(0, 1, 21), 8.0
    y, slopes = np.sin(6 * x), 6 * np.cos(6 * x)
    gap, to_new = x[:, None] - x, x[:, None] - new
    R, r = np.exp(-theta * gap**2), np.exp(-theta * to_new**2)
    K = np.block([[R, 2 * theta * gap * R], [-2 * theta * gap * R, 2 * theta * R]])
    K[3:, 3:] *= 1 - 2 * theta * gap**2
    F, z = np.repeat([1.0, 0.0], 3), np.concatenate([y, slopes])
    beta = F @ np.linalg.solve(K, z) / (F @ np.linalg.solve(K, F))
    mean = beta + np.linalg.solve(K, z - beta * F) @ np.vstack([r, -2 * theta * to_new * r])
    fit = be.emulate(x, y, be.Kriging(theta=theta), bounds=[(0, 1)], gradients=slopes)
    assert_allclose(fit.mean(new), mean, atol=5e-3)


def test_every_form_gives_the_same_fit(tmp_path):
    y = Y.rename("y").mask(Y.index == 2)
    table = pd.concat([X, y, G.rename(columns="d(y)/d({})".format)], axis=1)
    table.to_csv(tmp_path / "runs.csv", index=False)
    expected = kriged(X.drop(2), Y.drop(2), gradients=G.drop(2).to_numpy()).mean(NEW)
    for emulator in (
        kriged(X, y, gradients=G.to_numpy().tolist()),
        kriged(X, y, gradients=G.iloc[::-1, ::-1]),
        kriged(X.assign(y=y), "y", gradients=G.to_dict("list")),
        kriged(tmp_path / "runs.csv"),
    ):
        assert_allclose(emulator.mean(NEW), expected, atol=1e-4)


def test_some_derivatives_may_be_unknown():
    some = kriged(X, Y, gradients=G[["a", "b"]].mask(G.index.to_series() == 0, axis=0))
    assert rmse(kriged(X, Y, gradients=G)) < rmse(some) < rmse(kriged(X, Y))


def test_validation_leaves_a_gradient_out_with_its_run():
    errors = [
        be.analysis.cross_validate(kriged(X, Y, gradients=given), folds=9).predicted - Y
        for given in (G, None)
    ]
    assert 0.01 < np.abs(errors[0]).mean() < np.abs(errors[1]).mean()


@pytest.mark.parametrize("factor", [-1, 1000])
def test_a_wrong_sign_or_unit_is_noticed(factor):
    X, y, G = runs(30)
    with pytest.warns(UserWarning, match="Check their sign and units"):
        kriged(X, y, gradients=factor * G)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"surrogate": "bart"}, "need the surrogate"),
        ({"noise": True}, "without noise"),
        ({"error": 0.1}, "without noise"),
        ({"gradients": G.to_numpy().T}, "a row for each of the 9 runs"),
        ({"gradients": G.rename(columns={"a": "z"})}, "'z'"),
        ({"gradients": G * np.inf}, "infinite"),
        ({"gradients": "steep"}, "array of numbers"),
    ],
)
def test_what_cannot_be_used_is_refused(options, said):
    with pytest.raises(be.InputError, match=said):
        be.emulate(X, Y, **{"gradients": G} | options)


@pytest.mark.parametrize("maximize", [False, True])
def test_a_campaign_keeps_and_uses_them(maximize, tmp_path):
    options = {"surrogate": "kriging", "maximize": maximize, "rng": 0}
    campaign = be.Campaign(BOUNDS, path=tmp_path / "a.db", **options)
    for k, point in enumerate(X.to_dict("records")):
        campaign.tell(point, Y[k], gradient=G.loc[k].to_dict() if k % 2 else G.loc[k].tolist())
    campaign, expected = be.Campaign.open(tmp_path / "a.db"), rmse(kriged(X, Y, gradients=G))
    assert rmse(campaign.emulator()) == pytest.approx(expected, rel=0.02)
    step = (1 - 2 * maximize) * campaign._look().models.posterior("y").mean(
        campaign.space.encode(NEW)
    )
    assert_allclose(step, campaign.emulator().mean(NEW), atol=0.01)

    assert bayesego("export", tmp_path / "a.db", "-o", tmp_path / "runs.csv").status == 0
    assert rmse(kriged(tmp_path / "runs.csv", "y")) == pytest.approx(expected, rel=0.02)
    other = be.Campaign(BOUNDS, path=tmp_path / "b.db", **options)
    campaign.to_frame().drop(columns="id").to_csv(tmp_path / "new.csv", index=False)
    assert bayesego("tell", other.path, "--table", tmp_path / "new.csv").status == 0
    assert rmse(other.emulator()) == pytest.approx(expected, rel=0.02)


def test_a_function_may_return_them():
    def f(x):
        slopes = {f"d(y)/d(x{j + 1})": 2 * (x[j] - 0.3) for j in range(5)}
        return {"y": ((x - 0.3) ** 2).sum(), **slopes}

    assert be.minimize(f, [(0, 1)] * 5, n_init=4, budget=8, rng=0).fun < 1e-3


def test_a_campaign_never_ignores_them_in_silence():
    campaign = be.Campaign([(0, 1)], surrogate="bart", rng=0)
    with pytest.raises(be.InputError, match="Nothing was recorded"):
        campaign.tell([0.2], 1.0, gradient=[2.0])
    assert not campaign.runs
    campaign.tell([0.2], {"y": 1.0, "d(y)/d(x1)": 2.0})
    assert "kept, but not used" in campaign.summary().text
