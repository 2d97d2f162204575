import importlib
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

import bayesego as be
from bayesego.integrations.sklearn import Regressor

X, NEW = np.split(np.random.default_rng(0).random((40, 2)), [30])
Y = np.exp(np.sin(4 * X[:, 0]) + 3 * X[:, 1])
QUICK = be.BART(effort="quick", n_trees=20, n_draws=10, n_burn=30, thin=1)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize(
    "surrogate",
    [QUICK, *(pytest.param(n, marks=pytest.mark.slow) for n in ("auto", "gp", "kriging", "bart"))],
)
def test_scikit_learns_own_checks(surrogate):
    check_estimator(Regressor(surrogate))
    check_dataframe_column_names_consistency("Regressor", Regressor(surrogate))


@pytest.mark.filterwarnings("ignore::bayesego.emulator.ExtrapolationWarning")
def test_it_is_the_emulator_with_the_same_seed():
    model = Regressor(QUICK, target_transform="log", random_state=3).fit(X, Y)
    emulator = be.emulate(X, Y, QUICK, transform="log", rng=3)
    for copy in (model, pickle.loads(pickle.dumps(model)), clone(model).fit(X, Y)):
        assert_array_equal(copy.predict(NEW, True), (emulator.mean(NEW), emulator.sd(NEW)))


@pytest.mark.parametrize("make", [np.random.RandomState, np.random.default_rng])
def test_a_generator_decides_the_fit(make):
    a, b, c = (Regressor(QUICK, random_state=make(k)).fit(X, Y).predict(NEW) for k in (0, 0, 1))
    assert_array_equal(a, b)
    assert not np.array_equal(a, c)


@pytest.mark.filterwarnings("error")
def test_a_grid_search_over_a_pipeline_finds_the_transform():
    pipeline = make_pipeline(StandardScaler(), Regressor("kriging", random_state=0))
    search = GridSearchCV(pipeline, {"regressor__target_transform": [None, "log"]}, cv=3).fit(X, Y)
    assert search.best_params_ == {"regressor__target_transform": "log"}
    mean, sd = search.best_estimator_.predict(X, return_std=True)
    assert_allclose(mean, Y, rtol=1e-3)
    assert (sd < 0.01 * Y).all()


@pytest.mark.parametrize("dtype", [object, "category", "string"])
def test_data_frames_keep_their_names_and_categories(dtype):
    alloy = np.resize(["steel", "brass", "zinc"], len(X))
    frame = pd.DataFrame({"y": X[:, 0], "alloy": pd.Series(alloy, dtype=dtype), "status": X[:, 1]})
    y = pd.Series(X[:, 0] + 2.0 * (alloy == "zinc"))
    model = Regressor("kriging", random_state=0)
    assert cross_val_score(model, frame, y, cv=3).min() > 0.99
    assert model.fit(frame, y).emulator_.space.names == list(frame)
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame.iloc[:, ::-1])
    with pytest.raises(ValueError, match="'y'"):
        model.fit(frame.assign(y=frame.y.where(frame.y > 0.1)), y)


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    monkeypatch.delitem(sys.modules, Regressor.__module__)
    with pytest.raises(ImportError, match=r"bayesego\[sklearn\]"):
        importlib.import_module(Regressor.__module__)


@pytest.mark.parametrize(
    "levels", [["2024", "6061", "7075"], ["6061", "316L", "1.0"], [30, 10, 20]]
)
@pytest.mark.parametrize("as_category", [True, False])
def test_pandas_categories_are_choices_with_all_their_levels(levels, as_category):
    a, k, unused = np.linspace(0, 1, 24), np.arange(24) % 3, levels[0] * 2
    X = pd.DataFrame({"a": a, "alloy": pd.Categorical.from_codes(k, [*levels, unused])})
    model = Regressor("kriging", random_state=0).fit(X, a + 5 * (k == 1))
    assert set(model.emulator_.space.inputs["alloy"].values) == {*levels, unused}
    new = pd.DataFrame({"a": 0.5, "alloy": [*levels, unused]})
    mean, sd = model.predict(new.astype({"alloy": "category"}) if as_category else new, True)
    assert_allclose(mean[:3], [0.5, 5.5, 0.5], atol=0.01)
    assert sd[3] > 10 * sd[:3].max()
