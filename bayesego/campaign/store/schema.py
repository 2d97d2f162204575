"""The tables of a campaign's file, and the migration of older files. See docs/campaigns.md."""

import json
import sqlite3
from functools import lru_cache
from typing import Any

import numpy as np

from bayesego.campaign.store.rows import reading

# Version 3 has the tables of version 2. It adds settings, and a kind of history entry, whose loss
# would change the meaning of the runs.
VERSION = 3
APPLICATION_ID = int.from_bytes(b"bEGO")

_FIRST = (
    f"PRAGMA application_id = {APPLICATION_ID}",
    "CREATE TABLE settings (json TEXT NOT NULL)",
    """CREATE TABLE runs (
        id INTEGER PRIMARY KEY, x TEXT NOT NULL, y REAL, status TEXT NOT NULL,
        outputs TEXT NOT NULL, reason TEXT, origin TEXT NOT NULL, improvement REAL, seconds REAL,
        managed INTEGER NOT NULL)""",
    "CREATE INDEX pending ON runs (id) WHERE status = 'pending'",
    "CREATE TABLE warm_starts (output TEXT PRIMARY KEY, npz BLOB NOT NULL)",
)
_SECOND = (
    "CREATE TABLE IF NOT EXISTS extras (id INTEGER PRIMARY KEY, json TEXT NOT NULL)",
    """CREATE TABLE curves (
        id INTEGER NOT NULL, name TEXT NOT NULL, shape TEXT NOT NULL, data BLOB NOT NULL,
        PRIMARY KEY (id, name))""",
    """CREATE TABLE history (
        time TEXT NOT NULL, action TEXT NOT NULL, run INTEGER, before TEXT NOT NULL,
        reason TEXT)""",
)
_STAMP = f"PRAGMA user_version = {VERSION}"


def create(connection: sqlite3.Connection) -> None:
    for statement in (*_FIRST, *_SECOND, _STAMP):
        connection.execute(statement)


def migrate(connection: sqlite3.Connection) -> None:
    """Bring a file up to date, within the transaction that first writes to it."""
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version == 1:
        for statement in _SECOND:
            connection.execute(statement)
        for number, text in connection.execute("SELECT id, json FROM extras").fetchall():
            with reading(f"run {number}"):
                put_extras(connection, number, json.loads(text))
    if 0 < version < VERSION:  # 0 is an empty file
        connection.execute(_STAMP)


def put_extras(connection: sqlite3.Connection, number: int, extras: dict[str, Any]) -> None:
    """Store the outputs that are not finite numbers: arrays as curves, and the rest as JSON."""
    for table in ("extras", "curves"):
        connection.execute(f"DELETE FROM {table} WHERE id = ?", [number])
    rest = {}
    for name, value in extras.items():
        cells = np.array(value if isinstance(value, list | tuple) else [], dtype=object)
        if cells.size and all(isinstance(cell, float | None) for cell in cells.flat):
            row = number, name, json.dumps(cells.shape), cells.astype("<f8").tobytes()
            connection.execute("INSERT INTO curves VALUES (?, ?, ?, ?)", row)
        else:
            rest[name] = value
    if rest:
        connection.execute("INSERT INTO extras VALUES (?, ?)", (number, json.dumps(rest)))


@lru_cache(maxsize=1024)
def parse_extras(text: str) -> dict[str, Any]:
    return _frozen(json.loads(text))


@lru_cache(maxsize=2048)
def parse_curve(shape: str, data: bytes) -> tuple[Any, ...]:
    values = np.frombuffer(data, "<f8").reshape(tuple(json.loads(shape)))
    return _frozen(np.where(np.isnan(values), None, values).tolist())  # type: ignore[call-overload]


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _frozen(item) for key, item in value.items()}
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
