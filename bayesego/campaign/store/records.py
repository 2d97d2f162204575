"""Reading and writing the tables of a campaign's file."""

import dataclasses
import datetime
import sqlite3
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import msgspec

from bayesego._types import Array
from bayesego.campaign.observations.outcomes import is_finite
from bayesego.campaign.run import Run
from bayesego.campaign.settings.stored import Settings
from bayesego.campaign.store import rows, schema
from bayesego.campaign.warm_starts import pack_state
from bayesego.space import Space
from bayesego.space.censoring import Bound
from bayesego.space.inputs import resting_value
from bayesego.surrogates.archive import to_json


class Records:
    """The contents of a campaign, within one transaction."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection, self._execute = connection, connection.execute
        self._tables = {name for (name,) in self._execute("SELECT name FROM sqlite_master")}

    @cached_property
    def settings_text(self) -> str | None:
        """None until the campaign has been created."""
        if not self._tables:
            return None
        with rows.reading("its settings"):
            ((text,),) = self._execute("SELECT json FROM settings")
            return msgspec.convert(text, str)

    def settings(self) -> Settings | None:
        return None if self.settings_text is None else rows.settings_in(self.settings_text)

    def put_settings(self, settings: Settings) -> None:
        if not self._tables:
            schema.create(self._connection)
        self.settings_text = to_json(settings.to_record())
        self._execute("DELETE FROM settings")
        self._execute("INSERT INTO settings VALUES (?)", [self.settings_text])

    def forget_fits(self) -> None:
        self._execute("DELETE FROM warm_starts")

    def history(self) -> list[dict[str, Any]]:
        """Every correction, discarded run and change of settings, with the previous values."""
        query = "SELECT time, action, run, before, reason FROM history ORDER BY rowid"
        # Rows are fetched before they are checked: a cursor left half read would lock the file.
        found = self._execute(query).fetchall() if "history" in self._tables else ()
        return [rows.history_entry(row) for row in found]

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
        for run in self.runs() if values else ():
            self._rewrite(dataclasses.replace(run, x=run.x | dict(values)))

    def move(self, run: Run, x: Mapping[str, Any]) -> None:
        """Store a run's actual inputs. The proposed ones go to the history."""
        for other in self.runs() if run.id == 1 else ():  # `_completed` must not read it again
            self._rewrite(other)
        self.remember("made", run.id, {"x": run.x}, None)
        self._rewrite(dataclasses.replace(run, x=dict(x)))

    def count(self) -> int:
        """The number of runs. Ids have no gaps, so the largest gives it without a scan."""
        return self._execute("SELECT max(id) FROM runs").fetchone()[0] or 0

    def runs(self, after: int = 0) -> list[Run]:
        found = self._select("id > ?", after)
        for number, run in enumerate(found, after + 1):
            if run.id != number:
                raise rows.Damaged(f"run {number}")
        return found

    def run(self, number: int) -> Run:
        if not (found := self._select("id = ?", number)):
            raise rows.Damaged(f"run {number}")
        return found[0]

    def pending(self) -> list[Run]:
        return self._select("status = 'pending'")

    def half_told(self) -> list[Run]:
        """The pending runs that already have some outputs."""
        extras = " OR id IN (SELECT id FROM extras)" * ("extras" in self._tables)
        return self._select(f"status = 'pending' AND (outputs != '{{}}'{extras})")

    def managed(self) -> list[Run]:
        """The runs that `Campaign.run` started, and so may start again."""
        return self._select("managed")

    def add(self, run: Run, managed: bool = False) -> None:
        head = (run.id, to_json(run.x), _y(run), run.status, self._put_outputs(run), run.reason)
        self._execute(
            "INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (*head, run.origin, run.improvement, run.seconds, managed),
        )

    def update(self, run: Run) -> None:
        self._rewrite(run)
        self._execute("UPDATE runs SET outputs = ? WHERE id = ?", (self._put_outputs(run), run.id))

    def warm_starts(self) -> dict[str, bytes]:
        return dict(self._execute("SELECT output, npz FROM warm_starts"))

    def put_warm_start(self, output: str, state: Mapping[str, Array]) -> None:
        self._execute("REPLACE INTO warm_starts VALUES (?, ?)", (output, pack_state(state)))

    def _select(self, condition: str, *values: int) -> list[Run]:
        others: dict[int, dict[str, Any]] = defaultdict(dict)
        joined = f"JOIN runs USING (id) WHERE {condition}"
        if "extras" in self._tables:  # a file of version 1 is read as it is
            query = f"SELECT id, json FROM extras {joined}"
            for number, text in self._execute(query, values).fetchall():
                with rows.reading(f"run {number}"):
                    others[number] |= schema.parse_extras(text).items()
        if "curves" in self._tables:
            query = f"SELECT id, name, shape, data FROM curves {joined}"
            for number, name, shape, data in self._execute(query, values).fetchall():
                with rows.reading(f"run {number}"):
                    others[number][msgspec.convert(name, str)] = schema.parse_curve(shape, data)
        found = self._execute(
            "SELECT id, x, y, status, outputs, reason, origin, improvement, seconds FROM runs "
            f"WHERE {condition} ORDER BY id",
            values,
        ).fetchall()
        asked, names = self._asked(condition, values), rows.input_names(self.settings_text)
        runs = [_run((row, others.get(row[0], {}), asked.get(row[0]))) for row in found]
        return [run if run.x.keys() == names else self._completed(run) for run in runs]

    def _asked(self, condition: str, values: tuple[int, ...]) -> dict[int, dict[str, Any]]:
        """The proposed inputs of each run whose actual inputs differ from them."""
        if "history" not in self._tables:
            return {}
        found = self._execute(
            "SELECT time, action, run, before, history.reason FROM history JOIN runs ON run = id "
            f"WHERE action = 'made' AND {condition} ORDER BY history.rowid DESC",
            values,
        ).fetchall()
        with rows.reading("its history"):
            return {e["run"]: dict(e["before"]["x"]) for e in map(rows.history_entry, found)}

    def _completed(self, run: Run) -> Run:
        """Complete a run that an earlier release stored without some newly added inputs.

        The process that made the run did not know of those inputs, so the run takes their values
        in the earlier runs. If those values are unknown, the run is read as discarded.
        """
        inputs = rows.settings_in(self.settings_text or "").inputs
        if not run.x.keys() < inputs.keys():
            raise rows.Damaged(f"run {run.id}")
        lacking = [name for name in inputs if name not in run.x]
        earlier = [entry["before"].get("inputs") for entry in self.history()]
        if run.id > 1 and all(any(e and name not in e for e in earlier) for name in lacking):
            return dataclasses.replace(run, x=self.run(1).x | run.x)
        with rows.reading("its settings"):
            x = {name: resting_value(each) for name, each in Space(inputs).inputs.items()} | run.x
        reason = f"stored without {', '.join(lacking)}; correct it, with the value in `made`"
        return dataclasses.replace(run, x=x, y=None, status="discarded", reason=reason)

    def _rewrite(self, run: Run) -> None:
        self._execute(
            "UPDATE runs SET x = ?, y = ?, status = ?, reason = ? WHERE id = ?",
            (to_json(run.x), _y(run), run.status, run.reason, run.id),
        )

    def _put_outputs(self, run: Run) -> str:
        """Store the extras, and return the other outputs as JSON."""
        extras = {name: value for name, value in run.outputs.items() if not is_finite(value)}
        schema.put_extras(self._connection, run.id, extras)
        return to_json({name: v for name, v in run.outputs.items() if name not in extras})


def _y(run: Run) -> float | str | None:
    return str(run.y) if isinstance(run.y, Bound) else run.y


def _run(parts: tuple[Any, ...]) -> Run:
    row, extras, asked = parts
    number, x, y, status, outputs, reason, origin, gain, seconds = rows.run_fields(row)
    if status == "done" and (y is None or not (extras or y in outputs.values())):
        raise rows.Damaged(f"run {number}")
    asked = asked and x | asked  # inputs may have been added since
    return Run(
        number, dict(x), y, status, outputs | extras, reason, None, origin, gain, seconds, asked
    )
