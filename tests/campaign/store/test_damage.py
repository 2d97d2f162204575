"""Damage to any cell of a campaign's file is named, and never gives a raw error."""

import shutil
import sqlite3
from contextlib import closing

import pytest

import bayesego as be
from tests.cli.running import bayesego

COLUMNS = {
    "settings": "json",
    "runs": "x y status outputs reason origin improvement seconds",
    "extras": "json",
    "curves": "name shape data",
    "history": "time action run before reason",
}
GARBAGE = ["CAST(x'7bff' AS TEXT)", "x'00ff01'"]
WRONG_JSON = ["'{\"a\": 0.1]'", "'7'", "'null'"]


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    path = tmp_path_factory.mktemp("damage") / "c.db"
    options = {"surrogate": "kriging", "n_init": 3, "search": "lhd", "n_candidates": 10}
    c = be.Campaign({"a": (0.0, 1.0)}, path=path, rng=0, **options)
    c.run(lambda x: {"y": x["a"] ** 2, "mesh": "fine", "trace": [1.0, 2.0, x["a"]]}, 4)
    c.correct(1, 0.5, "mistyped")
    c.tell(c.ask(), 0.3, made={"a": 0.4})
    return path


def damaged(sound, tmp_path, statement):
    path = shutil.copy(sound, tmp_path / "c.db")
    with closing(sqlite3.connect(path)) as file, file:
        assert file.execute(statement).rowcount
    return path


def use(path):
    c = be.Campaign.open(path)
    return c.runs, c.history, c.best


@pytest.mark.parametrize("table", COLUMNS)
def test_a_damaged_cell_is_named(sound, tmp_path, table):
    for column in COLUMNS[table].split():
        is_json = column in ("json", "x", "outputs", "shape", "before")
        for value in GARBAGE + WRONG_JSON * is_json:
            where = f" WHERE rowid = (SELECT min(rowid) FROM {table})"
            path = damaged(sound, tmp_path, f"UPDATE {table} SET {column} = {value}{where}")
            before = path.read_bytes()
            with pytest.raises(be.InputError, match=r"c\.db is damaged"):
                use(path)
            assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("statement", "part"),
    [
        ("DELETE FROM runs WHERE id = 2", "run 2"),
        ("DELETE FROM settings", "its settings"),
        ("UPDATE runs SET x = replace(x, 'a', 'b') WHERE id = 3", "run 3"),
        ("UPDATE runs SET outputs = replace(outputs, 'y', 'z') WHERE id = 3", "run 3"),
        ("UPDATE runs SET status = 'dome' WHERE id = 4", "run 4"),
        ("UPDATE runs SET y = NULL WHERE id = 4", "run 4"),
        ("UPDATE settings SET json = replace(json, 'seed', 'seeb')", "its settings"),
        ("ALTER TABLE runs RENAME COLUMN y TO z", "a table"),
    ],
)
def test_the_command_line_names_the_damaged_part(sound, tmp_path, statement, part):
    answer = bayesego("status", damaged(sound, tmp_path, statement))
    assert answer.status == 2
    assert f"is damaged: {part}" in answer.err


def test_a_damaged_warm_start_gives_a_cold_one(sound, tmp_path):
    cold = be.Campaign.open(damaged(sound, tmp_path, "DELETE FROM warm_starts")).ask()
    for value in ("x'00'", "substr(npz, 1, 300)", "7"):
        path = damaged(sound, tmp_path, f"UPDATE warm_starts SET npz = {value}")
        assert be.Campaign.open(path).ask() == cold
