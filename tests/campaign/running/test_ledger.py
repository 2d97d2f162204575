"""Asking and telling: at once, in bulk, and on awkward file systems."""

import copy
import errno
import os
import shutil
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import PurePosixPath, PureWindowsPath

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import bayesego as be
from bayesego.campaign.running import ledger
from bayesego.campaign.store import database as store
from bayesego.campaign.store import records
from tests.campaign.crashing import waits_at_gate
from tests.campaign.fakes import FixedGP
from tests.campaign.test_campaign import bowl, campaign, points
from tests.simulators.processes import wait_until


@pytest.fixture
def during_fit(monkeypatch):
    """Have every fit call an action first."""
    sample = FixedGP.sample

    def install(action):
        monkeypatch.setattr(FixedGP, "sample", lambda *given: (action(), sample(*given))[1])

    return install


@pytest.mark.parametrize("executor", ["threads", "processes"])
def test_a_result_is_committed_while_the_next_fit_is_under_way(tmp_path, during_fit, executor):
    c, gate = campaign(path=tmp_path / "c.db"), tmp_path / "gate"
    c.run(bowl, 5)

    def finish_run_6():
        gate.touch()
        wait_until(lambda: c.runs[5].status == "done", "the commit", seconds=60)

    during_fit(finish_run_6)
    c.run(partial(waits_at_gate, gate), 7, workers=2, executor=executor)
    assert not c.pending


def test_tell_does_not_wait_for_the_fit_of_an_ask(tmp_path, during_fit):
    asker, teller = campaign(path=tmp_path / "c.db"), campaign(path=tmp_path / "c.db")
    asker.run(bowl, 5)
    sixth = asker.ask()
    with ThreadPoolExecutor(1) as other:
        results = [(sixth, 1.0), ({"a": 0.9, "b": 0.9}, 2.0)]
        during_fit(lambda: other.submit(teller.tell_many, results).result(30))
        assert asker.ask().id == 8
    assert [run.y for run in asker.runs[5:]] == [1.0, 2.0, None]


def test_askers_that_fit_at_once_get_runs_chosen_with_each_other_in_mind(tmp_path, during_fit):
    path, in_turn = tmp_path / "c.db", campaign()
    for c in (campaign(path=path), in_turn):
        c.run(bowl, 6)
    in_turn.ask(3)
    together, fits = threading.Barrier(4), []

    def ask(_):
        try:
            return campaign(path=path).ask(budget=9)
        except be.Exhausted:
            return None

    during_fit(lambda: fits.append(together.wait(60)))
    with ThreadPoolExecutor(4) as askers:
        runs = [run for run in askers.map(ask, range(4)) if run]
    assert len(fits) == 4  # the losers chose again, but did not fit again
    assert sorted(runs, key=lambda run: run.id) == campaign(path=path).pending
    assert points(campaign(path=path)) == points(in_turn)
    assert pdist([list(run.x.values()) for run in runs]).min() > 1e-3


def test_a_design_told_during_the_fit_is_not_handed_out(during_fit):
    c = campaign(candidates=[[i / 10, 0.5] for i in range(5)], n_init=3)
    c.run(bowl, 3)
    twin = copy.deepcopy(c)
    first_choice = twin.ask().x
    during_fit(lambda: c.tell(first_choice, 1.0))
    assert c.ask().x != first_choice


def test_tell_many_finishes_pending_runs_and_adds_others_or_does_nothing():
    c = campaign()
    one, two = c.ask(2)
    c.extend([two.x], [None])
    results = [(two.x, 2.0), (1, be.RunFailed("no mesh")), (two.x, 3.0), (two.x, 4.0)]
    with pytest.raises(be.InputError, match="no run 9"):
        c.tell_many([*results, (9, 9.0)])
    assert len(c.pending) == 3
    told = c.tell_many(results)
    assert [(run.id, run.y) for run in told] == [(2, 2.0), (1, None), (3, 3.0), (4, 4.0)]
    assert (c.runs[0].x, c.runs[0].reason) == (one.x, "no mesh")


def test_telling_reads_only_the_runs_concerned(monkeypatch):
    c, n_read = campaign(), []
    X = np.random.default_rng(0).random((150, 2))
    c.extend(X, [1.0] * 100 + [None] * 50)
    read = records._run
    monkeypatch.setattr(records, "_run", lambda row: n_read.append(1) or read(row))
    c.tell(101, 2.0)
    c.extend(X[:5], range(5))
    assert len(n_read) == 1
    c.tell_many(zip(X[101:], range(49), strict=True))
    assert len(n_read) <= 1 + 2 * 49
    assert not c.pending


def test_no_way_of_adding_runs_passes_the_limit(monkeypatch):
    monkeypatch.setattr(ledger, "MAX_ROWS", 3)
    c = campaign()
    c.extend([[0, 0], [1, 1]], [1.0, None])
    with pytest.raises(be.InputError, match="over the limit of 3 runs"):
        c.extend([[0, 1], [1, 0]], [1.0, 2.0])
    with pytest.raises(be.InputError, match="over the limit of 100,000"):
        c.extend(np.zeros((100_001, 2)), np.zeros(100_001))
    c.tell([0, 1], 1.0)
    with pytest.raises(be.InputError, match="over the limit of 3 runs"):
        c.tell([1, 0], 1.0)
    assert (c.tell(2, 1.0).id, len(c.runs)) == (2, 3)


def test_a_result_outside_the_bounds_or_constraints_is_noted(recwarn):
    c = campaign(constraints=["a <= b"])
    c.tell([0.1, 0.2], 1.0)
    c.tell([0.1, 7.0], 1.0)
    c.extend([[0.3, 0.2], [0.1, 0.3], [-1, 0.3]], [1, 2, 3])
    c.extend(pd.DataFrame({"a": [0, 0], "b": [1, 2]}, index=[11, 12]), [1, 2])
    notice = "Outside the bounds or constraints, and used for the fit only: {}."
    assert [str(w.message) for w in recwarn] == [
        notice.format(named) for named in ("run 2", "runs 3, 5", "row 12")
    ]
    assert {w.filename for w in recwarn} == {__file__}


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (PureWindowsPath(r"\\server\share\a b.db"), "file:////server/share/a%20b.db"),
        (PureWindowsPath(r"C:\runs\#1.db"), "file:///C:/runs/%231.db"),
        (PurePosixPath("/runs/50%?.db"), "file:///runs/50%25%3F.db"),
    ],
)
def test_no_part_of_a_path_becomes_the_authority_or_query_of_its_uri(path, uri):
    assert store._uri(path) == uri


def test_a_path_with_two_slashes_and_odd_letters_opens_the_right_file(tmp_path):
    name = os.fsdecode(b"a?mode=ro#%41 \xc2\xb5.db")
    campaign(path=f"/{tmp_path}/{name}").run(bowl, 2)
    assert os.listdir(tmp_path) == [name]


def test_a_long_wait_for_a_lock_is_mentioned(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_QUIET_SECONDS", 1)
    c = campaign(path=tmp_path / "c.db")
    with closing(sqlite3.connect(c.path, isolation_level=None)) as holder:
        holder.execute("BEGIN IMMEDIATE")
        monkeypatch.setattr(
            "warnings.warn", lambda text, **_: holder.rollback() or said.append(text)
        )
        said = []
        c.ask()
    assert said == [f"Waiting for another process to unlock {c.path}."]


NO_LOCKS = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdlib.h>
#define REFUSE(name) int name(int fd, int command, ...) { \\
    va_list rest; va_start(rest, command); void *argument = va_arg(rest, void *); va_end(rest); \\
    if (getenv("LOCK_ERRNO") && (command == F_SETLK || command == F_GETLK)) { \\
        errno = atoi(getenv("LOCK_ERRNO")); return -1; } \\
    return ((int (*)(int, int, ...))dlsym(RTLD_NEXT, #name))(fd, command, argument); }
REFUSE(fcntl)
REFUSE(fcntl64)
"""
WITHOUT_LOCKS = """
import os, sys
import bayesego as be

old = be.Campaign([(0, 1)], path="old.db", surrogate="kriging")
for os.environ["LOCK_ERRNO"] in sys.argv[1:]:
    new = lambda: be.Campaign([(0, 1)], path=os.environ["LOCK_ERRNO"], surrogate="kriging")
    for attempt in (new, old.ask, lambda: old.run(sum, 2)):
        try:
            attempt()
        except be.InputError as error:
            print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="it preloads C")
def test_a_file_system_without_locks_is_named_as_one(tmp_path):
    build = ["cc", "-shared", "-fPIC", "-o", "no_locks.so", "-x", "c", "-", "-ldl"]
    subprocess.run(build, input=NO_LOCKS, text=True, cwd=tmp_path, check=True)
    said = subprocess.run(
        [sys.executable, "-c", WITHOUT_LOCKS, str(errno.ENOLCK), str(errno.ENOSYS)],
        env=os.environ | {"LD_PRELOAD": str(tmp_path / "no_locks.so")},
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (said.stdout.count("has no working locks"), said.stderr) == (6, "")
