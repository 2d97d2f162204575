import json
import multiprocessing
import pickle
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from bayesego import _watchdog as watchdog
from bayesego.errors import InputError, RunFailed
from bayesego.simulators import Formula, Output, Program
from tests.simulators.processes import assert_ended, pids_in

# A simulator that starts a solver of its own and waits for it.
HANG = "sleep 600 & echo $$ $! >> {{spec_dir}}/pids; wait"
# GNU timeout moves itself and its command to a process group of their own.
WRAPPED = pytest.param(
    f"timeout 600 sh -c '{HANG}'; true",
    marks=pytest.mark.skipif(not shutil.which("timeout"), reason="it needs timeout"),
    id="under timeout",
)


def run(number=1, **x):
    return SimpleNamespace(id=number, x=x or {"x": 0.5})


@pytest.fixture
def script(tmp_path):
    def make(text, outputs=None, **settings):
        return Program(
            ["sh", "-c", text], outputs, source=tmp_path, folder=tmp_path / "runs", **settings
        )

    return make


def test_a_run_keeps_its_inputs_and_output_in_its_own_folder(script, tmp_path):
    (tmp_path / "deck.in").write_bytes("µ\r\nx = {{x}}\r\n".encode("utf-16"))
    program = script("cat deck.in; echo warning >&2", templates=["deck.in"])
    assert program(run(3, x=1e-7)) == {"y": 1e-7}
    folder = tmp_path / "runs" / "0003"
    assert (folder / "stdout.txt").read_bytes() == "µ\nx = 1e-07\n".encode()
    assert (folder / "stderr.txt").read_text() == "warning\n"
    assert json.loads((folder / "inputs.json").read_text()) == {"x": 1e-7}


def test_stdin_files_env_and_formulas(script, tmp_path):
    (tmp_path / "keys").write_text("{{x}}\n")
    (tmp_path / "mesh").mkdir()
    (tmp_path / "mesh" / "size").write_text("{{as is}} 4\n")
    program = script(
        "cat; echo $RUN > id; cp mesh/size mesh/copy",
        {"a": Output(), "b": Output(file="mesh/copy"), "id": Output(file="id")},
        formulas={"c": Formula("a / b + x^2", ["a", "b", "x"])},
        stdin="keys",
        files=["mesh"],
        env={"RUN": "{{run_id}}"},
    )
    assert program(run(9, x=2.0)) == {"a": 2.0, "b": 4.0, "id": 9.0, "c": 4.5}


def test_a_formula_that_divides_by_zero_fails_the_run(script):
    with pytest.raises(RunFailed, match="inverse = 1 / y is inf"):
        script("echo 0", formulas={"inverse": Formula("1 / y", ["y"])})(run())


def test_no_shell_reads_the_values(tmp_path):
    text = "$(touch made); 'a b' > made 1"
    Program(["echo", "{{kind}}"], folder=tmp_path)(run(kind=text))
    assert (tmp_path / "0001" / "stdout.txt").read_text() == text + "\n"
    assert not list(tmp_path.rglob("made"))


def test_a_script_beside_the_spec_is_found_from_the_run_folder(tmp_path):
    (tmp_path / "solve.sh").write_text("#!/bin/sh\necho $1\n")
    assert Program(["sh", "solve.sh", "{{x}}"], source=tmp_path)({"x": 2}) == {"y": 2}
    direct = Program(["./solve.sh", "{{x}}"], source=tmp_path)
    with pytest.raises(InputError, match="chmod"):
        direct.check_installed()
    (tmp_path / "solve.sh").chmod(0o755)
    assert direct({"x": 3}) == {"y": 3}


def test_throw_away_folders_are_removed(tmp_path):
    Program(["sh", "-c", "pwd > {{spec_dir}}/where; echo 1"], source=tmp_path)({})
    assert not (tmp_path / (tmp_path / "where").read_text().strip()).exists()


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("echo 1; echo bad mesh >&2; exit 3", "exit status 3; the program said: bad mesh"),
        ("echo 1; kill -FPE $$", "killed by SIGFPE"),
        ("echo done", "no number for y in standard output; the program said: done"),
        ("echo 1 nan", "y is 'nan', not a finite number"),
        ("echo diverged at step 4; echo 1", "^diverged at step 4$"),
    ],
)
def test_failures_carry_their_reason(script, tmp_path, text, reason):
    with pytest.raises(RunFailed, match=reason) as failure:
        script(text, failure="diverged.*")(run())
    assert (tmp_path / "runs/0001/failure.txt").read_text() == f"{failure.value}\n"


def test_the_output_can_decide_instead_of_the_exit_status(script):
    assert script("echo 1.5; kill -FPE $$", ignore_exit_status=True)(run()) == {"y": 1.5}
    with pytest.raises(RunFailed, match="no number"):
        script("kill -FPE $$", ignore_exit_status=True)(run())


def test_a_rerun_never_reads_the_earlier_result(script, tmp_path):
    outputs = {"y": Output(file="result")}
    assert script("echo 1 > result", outputs)(run()) == {"y": 1}
    with pytest.raises(RunFailed, match="did not write result"):
        script("true", outputs)(run())
    assert (tmp_path / "runs/0001.old1/result").read_text() == "1\n"


def test_a_result_left_in_a_copied_case_is_not_read(script, tmp_path):
    (tmp_path / "case").mkdir()
    (tmp_path / "case/result").write_text("1\n")
    with pytest.raises(RunFailed, match="did not write"):
        script("true", {"y": Output(file="case/result")}, files=["case"])(run())
    assert (tmp_path / "case/result").exists()


@pytest.mark.parametrize("text", [HANG, "trap '' TERM; " + HANG, WRAPPED])
def test_a_time_out_ends_the_whole_session(script, tmp_path, monkeypatch, text):
    monkeypatch.setattr(watchdog, "GRACE", 0.1)
    with pytest.raises(RunFailed, match=r"timed out after 0\.5 s"):
        script(text, timeout=0.5)(run())
    assert_ended(pids_in(tmp_path / "pids"))


def test_what_a_finished_run_left_behind_is_ended(script, tmp_path):
    assert script(HANG.replace("wait", "echo 1"))(run()) == {"y": 1}
    assert_ended(pids_in(tmp_path / "pids"))


def processes(n):
    return ProcessPoolExecutor(n, mp_context=multiprocessing.get_context("spawn"))


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, processes])
def test_cancel_ends_the_runs_under_way_and_no_later_one(script, tmp_path, pool):
    program = script(f"if [ {{{{run_id}}}} = 2 ]; then sleep 0.1; echo 5; else {HANG}; fi")
    with pool(1) as executor:
        future = executor.submit(program, run(1))
        pids = pids_in(tmp_path / "pids")
        program.cancel()
        with pytest.raises(RunFailed, match="cancelled"):
            future.result(60)
        assert executor.submit(program, run(2)).result(60) == {"y": 5}
    assert_ended(pids)


@pytest.mark.parametrize("text", [WRAPPED])
@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_no_simulator_outlives_the_process_that_started_it(script, tmp_path, how, text):
    (tmp_path / "program").write_bytes(pickle.dumps(script(text)))
    code = "import pickle; pickle.load(open('program', 'rb'))({})"
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path) as parent:
        pids = pids_in(tmp_path / "pids")
        parent.send_signal(how)
    assert_ended(pids)


@pytest.mark.skipif(sys.platform != "linux", reason="it needs /proc")
def test_a_simulator_is_ended_even_if_the_kill_comes_just_as_it_starts(tmp_path):
    code = """if True:
        import os, subprocess
        from bayesego import _watchdog as watchdog
        with open("out", "w") as out, watchdog.watching(out.fileno()):
            simulator = subprocess.Popen(["sleep", "600"], stdout=out, start_new_session=True)
            os.write(os.open("pids", os.O_CREAT | os.O_WRONLY), b"%d\\n" % simulator.pid)
            os.kill(os.getpid(), 9)
    """
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path)
    assert_ended(pids_in(tmp_path / "pids"))
