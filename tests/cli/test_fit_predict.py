import numpy as np
import pandas as pd
import pytest

import bayesego as be
from tests.cli.running import bayesego


def truth(r, n, kind):
    return np.log10(r) + 0.5 * n + 2 * (kind == "b")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("fit"), np.random.default_rng(0)
    runs = pd.DataFrame(
        {"r": np.geomspace(1, 1e3, 30), "n": rng.integers(1, 5, 30), "kind": list("abc") * 10}
    )
    runs.assign(y=truth(runs.r, runs.n, runs.kind)).to_csv(folder / "runs.csv")
    options = ["-r", "y", "-b", "r=log", "-s", "kriging", "-o", folder / "fit.npz"]
    assert bayesego("fit", folder / "runs.csv", *options).status == 0
    return folder


@pytest.fixture
def predict(folder):
    def predict(text, *arguments):
        (folder / "new.csv").write_text(text)
        return bayesego("predict", folder / "fit.npz", folder / "new.csv", *arguments)

    return predict


def test_columns_are_matched_by_name_and_the_users_are_kept(predict):
    result = predict("tag;KIND;n;R\n007;B;2,5;30\n=1+1;c;1;500\n")
    rows = result.rows
    assert list(rows) == ["tag", "KIND", "n", "R", "mean", "sd", "low", "high"]
    assert rows.tag.tolist() == ["007", "=1+1"]
    np.testing.assert_allclose(
        rows["mean"], truth(rows.R, rows.n, rows.KIND.str.lower()), atol=0.05
    )
    assert ((rows.low < rows["mean"]) & (rows["mean"] < rows.high)).all()
    assert "Warning" not in result.err


def test_predictions_are_those_of_the_library(predict, folder):
    [row] = predict("r,n,kind\n100,2,c\n", "--level", 0.5, "--json").json
    expected = be.Emulator.load(folder / "fit.npz").predict(
        {"r": [100], "n": [2], "kind": ["c"]}, 0.5
    )
    assert [row] == expected.to_dict("records")


@pytest.mark.parametrize("surrogate", ["kriging", "bart"])
def test_the_fit_is_that_of_emulate(folder, tmp_path, surrogate):
    runs, fit = folder / "runs.csv", tmp_path / "fit.npz"
    options = ["-s", surrogate, "--transform", "log", "-o", fit]
    if surrogate == "bart":
        options += ["--set", "n_trees=5", "--set", "effort=quick", "--chains", 2]
        surrogate = be.BART(n_trees=5, effort="quick", n_chains=2)
    assert bayesego("fit", runs, *options).status == 0
    expected = be.emulate(runs, surrogate=surrogate, transform="log").predict(runs)
    predicted = pd.DataFrame(bayesego("predict", fit, runs, "--json").json)
    pd.testing.assert_frame_equal(predicted[list(expected)], expected, check_dtype=False, rtol=1e-9)


def test_extrapolation_is_named_by_row_and_input(predict):
    assert "Extrapolating in row 3: n is outside" in predict("r,n,kind\n9,2,a\n9,7,a\n").err


def test_a_users_own_mean_is_kept(predict):
    rows = predict("r,n,kind,mean\n9,2,a,77\n").rows
    assert rows["mean"][0] == 77
    assert "predicted_mean" in rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("r,n\n9,2\n", "no column for 'kind'"),
        ("r,n,kind\n9,2,z\n", "row 2, column 'kind'"),
        ("r,n,kind\n9,2,a\n-1,2,a\n", "row 3, column 'r'"),
        ("r,n,kind\n", "no rows"),
    ],
)
def test_wrong_points(predict, text, message):
    result = predict(text)
    assert result[:2] == (2, "")
    assert message in result.err


def test_a_fit_saved_from_python_predicts(tmp_path):
    be.Kriging().fit([0, 1, 2, 3], [0, 1, 4, 9]).save(tmp_path / "fit.npz")
    (tmp_path / "new.txt").write_text("2\n")
    rows = bayesego("predict", tmp_path / "fit.npz", tmp_path / "new.txt").rows
    assert rows["mean"][0] == pytest.approx(4, abs=1e-3)


def test_short_chains_are_reported_with_a_remedy(folder):
    settings = ("effort=quick", "n_trees=5", "n_draws=10", "n_burn=1", "thin=1")
    short = ["--chains", 4, *(f"--set={setting}" for setting in settings)]
    result = bayesego("fit", folder / "runs.csv", "-s", "bart", *short, "--json")
    assert (result.json["n_chains"], result.json["n_draws"]) == (4, 10)
    assert result.json["ess"] < 100
    assert result.json["verdict"] == "poor" and "Use --set n_chains=16." in result.err
    assert "R-hat" in bayesego("fit", folder / "runs.csv", "-s", "bart", *short).out


def test_nothing_that_is_read_is_overwritten(folder, predict):
    before = [(folder / name).read_bytes() for name in ("runs.csv", "fit.npz")]
    assert predict("r,n,kind\n9,2,a\n", "-o", folder / "fit.npz").status == 2
    for source in ("runs.csv", "new.csv"):
        assert bayesego("fit", folder / source, "-o", folder / "runs.csv").status == 2
    assert before == [(folder / name).read_bytes() for name in ("runs.csv", "fit.npz")]
