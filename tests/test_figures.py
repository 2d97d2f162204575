"""The machinery behind `make figures`, and the agreement of the results pages with the records."""

import re

import pandas as pd
import pytest

from studies import catalogue, figures, pages, records
from studies.benchmark import measure as benchmark
from studies.experiment import ROOT, Experiment
from studies.records import Records
from studies.version import code_digest


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "ROOT", tmp_path)
    (tmp_path / "studies" / "s").mkdir(parents=True)
    return Records(Experiment("s/x", dict.fromkeys("ab"), range(3), dict.fromkeys("r")))


def add(store, code, value, *keys):
    for case, seed in keys:
        line = {"case": case, "seed": seed, "code": code, "version": code, "scores": {"y": value}}
        store.add(line)


def test_old_figures_stand_until_new_code_has_a_whole_replicate_and_are_never_mixed_in(store):
    add(store, "rival", 5, ("r", 0))
    add(store, "old", 1, ("a", 0), ("b", 0), ("a", 1), ("b", 1))
    add(store, "new", 2, ("a", 0), ("a", 1))
    shown = Records(store.experiment).results()
    assert (list(shown.ours.y), shown.caption) == ([1] * 4, "*2 replicates, measured with old.*")
    add(store, "new", 2, ("b", 0))
    shown = Records(store.experiment).results()
    assert (list(shown.ours.y), shown.caption) == ([2] * 2, "*1 replicate, measured with new.*")
    assert list(shown.rivals.y) == [5]
    assert not store.done("old")


def test_the_schedule_is_breadth_first_resumes_and_leaves_timings_to_the_end_of_a_round(store):
    add(store, "old", 1, ("b", 0))
    add(store, "new", 1, ("a", 0))
    timed = Records(Experiment("s/t", dict.fromkeys("t"), range(2), timed=True))
    late = Records(Experiment("s/late", dict.fromkeys("z"), [7], delay=1))

    def order(*arguments):
        return " ".join(f"{job.case}{job.seed}" for job in figures.schedule(*arguments))

    assert order([timed, store, late], "new") == "b0 t0 a1 b1 z7 t1 a2 b2"
    assert order([timed, store, late], "new", 1) == "b0 t0"
    assert order([late], "new", 1) == "z7"
    assert order([store], "rival") == "r0 r1 r2"


def test_only_an_edit_that_could_change_a_result_changes_the_digest(tmp_path):
    def digest(source):
        (tmp_path / "module.py").write_text(source)
        return code_digest(tmp_path)

    plain = digest("def f(x):\n    if x: raise ValueError('a')\n    return x + 1")
    worded = '"""Doc."""\ndef f(x):\n  "Doc."\n  if x: raise ValueError("b")\n  return (x+1)  # why'
    assert digest(worded) == plain
    assert digest(worded.replace("x+1", "x+2")) != plain
    assert digest(worded.replace("if x:", "if not x:")) != plain


@pytest.mark.parametrize("name", ["bob", "bbob/3d"])
def test_an_unknown_name_is_refused_with_the_choices(name):
    with pytest.raises(LookupError, match=r"Choose from .*bbob"):
        catalogue.select([name])


def test_the_readme_lists_every_study():
    text = (ROOT / "studies" / "README.md").read_text("utf-8")
    assert [name for name in catalogue.STUDIES if f"`{name}`" not in text] == []


@pytest.mark.parametrize("study", catalogue.STUDIES)
def test_a_page_shows_what_its_records_hold(study, monkeypatch):
    pytest.importorskip("ioh")
    monkeypatch.setattr(benchmark, "picture", pd.Series.copy)
    monkeypatch.setattr(benchmark, "save", lambda *_: None)
    text = (pages.DOCS / "results" / f"{study}.md").read_text("utf-8")
    shown = dict(re.findall(r"(?s)<!-- table: (.+?) -->\n\n(.*?)\n\n<!-- end -->", text))
    assert catalogue.blocks(study) == {k: v for k, v in shown.items() if v != "Not measured yet."}
