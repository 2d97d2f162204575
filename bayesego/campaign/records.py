"""The tables of a campaign's file. docs/campaigns.md describes them."""

import io
import json
import sqlite3
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.campaign.outcomes import is_finite
from bayesego.campaign.run import Run
from bayesego.surrogates.archive import to_json

VERSION = 1
APPLICATION_ID = int.from_bytes(b"bEGO")

_SCHEMA = (
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {VERSION}",
    "CREATE TABLE settings (json TEXT NOT NULL)",
    """CREATE TABLE runs (
        id INTEGER PRIMARY KEY, x TEXT NOT NULL, y REAL, status TEXT NOT NULL,
        outputs TEXT NOT NULL, reason TEXT, origin TEXT NOT NULL, improvement REAL, seconds REAL,
        managed INTEGER NOT NULL)""",
    "CREATE INDEX pending ON runs (id) WHERE status = 'pending'",
    "CREATE TABLE warm_starts (output TEXT PRIMARY KEY, npz BLOB NOT NULL)",
)
# Outputs that are no finite numbers stand apart, where no reader of version 1 can misread them.
_EXTRAS = "CREATE TABLE IF NOT EXISTS extras (id INTEGER PRIMARY KEY, json TEXT NOT NULL)"


class Records:
    """The contents of a campaign, within one transaction."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._execute = connection.execute
        self._tables = {name for (name,) in self._execute("SELECT name FROM sqlite_master")}

    def settings(self) -> dict[str, Any] | None:
        """None until the campaign has been created."""
        if not self._tables:
            return None
        return json.loads(self._execute("SELECT json FROM settings").fetchone()[0])

    def put_settings(self, settings: Mapping[str, Any]) -> None:
        for statement in () if self._tables else _SCHEMA:
            self._execute(statement)
        self._execute("DELETE FROM settings")
        self._execute("DELETE FROM warm_starts")
        self._execute("INSERT INTO settings VALUES (?)", [to_json(settings)])

    def count(self) -> int:
        """Ids have no gaps, and the last is found without a scan."""
        return self._execute("SELECT max(id) FROM runs").fetchone()[0] or 0

    def runs(self, after: int = 0) -> list[Run]:
        return self._select("id > ?", after)

    def run(self, number: int) -> Run:
        return self._select("id = ?", number)[0]

    def pending(self) -> list[Run]:
        return self._select("status = 'pending'")

    def managed(self) -> list[Run]:
        """The runs that `Campaign.run` started, and so may start again."""
        return self._select("managed")

    def add(self, run: Run, managed: bool = False) -> None:
        head = (run.id, to_json(run.x), run.y, run.status, self._put_outputs(run), run.reason)
        self._execute(
            "INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (*head, run.origin, run.improvement, run.seconds, managed),
        )

    def update(self, run: Run) -> None:
        if "extras" in self._tables:
            self._execute("DELETE FROM extras WHERE id = ?", [run.id])
        self._execute(
            "UPDATE runs SET y = ?, status = ?, outputs = ?, reason = ? WHERE id = ?",
            (run.y, run.status, self._put_outputs(run), run.reason, run.id),
        )

    def warm_starts(self) -> dict[str, bytes]:
        return dict(self._execute("SELECT output, npz FROM warm_starts"))

    def put_warm_start(self, output: str, state: Mapping[str, Array]) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, **state)
        self._execute("REPLACE INTO warm_starts VALUES (?, ?)", (output, buffer.getvalue()))

    def _select(self, condition: str, *values: int) -> list[Run]:
        extras = "json FROM runs LEFT JOIN extras USING (id)"
        rows = self._execute(
            "SELECT id, x, y, status, outputs, reason, origin, improvement, seconds, "
            f"{extras if 'extras' in self._tables else 'NULL FROM runs'} "
            f"WHERE {condition} ORDER BY id",
            values,
        )
        return list(map(_run, rows))

    def _put_outputs(self, run: Run) -> str:
        """Store the extras, and return the other outputs as JSON."""
        if extras := {name: v for name, v in run.outputs.items() if not is_finite(v)}:
            self._execute(_EXTRAS)
            self._tables.add("extras")
            self._execute("INSERT INTO extras VALUES (?, ?)", (run.id, to_json(extras)))
        return to_json({name: v for name, v in run.outputs.items() if name not in extras})


def _run(row: tuple[Any, ...]) -> Run:
    id_, x, y, status, outputs, reason, *rest, extras = row
    outputs = _parse(outputs) | (_parse_extras(extras) if extras else {})
    return Run(id_, dict(_parse(x)), y, status, outputs, reason, None, *rest)


# Every step reads every run again. Callers get copies, so they cannot spoil the cache.
_parse = lru_cache(maxsize=8192)(json.loads)


@lru_cache(maxsize=1024)
def _parse_extras(text: str) -> dict[str, Any]:
    return _frozen(json.loads(text))


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _frozen(item) for key, item in value.items()}
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
