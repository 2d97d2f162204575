"""Runs <-> one SQLite file. The format is described in docs/campaigns.md."""

import errno
import io
import json
import os
import sqlite3
import threading
import weakref
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.campaign.run import Run
from bayesego.errors import InputError
from bayesego.surrogates.storage import to_json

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
    "CREATE TABLE warm_starts (output TEXT PRIMARY KEY, npz BLOB NOT NULL)",
)


class Records:
    """The contents of a campaign, within one transaction."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._execute = connection.execute

    def settings(self) -> dict[str, Any] | None:
        """None until the campaign has been created."""
        if not self._execute("SELECT 1 FROM sqlite_master").fetchone():
            return None
        return json.loads(self._execute("SELECT json FROM settings").fetchone()[0])

    def put_settings(self, settings: Mapping[str, Any]) -> None:
        if self.settings() is None:
            for statement in _SCHEMA:
                self._execute(statement)
        self._execute("DELETE FROM settings")
        self._execute("DELETE FROM warm_starts")
        self._execute("INSERT INTO settings VALUES (?)", [to_json(settings)])

    def runs(self, managed_only: bool = False) -> list[Run]:
        """All runs, or those that `Campaign.run` started and so may start again."""
        rows = self._execute(
            "SELECT id, x, y, status, outputs, reason, origin, improvement, seconds "
            "FROM runs WHERE managed >= ? ORDER BY id",
            [managed_only],
        )
        return list(map(_run, rows))

    def add(self, run: Run, managed: bool = False) -> None:
        head = (run.id, to_json(run.x), run.y, run.status, to_json(run.outputs), run.reason)
        self._execute(
            "INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (*head, run.origin, run.improvement, run.seconds, managed),
        )

    def finish(self, run: Run) -> None:
        self._execute(
            "UPDATE runs SET y = ?, status = ?, outputs = ?, reason = ? WHERE id = ?",
            (run.y, run.status, to_json(run.outputs), run.reason, run.id),
        )

    def warm_starts(self) -> dict[str, bytes]:
        return dict(self._execute("SELECT output, npz FROM warm_starts"))

    def put_warm_start(self, output: str, state: Mapping[str, Array]) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, **state)
        self._execute("REPLACE INTO warm_starts VALUES (?, ?)", (output, buffer.getvalue()))


def _run(row: tuple[Any, ...]) -> Run:
    id_, x, y, status, outputs, reason, *rest = row
    return Run(id_, dict(_parse(x)), y, status, dict(_parse(outputs)), reason, None, *rest)


# Every step reads every run again. Callers get copies, so they cannot spoil the cache.
_parse = lru_cache(maxsize=8192)(json.loads)


def unpack_state(npz: bytes) -> dict[str, Array]:
    with np.load(io.BytesIO(npz), allow_pickle=False) as archive:
        return dict(archive)


class Store:
    """Transactions on a campaign's file or, without a path, on a database in memory.

    No connection to a file outlives its transaction, and SQLite's locks end with their process,
    so a kill leaves nothing stale. The default journal keeps it one file, also on network disks.
    """

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self.path = None if path is None else Path(path).expanduser().absolute()
        self._lock = threading.Lock()
        if self.path is None:
            self._memory = sqlite3.connect(
                ":memory:", isolation_level=None, check_same_thread=False
            )
            weakref.finalize(self, self._memory.close)
        elif self.path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a campaign file.")

    def __getstate__(self) -> Path | bytes:
        return self.path or self._memory.serialize()

    def __setstate__(self, state: Path | bytes) -> None:
        Store.__init__(self, None if isinstance(state, bytes) else state)
        if isinstance(state, bytes):
            self._memory.deserialize(state)

    @contextmanager
    def transaction(self, write: bool = False) -> Iterator[Records]:
        """All or nothing. Writers take turns; readers see the last commit."""
        try:
            with self._connect(write) as connection:
                try:
                    _patiently(connection, "BEGIN IMMEDIATE" if write else "BEGIN")
                    self._check_format(connection)
                    yield Records(connection)
                    _patiently(connection, "COMMIT")
                finally:
                    connection.rollback()
        except sqlite3.DatabaseError as error:
            raise self._explain(error) from error

    @contextmanager
    def sole_runner(self) -> Iterator[None]:
        """Keep a second `Campaign.run` out, as it would repeat this one's pending runs."""
        if self.path is None:
            yield
            return
        lock = self.path.resolve().with_name(self.path.name + ".lock")
        try:
            connection = sqlite3.connect(lock, isolation_level=None, timeout=2)
        except sqlite3.DatabaseError as error:
            raise self._explain(error) from error
        with closing(connection):
            try:
                connection.execute("PRAGMA journal_mode = OFF")
                connection.execute("BEGIN EXCLUSIVE")
            except sqlite3.DatabaseError as error:
                if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
                    raise self._explain(error) from error
                raise InputError(
                    f"Another process is running {self.path}. Wait for it, give it more workers, "
                    "or share the campaign through ask and tell."
                ) from None
            try:
                yield
            finally:
                with suppress(OSError):  # Windows cannot remove an open file, which does no harm
                    lock.unlink()

    @contextmanager
    def _connect(self, write: bool) -> Iterator[sqlite3.Connection]:
        if self.path is None:
            with self._lock:
                yield self._memory
            return
        uri = f"{self.path.as_uri()}?mode={'rwc' if write else 'rw'}"
        with closing(sqlite3.connect(uri, uri=True, isolation_level=None, timeout=1)) as connection:
            yield connection

    def _check_format(self, connection: sqlite3.Connection) -> None:
        if not _patiently(connection, "SELECT 1 FROM sqlite_master").fetchone():
            # SQLite takes a one-byte file for an empty database, and would write over it.
            if self.path is not None and self.path.stat().st_size == 1:
                raise self.not_a_campaign()
            return
        if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise self.not_a_campaign()
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            raise InputError(
                f"{self.path} has format version {version}, and this bayesego reads up to "
                f"{VERSION}. Upgrade bayesego."
            )

    def not_a_campaign(self) -> InputError:
        return InputError(
            f"{self.path} is not a bayesego campaign, or is damaged. It was left as it is. "
            "Name another file."
        )

    def _explain(self, error: sqlite3.DatabaseError) -> Exception:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
            return self.not_a_campaign()
        if code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_PERM):
            return InputError(
                f"Cannot use {self.path}: {error}. Check that it and its folder exist and "
                "are writable."
            )
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            return OSError(
                errno.ENOSPC if code == sqlite3.SQLITE_FULL else errno.EIO,
                f"Cannot write to {self.path}: the disk is full or failing. The runs stored so "
                "far are safe. Free some space, then go on as before.",
            )
        return RuntimeError(f"SQLite failed on {self.path}: {error}.")


def _patiently(connection: sqlite3.Connection, statement: str) -> sqlite3.Cursor:
    """Wait for other processes a second at a time, so that Ctrl-C is heard."""
    while True:
        try:
            return connection.execute(statement)
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
                raise
