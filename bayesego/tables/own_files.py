"""Recognising a bayesego file that was given where another kind of file is expected."""

import json
import os
import re
import tomllib
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Literal

import numpy as np

from bayesego.errors import InputError

Kind = Literal["table", "fit", "campaign", "spec", "study", "results", "page"]

_NAMES: dict[Kind, str] = {
    "table": "a table",
    "fit": "a saved fit",
    "campaign": "a campaign",
    "spec": "the spec of a campaign",
    "study": "the spec of a study",
    "results": "the stored results of a study",
    "page": "an HTML report",
}
_USES: dict[Kind, str] = {
    "table": "Give it to `bayesego fit`, `analyze` or `suggest`, or to bayesego.emulate.",
    "fit": "Give it to `bayesego predict`, `analyze` or `calibrate`, or to bayesego.Emulator.load.",
    "campaign": "Give it to `bayesego status`, `ask`, `tell` or `analyze`, or to "
    "bayesego.Campaign.open. `bayesego export` writes its runs as a table. To resume it, give its "
    "spec and --campaign to `bayesego optimize`.",
    "spec": "Give it to `bayesego optimize`, or to `bayesego ask --spec`.",
    "study": "Give it to `bayesego study`.",
    "results": "To write their report and tables, give `bayesego study` the study's spec or its "
    "records file, records/study.zip. Running more replicates needs the spec.",
    "page": "Open it in a browser, and give the command the file that the report was made from.",
}
_HEAD_BYTES = 2**16
_PAGE_POLICY = b"default-src 'none'; img-src data:"


def kind_of(path: str | os.PathLike[str]) -> Kind | None:
    """What a file is, judged by its content. None if it is damaged, foreign or unreadable."""
    file = Path(path).expanduser()
    try:
        if (file / "records").is_dir():
            return "results"
        if not file.is_file():  # reading a pipe's first bytes would lose them
            return None
        with file.open("rb") as stream:
            head = stream.read(_HEAD_BYTES)
    except OSError:
        return None
    if head.startswith(b"SQLite format 3\0"):
        return "campaign" if head[68:72] == b"bEGO" else None  # SQLite's application id
    if head.startswith(b"PK\x03\x04"):
        return _kind_of_archive(file)
    return _kind_of_text(head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe"), file)


def refuse_other_kind(path: str | os.PathLike[str], expected: Kind) -> None:
    """Raise an `InputError` that says what the file is, if it is plainly of another kind."""
    if (kind := kind_of(path)) and kind != expected:
        raise InputError(f"{path} is {_NAMES[kind]}, not {_NAMES[expected]}. {_USES[kind]}")


def _kind_of_archive(file: Path) -> Kind | None:
    try:
        with zipfile.ZipFile(file) as archive:
            if "xl/workbook.xml" in archive.namelist():
                return "table"
            if "study.json" in archive.namelist():
                return "results"
            with archive.open("header.npy") as stream:
                header = json.loads(str(np.lib.format.read_array(stream, allow_pickle=False)))
        return "fit" if header["format"] == "bayesego fit" else None
    except Exception:  # damage surfaces from zipfile and NumPy as errors of many kinds
        return None


def _kind_of_text(head: bytes, file: Path) -> Kind | None:
    if re.match(rb"\s*<!DOCTYPE html>", head) and _PAGE_POLICY in head:
        return "page"
    if head.startswith(b'{"format":') and file.suffix == ".jsonl":
        return "results"
    with suppress(ValueError, RecursionError):
        keys = tomllib.loads(head.decode(errors="replace")).keys()
        if keys & {"inputs", "simulator"} and not keys & {"problems", "methods"}:
            return "spec"
        if keys & {"problems", "methods"} and "inputs" not in keys:
            return "study"
    return "table" if file.suffix.lower() in (".csv", ".tsv") and b"\n" in head else None
