"""A standard error for each run: from a column, an array, a spec or `tell`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesego as be
from tests.cli.running import bayesego

X = np.linspace(0.05, 0.95, 12)
RUNS = pd.DataFrame({"gap": X, "keff": (X - 0.4) ** 2, "keff_se": np.linspace(0.01, 0.02, 12)})
# The lowest result is a fluke, as its error shows.
RUNS.loc[10, ["keff", "keff_se"]] = -1.0, 2.0


@pytest.fixture
def table(tmp_path):
    RUNS.to_csv(tmp_path / "runs.csv", index=False)
    return tmp_path / "runs.csv"


def campaign(**options):
    return be.Campaign({"gap": (0, 1)}, response="keff", surrogate="kriging", n_init=0, **options)


def errors_of(campaign):
    return campaign.emulator().data.error


def test_every_way_to_give_them_makes_the_same_emulator(table):
    shuffled = RUNS.keff_se.sample(frac=1, random_state=0)
    for arguments, error in [
        ((table, "keff"), "KEFF SE"),
        ((table, None), "keff_se"),
        ((RUNS, "keff"), shuffled),
        ((RUNS[["gap", "keff_se"]], RUNS.keff), "keff_se"),
        ((X, RUNS.keff.to_numpy()), RUNS.keff_se.to_list()),
    ]:
        emulator = be.emulate(*arguments, "kriging", error=error)
        assert len(emulator.space.names) == 1
        assert_allclose(emulator.data.error, RUNS.keff_se)
        assert emulator.mean([[X[10]]]) == pytest.approx((X[10] - 0.4) ** 2, abs=0.05)


def test_rows_without_a_result_need_no_error_and_the_others_do():
    runs = RUNS.copy()
    runs.loc[3, ["keff", "keff_se"]] = np.nan
    for error in ("keff_se", runs.keff_se.to_numpy()):
        emulator = be.emulate(runs, "keff", "kriging", error=error)
        assert_allclose(emulator.data.error, RUNS.keff_se.drop(3))
    for wrong in (np.nan, -0.1):
        runs.loc[5, "keff_se"] = wrong
        with pytest.raises(be.InputError, match=r"keff_se.*is not a standard error"):
            be.emulate(runs, "keff", error="keff_se")


def test_a_column_of_errors_is_neither_input_nor_response_and_is_pointed_out(table):
    done = bayesego("fit", table, "-s", "kriging")
    assert "Response: keff\n" in done.err
    assert "'keff_se' (a result's error)" in done.err
    assert "--error" in done.err


@pytest.mark.usefixtures("brief_analysis")
def test_the_commands_take_a_column_or_a_number(table, tmp_path):
    for error, expected in [("keff_se", RUNS.keff_se), ("0.03", 0.03)]:
        options = ("-s", "kriging", "--error", error)
        assert bayesego("fit", table, *options, "-o", tmp_path / "fit.npz").status == 0
        assert_allclose(be.load(tmp_path / "fit.npz").data.error, expected)
    options = ("-s", "kriging", "--error", "keff_se")
    assert "in row 6" in bayesego("suggest", table, *options).err
    assert bayesego("compare", table, *options).status == 0
    assert bayesego("analyze", table, *options).status == 0
    assert bayesego("fit", table, "--error", "keff_sdev").status == 2


def test_told_errors_are_stored_exported_and_read_again(tmp_path):
    first = campaign(path=tmp_path / "a.db")
    for run in RUNS[:-1].itertuples():
        first.tell({"gap": run.gap}, run.keff, error=run.keff_se)
    last = RUNS.iloc[-1]
    bayesego("tell", first.path, f"gap={last.gap}", f"keff={last.keff}", "--error", last.keff_se)
    assert_allclose(errors_of(be.Campaign.open(first.path)), RUNS.keff_se)
    assert first.best.id == 5
    bayesego("export", first.path, "-o", tmp_path / "out.csv")
    assert_allclose(be.emulate(tmp_path / "out.csv", None, "kriging").data.error, RUNS.keff_se)
    second = campaign(path=tmp_path / "b.db")
    bayesego("tell", second.path, "--table", tmp_path / "out.csv")
    assert_allclose(errors_of(second), RUNS.keff_se)


def test_a_table_is_told_with_its_errors(table, tmp_path):
    for k, (stored, flags) in enumerate([("keff_se", ()), (None, ("--error", "keff_se"))]):
        told = campaign(path=tmp_path / f"{k}.db", error=stored)
        assert bayesego("tell", told.path, "--table", table, *flags).status == 0
        assert_allclose(errors_of(told), RUNS.keff_se)


def test_a_wrong_error_records_nothing_and_a_missing_one_is_filled_aloud():
    told = campaign()
    for wrong in (-1, np.nan, "0.1", [1, 2]):
        with pytest.raises(be.InputError, match="error"):
            told.tell({"gap": 0.5}, 1.0, error=wrong)
    assert not told.runs
    for gap, error in [(0.1, 0.3), (0.5, None), (0.9, 0.4)]:
        told.tell({"gap": gap}, gap, error=error)
    assert_allclose(errors_of(told), [0.3, np.sqrt(0.125), 0.4])
    with pytest.warns(UserWarning, match="1 of 3 results have no standard error of keff"):
        told.ask()


def test_an_output_that_never_comes_is_pointed_out():
    told = campaign(error="keff_sd")
    told.extend(RUNS[["gap"]], RUNS[["keff", "keff_se"]])
    assert "no standard error of keff in keff_sd" in told.summary().text


@pytest.mark.parametrize(("error", "expected"), [('"spread"', 0.25), ("0.5", 0.5)])
def test_a_spec_names_the_output_that_holds_the_error(tmp_path, error, expected):
    spread = '[outputs.spread]\npattern = "[+]- (\\\\S+)"\n' * ("spread" in error)
    (tmp_path / "spec.toml").write_text(
        f'budget = 4\nsurrogate = "kriging"\n[inputs]\ngap = {{ low = 0, high = 1 }}\n'
        '[simulator]\ncommand = ["echo", "k {{gap}} +- 0.25"]\n'
        f'[outputs.keff]\npattern = "k (\\\\S+)"\nerror = {error}\n{spread}'
    )
    done = bayesego("optimize", tmp_path / "spec.toml")
    assert done.status == 0, done.err
    assert_allclose(errors_of(be.Campaign.open(tmp_path / "spec.db")), [expected] * 4)
