"""Reading results runs no code, and finds what a run stored."""

import json
import sys

import pytest

from bayesego import load_model, study
from bayesego.study.fingerprint import own_version
from tests.cli.running import bayesego
from tests.study.cases import BOWL, RANDOM, edit, unpack, write_spec

TRAP = "import pathlib\npathlib.Path(__file__).with_name('ran').touch()\n"
MODEL = "import bayesego as be\nsurrogate = be.Kriging(n_starts=1)\n"
NAMED = '[methods.named]\nsurrogate = "model.toml"\n'


def write_model(folder, program=MODEL):
    (folder / "model.py").write_text(program)
    (folder / "model.toml").write_text('model = "model.py"\ntrend = "linear"\n')


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    """The folder of a study whose page was written after traps had been added to its spec."""
    folder, seed = tmp_path_factory.mktemp("reported"), f"seed = {2**70}"
    every_kind = """
        [problems.f]
        function = "trap:f"
        stop = "trap:stop"
        [problems.g]
        factory = "trap:G"
        [problems.sim]
        simulator = "sim.toml"
        [methods.program]
        surrogate = "model.py"
        [methods.own]
        surrogate = { kind = "trap:Own" }
        [methods.outside]
        optimizer = "trap:optimise"
    """
    spec = write_spec(folder, seed, BOWL, RANDOM, replicates=1)
    study.run(spec)
    write_spec(folder, seed, BOWL, RANDOM, NAMED, every_kind, replicates=1)
    write_model(folder, TRAP + MODEL)
    (folder / "trap.py").write_text(TRAP)
    (folder / "sim.toml").write_text(
        'surrogate = "model.toml"\ninputs.x = [0, 1]\nsimulator.command = ["./trap.py", "{{x}}"]'
    )
    assert bayesego("study", spec, "--report-only").status == 0
    return folder


def test_nothing_that_a_spec_names_is_run(reported):
    (reported / "p.toml").write_text(
        'measure = "prediction"\nsizes = 9\nproblems.sim.simulator = "sim.toml"\n'
        f'methods.adapter.regressor = "trap:Adapter"\n{NAMED}'
    )
    assert study.load(reported / "p.toml").summary().empty
    assert not (reported / "ran").exists()


def test_a_class_from_a_model_file_is_not_called_up_by_its_name(tmp_path):
    program = f"open({str(tmp_path / 'ran')!r}, 'w')\nimport bayesego as be\n"
    write_model(tmp_path, program + "class Own(be.Kriging): pass\nsurrogate = Own()")
    spec = write_spec(tmp_path, BOWL, NAMED, replicates=1, budget=5)
    kind = study.run(spec).entries[0].settings["surrogate"]["kind"]
    (tmp_path / "ran").unlink()
    (tmp_path / "model.toml").write_text(f'kind = "{kind}"')
    del sys.modules[kind.partition(":")[0]]  # as in a new process
    assert study.load(spec).notes
    assert not (tmp_path / "ran").exists()
    load_model(tmp_path / "model.toml")  # the name alone would have run it
    assert (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("file", "old", "new"), [("model.py", "=1", "=2"), ("model.toml", 'trend = "linear"', "")]
)
def test_an_edit_to_either_file_of_a_model_shows_without_running_it(tmp_path, file, old, new):
    spec = write_spec(tmp_path, BOWL, NAMED, replicates=1, budget=5)
    write_model(tmp_path)
    study.run(spec)
    assert (study.load(spec).notes, study.run(spec).n_run) == ([], 0)
    edit(tmp_path / file, old, new)
    assert "has changed" in study.load(spec).notes[0]
    assert (study.run(spec).n_run, study.load(spec).notes) == (1, [])


def test_records_without_the_digests_of_a_models_files_still_count(tmp_path):
    spec = write_spec(tmp_path, BOWL, NAMED, replicates=1, budget=5)
    write_model(tmp_path)
    study.run(spec)
    (path,) = unpack(tmp_path).glob("*/named-*")
    header, record = map(json.loads, path.read_text().splitlines())
    header["defaults"] = {k: v for k, v in header["defaults"].items() if "digest" not in k}
    path.rename(path.with_name("named-0.jsonl")).write_text(
        f"{json.dumps(header)}\n{json.dumps(record)}\n"
    )
    (note,) = (results := study.load(spec)).notes
    assert "would check its model" in note and len(results.summary()) == 1
    assert ((results := study.run(spec)).notes, results.n_run) == ([], 0)
    edit(tmp_path / "model.py", "=1", "=2")
    assert study.run(spec).n_run == 1


def test_a_record_says_which_source_made_it_and_a_huge_seed_serves(reported):
    source = own_version()["bayesego source"]
    assert study.load(reported / "study.toml").versions["bayesego source"] == [source]
    page = (reported / "study.results" / "report.html").read_text("utf-8")
    assert source in page and str(2**70) in page


def test_like_notes_on_many_problems_are_one(tmp_path):
    spec = write_spec(tmp_path, "problems = ['branin', 'cliff', 'spike4', 'hartman3']", RANDOM)
    assert study.load(spec).notes == ["random on branin, cliff and 2 more has 0 of 3 replicates."]
