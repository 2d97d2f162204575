import base64
import re
import shutil
import subprocess

import pandas as pd
import pytest

from bayesego import study
from tests.cli.running import bayesego
from tests.study.cases import BOWL, LINE, RANDOM, optimizer, regressor, write_prediction, write_spec


def test_the_command_runs_what_is_chosen_and_prints_a_summary(tmp_path):
    spec = write_spec(tmp_path, BOWL, RANDOM, optimizer("walk"))
    options = ["--workers", 1, "--methods", "walk", "--replicates", 2, "--no-report"]
    result = bayesego("study", spec, *options)
    assert result.status == 0
    assert result.rows[["method", "replicates"]].values.tolist() == [["walk", 2]]
    assert "random on bowl has 0 of 2 replicates" in result.err
    assert not (tmp_path / "study.results" / "runs.csv").exists()


def test_the_page_comes_from_the_store_alone_and_keeps_text_as_text(tmp_path, recwarn):
    named = '[methods."=1+1"]\ndesign = "maximin"\nlabel = "<script>$a_$</script>"'
    unknown_optimum = '[problems.holed]\nfunction = "user:holed"\nbounds = [[0, 1]]'
    spec = write_spec(tmp_path, BOWL, unknown_optimum, named, optimizer("touchy"), replicates=6)
    study.run(spec)
    (tmp_path / "calls.log").unlink()
    result = bayesego("study", spec, "--report-only", "--json")
    assert (result.status, len(result.json)) == (0, 4)
    assert "ZeroDivisionError" in result.err
    assert not (tmp_path / "calls.log").exists()

    page = (tmp_path / "study.results" / "report.html").read_text("utf-8")
    assert "&lt;script&gt;$a_$" in page and "&lt;b&gt;odd" in page
    assert not re.search(r"<script|<b>odd|(src|href)=\"(?!data:|#)", page)
    assert "numpy" in page and "seed is 0" in page
    pictures = [base64.b64decode(text).decode() for text in re.findall(r'base64,([^"]+)', page)]
    assert len(pictures) == 4 and "Mean rank" in pictures[0] and "Targets met" in pictures[1]
    for words in ("Mean running", "Median running", "regret", "target", "Paired", "per iteration"):
        assert words in pictures[2]
    runs = pd.read_csv(tmp_path / "study.results" / "runs.csv")
    assert set(runs[runs.method == "touchy"].groupby(["problem", "replicate"]).size()) == {8}
    assert ",=1+1," not in (tmp_path / "study.results" / "runs.csv").read_text("utf-8")


AWKWARD = r"[5% R&D_$x^2$ <b> ~#--a \input{z}"


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prediction")
    methods = [regressor("Off", form, f"form = '{form}'") for form in ("raise", "point", "pair")]
    problem = LINE.replace("problems.line", 'problems."../a/b"')
    spec = write_prediction(folder, problem, *methods, f"label = '{AWKWARD}'", sizes=[8, 16])
    with pytest.warns(UserWarning, match="raise failed"):
        study.run(spec)
    assert bayesego("study", spec, "--report-only", "--export").status == 0
    return folder / "study.results"


def test_the_page_of_a_study_of_prediction(exported):
    page = (exported / "report.html").read_text("utf-8")
    assert "&lt;singular&gt;" in page and "<b> ~" not in page and "0, 2 failed" in page
    assert "With 16 runs, [5% R&amp;D" in page and "raise had failures" in page
    ranks, heat, time, curves = (
        base64.b64decode(text).decode() for text in re.findall(r'base64,([^"]+)', page)
    )
    assert "Mean rank" in ranks and ">failed<" in heat and "CPU seconds to fit" in time
    assert "Paired ratio" in curves and "R&amp;D_$x^2$" in curves
    assert len(pd.read_csv(exported / "scores.csv")) == 3 * 2 * 2


def test_every_figure_and_table_is_exported_with_text_as_text(exported):
    files = {path.name: path.read_bytes() for path in (exported / "export").iterdir()}
    for stem in ("all-ranks", "all-scores", "all-time", "_a_b-learning"):
        assert files[f"{stem}.pdf"].startswith(b"%PDF") and b"<svg" in files[f"{stem}.svg"]
        assert b"/Type3" not in files[f"{stem}.pdf"]
    escaped = rb"{[}5\% R\&D\_\$x\textasciicircum{}2\$ \textless{}b\textgreater{} "
    assert escaped in files["all-ranks.tex"] and b"\\input" not in files["_a_b-summary.tex"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_tables_compile(exported):
    tables = "\n\n".join(f"\\input{{{path.name}}}" for path in exported.glob("export/*.tex"))
    paper = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    paper += tables + r"\end{document}"
    (exported / "paper.tex").write_text(paper)
    command = ["pdflatex", "-halt-on-error", "-output-directory", "..", "../paper.tex"]
    subprocess.run(command, cwd=exported / "export", check=True, stdin=subprocess.DEVNULL)


def test_wrong_input_has_status_2(tmp_path):
    spec = write_spec(tmp_path, BOWL, RANDOM)
    for arguments, words in [
        (["--report-only"], "no finished replicate"),
        (["--output", spec], "a file is in the way"),
        (["--problems", "bowel"], "Did you mean 'bowl'"),
        (["--scheduler", "nonsense://here"], "Cannot reach a Dask scheduler"),
    ]:
        result = bayesego("study", spec, *arguments)
        assert (result.status, words in result.err) == (2, True), result.err
