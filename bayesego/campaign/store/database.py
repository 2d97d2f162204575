"""Transactions on a campaign's SQLite file, among any number of processes."""

import errno
import os
import sqlite3
import subprocess
import sys
import threading
import warnings
import weakref
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path, PurePath
from urllib.parse import quote

from bayesego.campaign.settings.stored import Settings
from bayesego.campaign.store.records import Records
from bayesego.campaign.store.rows import Damaged
from bayesego.campaign.store.schema import APPLICATION_ID, VERSION, migrate
from bayesego.errors import InputError

_QUIET_SECONDS = 10  # of waiting for another process, before saying so
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL)
_MISFITS = (0, sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CONSTRAINT, sqlite3.SQLITE_MISMATCH)
# This runs in another process, because closing the file here would drop all our locks on it.
_TRY_A_LOCK = """
import fcntl, sys
with open(sys.argv[1]) as file:
    try:
        fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB, 1)
    except OSError as error:
        sys.exit(error.errno)
"""


class Store:
    """Transactions on a campaign's file or, without a path, on a database in memory.

    No connection to a file outlives its transaction, and SQLite's locks end with their process,
    so a killed process leaves no stale lock. SQLite's default journal keeps the campaign in one
    file, and works on network disks.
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
            self._refuse_other_kind()
            raise InputError(f"{path} is a folder. Give the name of a campaign file.")

    def __getstate__(self) -> Path | bytes:
        return self.path or self._memory.serialize()

    def __setstate__(self, state: Path | bytes) -> None:
        Store.__init__(self, None if isinstance(state, bytes) else state)
        if isinstance(state, bytes):
            self._memory.deserialize(state)

    def settings(self) -> Settings | None:
        if self.path is not None and not self.path.exists():
            return None
        with self.transaction() as records:
            return records.settings()

    @contextmanager
    def transaction(self, write: bool = False) -> Iterator[Records]:
        """An atomic transaction. Writers take turns, and readers see the last commit."""
        try:
            with self._connect(write) as connection:
                try:
                    self._patiently(connection, "BEGIN IMMEDIATE" if write else "BEGIN")
                    self._check_format(connection)
                    if write:
                        migrate(connection)
                    yield Records(connection)
                    self._patiently(connection, "COMMIT")
                finally:
                    connection.rollback()
        except sqlite3.DatabaseError as error:
            raise self._explain(error) from error
        except Damaged as error:
            raise self.damaged(str(error)) from error

    @contextmanager
    def sole_runner(self) -> Iterator[None]:
        """Lock out a second `Campaign.run`, which would repeat this one's pending runs."""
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
                if _code(error) != sqlite3.SQLITE_BUSY:
                    raise self._explain(error) from error
                _check_locks(lock)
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
        uri = f"{_uri(self.path)}?mode={'rwc' if write else 'rw'}"
        with closing(sqlite3.connect(uri, uri=True, isolation_level=None, timeout=1)) as connection:
            yield connection

    def _check_format(self, connection: sqlite3.Connection) -> None:
        if not self._patiently(connection, "SELECT 1 FROM sqlite_master").fetchone():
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

    def _refuse_other_kind(self) -> None:
        from bayesego.tables.own_files import refuse_other_kind  # its package loads pandas

        if self.path is not None:
            refuse_other_kind(self.path, "campaign")

    def not_a_campaign(self) -> InputError:
        self._refuse_other_kind()
        return InputError(
            f"{self.path} is not a bayesego campaign, or is damaged. It was left as it is. "
            "Name another file."
        )

    def damaged(self, part: str) -> InputError:
        return InputError(
            f"The campaign {self.path} is damaged: {part} cannot be read. It was left as it is. "
            "Restore it from a copy, or repair that part with an SQLite editor."
        )

    def _explain(self, error: sqlite3.DatabaseError) -> Exception:
        code = _code(error)
        if code in (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_PERM):
            _check_locks(self.path)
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
        # Our statements succeed on any intact file. Invalid UTF-8 gives an error with no code.
        if code in _MISFITS and not isinstance(error, sqlite3.ProgrammingError):
            return self.damaged(f"a table ({str(error)[:60]!a})")
        return RuntimeError(f"SQLite failed on {self.path}: {error}.")

    def _patiently(self, connection: sqlite3.Connection, statement: str) -> sqlite3.Cursor:
        """Wait for other processes a second at a time, so that Ctrl-C still works."""
        n_waits = 0
        while True:
            try:
                return connection.execute(statement)
            except UnicodeDecodeError as error:  # SQLite's complaint quotes the damaged bytes
                raise self.not_a_campaign() from error
            except sqlite3.OperationalError as error:
                if _code(error) != sqlite3.SQLITE_BUSY:
                    raise
            if n_waits % _QUIET_SECONDS == 0:
                _check_locks(self.path)
            if n_waits == _QUIET_SECONDS:
                warnings.warn(f"Waiting for another process to unlock {self.path}.", stacklevel=1)
            n_waits += 1


def _uri(path: PurePath) -> str:
    """A file URI. `Path.as_uri` writes a UNC path in a form that SQLite refuses."""
    text = path.as_posix()
    return "file://" + quote(os.fsencode(text if text.startswith("/") else f"/{text}"), safe="/:")


def _code(error: sqlite3.DatabaseError) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _check_locks(path: Path | None) -> None:
    """Detect a file system without locks, which SQLite reports as a busy file or a bad disk."""
    if path is None or os.name != "posix":
        return
    command = [sys.executable, "-I", "-S", "-c", _TRY_A_LOCK, str(path)]
    if (number := subprocess.run(command, capture_output=True).returncode) in _NO_LOCKS:
        raise InputError(
            f"The file system of {path} has no working locks ({os.strerror(number)}), which a "
            "campaign needs. Keep the campaign on a local disk, or mount this one with locks "
            "(on Lustre, the option flock)."
        )
