"""The bridge to bartpy. What all surrogates share is in test_contract.py."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesego as be
from bayesego.surrogates import bartpy_bridge
from bayesego.surrogates.bartpy_bridge import BartPy

QUICK = BartPy(n_trees=5, n_draws=4, n_burn=30, thin=2)
X = np.random.default_rng(0).random((40, 2)).round(1)  # with ties, which fall left of a cut
Y = np.sin(6 * X[:, 0]) * X[:, 1]


def test_the_copied_trees_predict_as_bartpys_own(monkeypatch):
    pytest.importorskip("bartpy2")
    from bartpy2.model import deep_copy_model

    models, copy = [], bartpy_bridge._forest

    def spy(model, cuts):
        models.append(deep_copy_model(model))
        return copy(model, cuts)

    monkeypatch.setattr(bartpy_bridge, "_forest", spy)
    fit = QUICK.fit(X, Y, bounds=[(0, 1)] * 2, rng=0)
    points = np.vstack([X, np.random.default_rng(1).uniform(-0.2, 1.2, (100, 2))])
    theirs = Y.min() + np.ptp(Y) * (0.5 + np.array([model.predict(points) for model in models]))
    assert_allclose(fit.draws(points), theirs, atol=1e-12)
    assert all(position in X[:, axis] for axis, position in zip(*fit.splits(), strict=True))


def test_a_fit_is_silent_and_leaves_the_global_generator_alone(capsys):
    pytest.importorskip("bartpy2")
    np.random.seed(3)  # noqa: NPY002
    QUICK.fit(X, Y, rng=0)
    assert np.random.random() == np.random.RandomState(3).random()  # noqa: NPY002
    assert capsys.readouterr() == ("", "")


def test_runs_at_a_single_point_are_refused():
    pytest.importorskip("bartpy2")
    with pytest.raises(be.InputError, match="two different points"):
        QUICK.fit(np.ones((3, 2)), [1, 2, 3])


def test_without_the_package_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(bartpy_bridge, "find_spec", lambda name: None)
    with pytest.raises(be.InputError, match=r"pip install 'bayesego\[bartpy\]'"):
        QUICK.fit(X, Y)
