import base64
import re

import pandas as pd

from bayesego import study
from tests.cli.running import bayesego
from tests.study.cases import BOWL, RANDOM, optimizer, write_spec


def test_the_command_runs_prints_a_summary_and_writes_the_files(tmp_path):
    spec = write_spec(tmp_path, BOWL, RANDOM, optimizer("walk"))
    result = bayesego("study", spec, "--workers", 1, "--methods", "walk", "--replicates", 2)
    assert result.status == 0
    assert result.rows[["method", "replicates"]].values.tolist() == [["walk", 2]]
    assert "random on bowl has 0 of 2 replicates" in result.err
    assert len(pd.read_csv(tmp_path / "study.results" / "runs.csv")) == 2 * 8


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
    assert len(pictures) == 2
    for words in ("Mean running", "Median running", "regret", "target", "Paired", "per step"):
        assert words in pictures[0]
    assert ",=1+1," not in (tmp_path / "study.results" / "runs.csv").read_text("utf-8")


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
