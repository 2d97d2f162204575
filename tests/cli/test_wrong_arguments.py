"""An option that is given twice, and a file of the wrong kind."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesego as be
from bayesego.cli import main

FIXTURES = Path(__file__).parents[1] / "fixtures" / "v1"
X = np.linspace(0, 1, 8)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"x": X, "a": X**2, "b": 3 - X}).to_csv("runs.csv", index=False)


def test_fit_uses_every_response():
    assert main(["fit", "runs.csv", "-r", "a", "-r", "b", "-s", "kriging", "-o", "fit.npz"]) == 0
    np.testing.assert_allclose(be.Emulator.load("fit.npz").mean([[0.5]]), [[0.25, 2.5]], atol=1e-3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare runs.csv -r a --response=b", "--response is given as 'a' and as 'b'"),
        ("analyze runs.csv --above 1 --threshold 2", "is given as '1' and as '2'"),
        ("analyze runs.csv --maximize --minimize", "contradict"),
        ("fit runs.csv -s gp -skriging", "--surrogate is given as"),
        ("fit runs.csv --set thin=2 --set thin=3", "gives thin 2 values"),
        ("suggest runs.csv -n 2 -n 3", "-n is given as"),
        ("export c.db -o a.csv -o b.csv", "--output is given as"),
        ("optimize --problem branin --budget 3 --budget 4", "--budget is given as"),
    ],
)
def test_two_values_for_one_option_are_refused(capsys, line, message):
    assert main(line.split()) == 2
    assert message in capsys.readouterr().err


def test_the_same_value_twice_is_no_conflict():
    assert (
        main(
            [
                "fit",
                "runs.csv",
                "-s",
                "kriging",
                "-s",
                "kriging",
                "--json",
                "--json",
                "--inputs",
                "x",
            ]
        )
        == 0
    )


def test_the_encoding_holds_for_one_command(capsys):
    Path("runs.csv").write_bytes("Ток,y\n0.1,1\n0.5,2\n0.7,4\n".encode("cp1251"))
    for options, name in ((["--encoding", "cp1251"], "Ток"), ([], "Òîê")):
        assert main(["fit", "runs.csv", "-s", "kriging", "-o", "fit.npz", *options]) == 0
        assert be.Emulator.load("fit.npz").space.names == [name]
    assert "--encoding" in capsys.readouterr().err


KINDS = {
    "fit.npz": "a saved fit",
    "campaign.db": "a campaign",
    "spec.toml": "the spec of a campaign",
    "study.toml": "the spec of a study",
    "study.results": "the stored results of a study",
    "page.html": "an HTML report",
    "runs.csv": "a table",
}
COMMANDS = {
    "fit {}": ["runs.csv"],
    "suggest {}": ["runs.csv"],
    "analyze {}": ["runs.csv", "fit.npz", "campaign.db"],
    "export {}": ["campaign.db"],
    "status {}": ["campaign.db"],
    "predict {} runs.csv": ["fit.npz"],
    "optimize {}": ["spec.toml"],
    "study {}": ["study.toml"],
}


@pytest.mark.parametrize("command", COMMANDS)
def test_a_file_of_another_kind_is_named(capsys, command):
    shutil.copy(FIXTURES / "kriging.npz", "fit.npz")
    shutil.copy(FIXTURES / "campaign.db", ".")
    shutil.copy(FIXTURES / "study.toml", ".")
    shutil.copytree(FIXTURES / "study.results", "study.results")
    Path("spec.toml").write_text("seed = 0\ninputs.x = {low = 0.0, high = 1.0}\n")
    template = Path(be.__file__).parent / "report" / "templates" / "base.html"
    Path("page.html").write_text(template.read_text().partition("#}")[2])
    for name in KINDS.keys() - COMMANDS[command]:
        assert main(command.format(name).split()) == 2
        assert f"{name} is {KINDS[name]}, not " in capsys.readouterr().err


def test_a_damaged_fit_is_still_called_so(capsys):
    Path("fit.npz").write_bytes((FIXTURES / "kriging.npz").read_bytes()[:500])
    assert main(["predict", "fit.npz", "runs.csv"]) == 2
    assert "damaged" in capsys.readouterr().err


def test_a_table_that_mentions_inputs_is_still_a_table():
    Path("runs.txt").write_text("inputs = 1\nx y\n0.1 1\n0.5 2\n0.7 4\n")
    assert be.emulate("runs.txt", "y", "kriging").y.tolist() == [1, 2, 4]
