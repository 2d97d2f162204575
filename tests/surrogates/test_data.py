import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesego as be
from bayesego.surrogates.data import prepare

X, Y = np.array([[1.0, 10.0], [2.0, 30.0], [3.0, 20.0]]), np.array([1.0, 2.0, 3.0])


def test_bounds_or_extremes_become_the_unit_cube():
    assert_allclose(prepare(X, Y, None).U, [[0, 0], [0.5, 1], [1, 0.5]])
    assert_allclose(prepare(X, Y, [(0, 2), (0, 40)]).U, [[0.5, 0.25], [1, 0.75], [1.5, 0.5]])
    assert_allclose(prepare([7e20] * 3, Y[:, None], None).U, 0.5)


def test_columns_are_matched_by_name():
    frame = pd.DataFrame(X, columns=["a", "b"])
    data = prepare(frame, Y, None)
    assert_allclose(data.to_unit(frame.assign(note="text")[["note", "b", "a"]]), data.U)


@pytest.mark.parametrize("runs", [X, pd.DataFrame(X, columns=["a", "b"])])
@pytest.mark.parametrize(
    "points",
    [
        pd.DataFrame(X, columns=["b", "c"]),
        pd.DataFrame(X)[[1, 0]],
        pd.Series({"b": 10.0, "c": 1.0}),
        pd.Series([1.0, 10.0], name="a"),
        {"b": 10.0, "c": 1.0},
    ],
)
def test_unknown_names_are_never_taken_by_position(runs, points):
    with pytest.raises(be.InputError, match="no column for"):
        prepare(runs, Y, None).to_unit(points)


def test_what_has_no_names_or_only_one_meaning_is_taken():
    assert_allclose(prepare(X, Y, None).to_unit(pd.DataFrame(X)), [[0, 0], [0.5, 1], [1, 0.5]])
    column = pd.Series(X[:, 0], ["u", "v", "w"], name="a")
    assert_allclose(prepare(column, Y, None).to_unit(column), [[0], [0.5], [1]])


def test_later_changes_to_the_arrays_do_not_reach_the_fit():
    runs, values = X.copy(), Y.copy()
    data = prepare(runs, values, None)
    runs[:], values[:] = 0, 0
    assert_allclose(data.X, X)
    assert_allclose(data.y, Y)


@pytest.mark.parametrize(
    ("runs", "values", "bounds", "message"),
    [
        (X, Y[:2], None, "one value of y per run"),
        (X[:1], Y[:1], None, "at least 2"),
        (X, [1, np.nan, np.inf], None, r"rows \[1, 2\]"),
        (X, np.ma.array(Y, mask=[0, 1, 0]), None, r"rows \[1\]"),
        ([[1, 2], [3]], Y[:2], None, "rectangular"),
        (["a", "b", "c"], Y, None, "numbers"),
        (np.zeros((3, 101)), Y, None, "limit of 100"),
        (X, Y, [(0, 1)], "2 pair"),
        (X, Y, [(0, 1), (1, 1)], "low below high"),
        (pd.DataFrame(X, columns=["a", "a"]), Y, None, "same name"),
    ],
)
def test_bad_runs_are_explained(runs, values, bounds, message):
    with pytest.raises(be.InputError, match=message):
        prepare(runs, values, bounds)


def test_too_many_rows_for_a_gp_point_to_bart():
    with pytest.raises(be.InputError, match=r"5,000.*BART"):
        be.Kriging().fit(np.arange(5001), np.arange(5001))
