import numpy as np
import pytest

import bayesego as be
from tests.analysis.fakes import smooth_runs
from tests.cli.running import bayesego


@pytest.fixture
def table(tmp_path, brief_analysis):
    smooth_runs(30).to_csv(tmp_path / "runs.csv", index=False)
    return tmp_path / "runs.csv"


def analyze(path, *options):
    return bayesego("analyze", path, "-s", "kriging", *options)


def test_the_page_is_written_and_a_typing_error_is_named_by_its_row_in_the_file(table):
    runs = smooth_runs(30)
    runs.loc[10, "y"] *= 10
    runs.to_csv(table, index=False)
    result = analyze(table, "--response", "y", "-o", table.with_suffix(".html"))
    assert result.status == 0
    assert "Row 12 has y" in result.out
    assert "Values to check" in table.with_suffix(".html").read_text(encoding="utf-8")


def test_with_a_transform_thresholds_and_answers_are_in_the_units_of_y(table):
    options = ["--vary", "a=uniform(1.2, 0.5)", "--vary", "b=1.5", "--json", "--minimize"]
    record = analyze(table, *options, "--above", 5 + 3 * 1.6**2 + np.sin(6), "--transform", "log")
    spread = {row["statistic"]: row["estimate"] for row in record.json["spread"]}
    assert record.json["response"] == "y" and "maximum" not in record.json
    assert "ln(y)" in record.json["model"]
    assert spread["probability"] == pytest.approx(0.2, abs=0.02)
    assert spread["mean"] == pytest.approx(5 + 3 * (1.45**2 + 0.5**2 / 12) + np.sin(6), rel=0.01)


def test_a_saved_fit_with_a_transform_is_analysed_in_the_units_of_y(table):
    fit, runs = table.with_suffix(".npz"), smooth_runs(30)
    assert bayesego("fit", table, "-s", "kriging", "--transform", "log", "-o", fit).status == 0
    assert bayesego("predict", fit, table).rows["mean"].to_numpy() == pytest.approx(runs.y, 1e-3)
    record = analyze(fit, "--json", "--minimize").json  # a refit keeps the transform
    assert record["response"] == "y" and "ln(y)" in record["model"]
    assert record["spread"][0]["estimate"] == pytest.approx(runs.y.mean(), 0.02)
    assert "its own inputs" in bayesego("analyze", fit, "--transform", "log").err


def test_a_campaign_is_read_and_left_unchanged(table):
    path, runs = table.with_name("study.sqlite"), smooth_runs(20)
    campaign = be.Campaign(dict.fromkeys("ab", (1, 2)), path=path, surrogate="kriging")
    campaign.extend(runs, runs.y)
    before = path.read_bytes()
    result = bayesego("analyze", path)
    assert result.out.startswith(f"Result: {campaign.summary().text}")
    assert path.read_bytes() == before
    assert "its own inputs" in analyze(path, "--maximize").err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--vary", "a=print(1)"], "not a distribution"),
        (["--vary", "a=norm(1, 2, 3)"], "must be: loc, scale"),
        (["--vary", "a=norm(1, x)"], "not a plain number"),
        (["--vary", "a=2:1"], "must be below"),
        (["--vary", "a"], "Cannot read"),
        (["--vary", "z=1"], "'z'"),
        (["--transform", "neglog"], "needs every"),
        (["--transform", "sqrt"], "Unknown transform"),
        (["--above", "nan"], "finite"),
    ],
)
def test_mistakes_end_with_status_2(table, options, message):
    result = analyze(table, *options)
    assert result.status == 2 and message in result.err


def test_data_is_never_overwritten_by_a_page(table):
    other = table.with_name("other.csv")
    other.write_text("kept")
    assert analyze(table, "-o", table).status == analyze(table, "-o", other).status == 2
    assert other.read_text() == "kept" and table.read_text().startswith("a,b,c,y")


def test_compare_prints_plain_rows_and_a_verdict(table):
    model = table.with_name("rough.toml")
    model.write_text('kind = "bart"\nn_trees = 5\nn_draws = 20\nn_burn = 20\n')
    result = bayesego("compare", table, "-s", f"{model},kriging", "--folds", 3)
    assert result.rows.surrogate.tolist() == ["kriging", "rough.toml"]
    assert "kriging predicts best" in result.err
    record = bayesego("compare", table, "-s", "kriging", "--folds", 3, "--json").json
    assert record["scores"][0]["crps"] == result.rows.crps[0]
    scores = be.analysis.compare(table, surrogates=["kriging"], folds=3)
    assert scores.crps["kriging"] == record["scores"][0]["crps"]
    assert bayesego("compare", table, "-s", "krigin").status == 2
