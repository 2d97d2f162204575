"""Reading and writing the tables of a campaign's file."""

import datetime
import io
import json
import sqlite3
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.campaign import schema
from bayesego.campaign.outcomes import is_finite
from bayesego.campaign.run import Run
from bayesego.surrogates.archive import to_json


class Records:
    """The contents of a campaign, within one transaction."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection, self._execute = connection, connection.execute
        self._tables = {name for (name,) in self._execute("SELECT name FROM sqlite_master")}

    def settings(self) -> dict[str, Any] | None:
        """None until the campaign has been created."""
        if not self._tables:
            return None
        return json.loads(self._execute("SELECT json FROM settings").fetchone()[0])

    def put_settings(self, settings: Mapping[str, Any]) -> None:
        if not self._tables:
            schema.create(self._connection)
        self._execute("DELETE FROM settings")
        self.forget_fits()
        self._execute("INSERT INTO settings VALUES (?)", [to_json(settings)])

    def forget_fits(self) -> None:
        self._execute("DELETE FROM warm_starts")

    def history(self) -> list[dict[str, Any]]:
        """Every correction, discarded run and change of settings, with what stood before."""
        query = "SELECT time, action, run, before, reason FROM history ORDER BY rowid"
        rows = self._execute(query) if "history" in self._tables else ()
        names = "time", "action", "run", "before", "reason"
        return [
            dict(zip(names, (*row[:3], json.loads(row[3]), row[4]), strict=True)) for row in rows
        ]

    def revision(self) -> int:
        has_history = "history" in self._tables
        return self._execute("SELECT count(*) FROM history").fetchone()[0] if has_history else 0

    def remember(self, action: str, run: int | None, before: Any, reason: str | None) -> None:
        time = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
        reason = reason and reason.encode(errors="replace").decode()
        self._execute(
            "INSERT INTO history VALUES (?, ?, ?, ?, ?)",
            (time, action, run, to_json(before), reason),
        )

    def add_inputs(self, values: Mapping[str, Any]) -> None:
        rows = self._execute("SELECT id, x FROM runs").fetchall() if values else ()
        for number, x in rows:
            self._execute(
                "UPDATE runs SET x = ? WHERE id = ?", (to_json(json.loads(x) | values), number)
            )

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
        others: dict[int, dict[str, Any]] = defaultdict(dict)
        joined = f"JOIN runs USING (id) WHERE {condition}"
        if "extras" in self._tables:  # a file of version 1 is read as it is
            for number, text in self._execute(f"SELECT id, json FROM extras {joined}", values):
                others[number] |= schema.parse_extras(text)
        if "curves" in self._tables:
            query = f"SELECT id, name, shape, data FROM curves {joined}"
            for number, name, shape, data in self._execute(query, values):
                others[number][name] = schema.parse_curve(shape, data)
        rows = self._execute(
            "SELECT id, x, y, status, outputs, reason, origin, improvement, seconds FROM runs "
            f"WHERE {condition} ORDER BY id",
            values,
        )
        return [_run((*row, others.get(row[0], {}))) for row in rows]

    def _put_outputs(self, run: Run) -> str:
        """Store the extras, and return the other outputs as JSON."""
        extras = {name: value for name, value in run.outputs.items() if not is_finite(value)}
        schema.put_extras(self._connection, run.id, extras)
        return to_json({name: v for name, v in run.outputs.items() if name not in extras})


def _run(row: tuple[Any, ...]) -> Run:
    id_, x, y, status, outputs, reason, *rest, extras = row
    return Run(id_, dict(_parse(x)), y, status, _parse(outputs) | extras, reason, None, *rest)


# Every step reads every run again. Callers get copies, so they cannot spoil the cache.
_parse = lru_cache(maxsize=8192)(json.loads)
