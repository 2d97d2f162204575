"""The files of a study's store: one zip archive, and the logs that are not yet packed into it.

A running study appends each record to a log file beside the archive, which is quick and survives a
crash. When the run ends, `pack` moves those logs into the archive. A log's content is always its
part in the archive followed by its part on disk, so a store can be read at any moment, and a store
that has only log files, as earlier releases wrote, needs no conversion.
"""

import os
import re
import zipfile
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from bayesego._files import replacing
from bayesego.errors import InputError

ARCHIVE = "study.zip"
MANIFEST = "study.json"
ADOPTED = "adopted.json"
# Any other file in the folder is the user's, and is neither read nor deleted.
_LOG = re.compile(rf"(runs/)?\w*(-[0-9a-f]{{10}})+/(designs|\w*-[0-9a-f]+)\.jsonl|{ADOPTED}")

Contents = dict[str, bytes]  # by each file's path within the store, with forward slashes


class RecordsFolder:
    """The folder `records` of a study. Several processes may write to it at once."""

    def __init__(self, output: Path) -> None:
        self.path = output / "records"
        self.archive = self.path / ARCHIVE
        self._lock_file = output / ".lock"

    def read(self) -> Contents:
        # The logs are read first. If another process packs one meanwhile, the archive has it.
        logs = self._unpacked()
        contents = read_archive(self.archive) if self.archive.exists() else {}
        for name, lines in logs.items():
            contents[name] = contents.get(name, b"") + lines.removesuffix(b"\n") + b"\n"
        return contents

    def append(self, name: str, lines: bytes) -> None:
        """Add lines to a log, and return once they are on the disk."""
        if not _LOG.fullmatch(name):  # a name from an edited archive could lead out of the folder
            raise damaged(self.archive)
        path = self.path / name
        try:
            with self._lock():
                path.parent.mkdir(parents=True, exist_ok=True)
                with path.open("a+b") as stream:
                    if stream.tell():
                        stream.seek(-1, os.SEEK_END)
                        if stream.read(1) != b"\n":  # a crash cut the last line short
                            lines = b"\n" + lines
                    stream.write(lines)
                    stream.flush()
                    os.fsync(stream.fileno())
        except OSError as error:  # a failed write does not name its file
            raise OSError(error.errno, error.strerror, str(path)) from error

    def pack(self, manifest: bytes) -> None:
        """Move every log into the archive, and store the manifest with them.

        The logs are deleted only after the new archive is in place. A crash in between leaves
        some records stored twice, and readers ignore the second copy.
        """
        if not self._log_names() and self.read().get(MANIFEST, manifest) == manifest:
            return
        with self._lock():
            logs = self.read()
            logs.pop(MANIFEST, None)
            with replacing(self.archive) as stream, zipfile.ZipFile(stream, "w") as archive:
                # The manifest goes last, so that an archive with a truncated index lacks it.
                for name, content in [*sorted(logs.items()), (MANIFEST, manifest)]:
                    # A bare ZipInfo has a fixed date, so the same records give the same bytes.
                    archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
            for scratch in self.path.glob(f".{ARCHIVE}.*.part"):  # left by a crash while packing
                scratch.unlink()
            for name in self._log_names():
                (self.path / name).unlink()
                with suppress(OSError):  # the folder is not empty yet
                    os.removedirs((self.path / name).parent)

    def _log_names(self) -> list[str]:
        # Unlike Path.glob, os.walk passes over a folder that another process has just removed.
        paths = (Path(folder, file) for folder, _, files in os.walk(self.path) for file in files)
        return list(filter(_LOG.fullmatch, (p.relative_to(self.path).as_posix() for p in paths)))

    def _unpacked(self) -> Contents:
        logs = {}
        for name in self._log_names():
            with suppress(FileNotFoundError):  # another process has just packed it
                logs[name] = (self.path / name).read_bytes()
        return logs

    def _lock(self) -> AbstractContextManager:
        from filelock import FileLock  # workers never write, so they need not import it

        return FileLock(self._lock_file)


def read_archive(path: Path, max_bytes: int | None = None) -> Contents:
    """Read every file of a study's archive into memory, verifying the checksums."""
    with path.open("rb") as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                members = archive.infolist()
                if max_bytes and sum(member.file_size for member in members) > max_bytes:
                    raise InputError(
                        f"{path} unpacks to over {max_bytes >> 30} GB, the limit for opening a "
                        f"study without its spec. Copy it to NAME.results/records/{ARCHIVE} "
                        "beside the spec NAME.toml, and open the spec."
                    )
                contents = {member.filename: archive.read(member) for member in members}
        except InputError:
            raise
        except Exception as error:  # zipfile reports damage with errors of many kinds
            raise damaged(path) from error
    if MANIFEST not in contents:
        raise damaged(path)
    return contents


def damaged(path: Path) -> InputError:
    return InputError(
        f"{path} is damaged, or is not a study's records file. It was not changed. "
        "Restore it from a copy, or ask for it to be sent again."
    )
