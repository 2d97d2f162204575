"""No run writes outside its folder through our doing, and scripts still find their neighbours."""

import sys

import pytest

from bayesego.simulators import Output, Program
from tests.simulators.test_program import run

PYTHON = [sys.executable, "-S", "-B"]
WRITE = """
import os, sys
name = sys.argv[-1].removeprefix("--out=").replace("ENV", os.environ.get("OUT", ""))
if name == "results":
    os.makedirs(name, exist_ok=True)
    name += "/out.dat"
with open(name, "w") as out:
    out.write(sys.argv[1])
print(open(name).read())
"""


@pytest.fixture
def case(tmp_path):
    """A spec's folder, littered by trials."""
    folder = tmp_path / "case"
    (folder / "results").mkdir(parents=True)
    (folder / "solve.py").write_text(WRITE)
    for name in ("out.dat", "out.py", "results/out.dat", "../out.dat", "stdout.txt"):
        (folder / name).write_text("99")
        (folder / name).chmod(0o755)
    (folder / "link.dat").symlink_to(folder / "out.dat")
    (folder / "results/link.dat").symlink_to(folder / "out.dat")
    return folder


def contents(case):
    files = [path for path in case.parent.rglob("*") if path.is_file()]
    return {path: path.read_bytes() for path in files if case / "runs" not in path.parents}


@pytest.mark.parametrize(
    ("argument", "settings"),
    [
        *[(name, {}) for name in ("out.dat", "./out.dat", "out.py", "--out=out.dat", "link.dat")],
        *[(name, {}) for name in ("results", "results/out.dat", r"results\out.dat", "../out.dat")],
        ("results/../out.dat", {}),
        ("ENV", {"env": {"OUT": "out.dat"}}),
        ("out.dat", {"outputs": {"y": Output(file="out.dat")}}),
        ("out.dat", {"files": ["out.dat"]}),
        ("../out.dat", {"files": ["../out.dat"]}),
        ("results/link.dat", {"files": ["results"]}),
    ],
)
def test_what_a_trial_left_beside_the_spec_is_not_written(case, argument, settings):
    before = contents(case)
    command = [*PYTHON, "solve.py", "{{x}}", argument]
    program = Program(command, source=case, folder=case / "runs", **settings)
    assert program(run(x=0.25)) == {"y": 0.25}
    assert contents(case) == before
    assert [path.name for path in (case / "runs").iterdir()] == ["0001"]


def test_a_file_that_is_only_read_is_found_and_not_kept(case):
    program = Program(["cat", "out.dat", "../out.dat"], source=case, folder=case / "runs")
    assert program(run()) == {"y": 9999}
    assert not list((case / "runs").rglob("out.dat"))
    with pytest.warns(UserWarning, match="out.dat, so each run gets a copy"):
        program.check({})


def test_a_stale_result_may_be_deleted_while_the_campaign_runs(case):
    program = Program([*PYTHON, "solve.py", "{{x}}", "out.dat"], source=case)
    (case / "out.dat").unlink()
    assert program({"x": 2}) == {"y": 2}


@pytest.mark.parametrize(
    "command",
    [
        [*PYTHON, "model.py"],
        [*PYTHON, "-W", "ignore", "model.py"],
        [*PYTHON, "model"],
        ["env", "A=1", *PYTHON, "model"],
        ["sh", "wrapper", *PYTHON, "model"],
        ["./executable"],
        ["env", "./executable"],
    ],
    ids=lambda command: " ".join(command).replace(" ".join(PYTHON), "python"),
)
def test_a_script_finds_the_modules_and_data_beside_it(case, recwarn, command):
    text = "import os, helper; print(helper.a + int(open(os.path.dirname(__file__) + '/b').read()))"
    files = {"model.py": text, "model": text, "helper.py": "a = 1", "b": "2", "wrapper": '"$@"'}
    for name, content in (files | {"executable": f"#!{sys.executable} -S\n{text}"}).items():
        (case / name).write_text(content)
    (case / "executable").chmod(0o755)
    program = Program(command, source=case)
    program.check({})
    assert (program({}), list(recwarn)) == ({"y": 3}, [])


def test_a_second_python_file_is_copied_and_still_imports_its_neighbours(case):
    (case / "driver.sh").write_text(f'{" ".join(PYTHON)} "$1"')
    (case / "model.py").write_text("import helper; print(helper.a)")
    (case / "helper.py").write_text("a = 7")
    assert Program(["sh", "driver.sh", "model.py"], source=case)({}) == {"y": 7}
