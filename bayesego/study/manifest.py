"""A study's spec in resolved form, stored with its records so that they can be read on their own.

The manifest holds every problem's and method's settings, and the digests of the code and data that
they name. It holds neither the code nor the data, and reading it imports nothing.
"""

import json
from pathlib import Path
from typing import Any

import msgspec

from bayesego.errors import check_count
from bayesego.study.archive import MANIFEST, Contents, damaged, read_archive
from bayesego.study.cases import Case
from bayesego.study.code import Code
from bayesego.study.methods import Method
from bayesego.study.objectives import StudyProblem
from bayesego.study.spec import Pairing, PathLike, Study, capped
from bayesego.study.store import FORMAT, check_format
from bayesego.tables.own_files import kind_of

_MAX_UNPACKED_BYTES = 2**30

_Reference = tuple[str, str, str] | None  # a function's module, name and digest


class _Problem(msgspec.Struct):
    name: str
    settings: dict[str, Any]
    code: _Reference
    stop: _Reference
    files_digest: str | None


class _Method(msgspec.Struct):
    name: str
    settings: dict[str, Any]
    code: _Reference
    defaults: dict[str, Any]


class _Manifest(msgspec.Struct):
    format: int
    title: str
    seed: int
    is_prediction: bool
    pairings: list[tuple[_Problem, _Method, int]]


def manifest_of(study: Study) -> bytes:
    def reference(code: Code | None) -> _Reference:
        return (code.module, code.name, code.digest) if code else None

    def plain(value: Any) -> Any:
        # TOML's dates become text, as they do in a digest.
        return msgspec.structs.asdict(value) if isinstance(value, msgspec.Struct) else str(value)

    pairings = [
        (
            _Problem(
                p.name, dict(p.settings), reference(p.code), reference(p.stop), p.files_digest
            ),
            _Method(m.name, dict(m.settings), reference(m.code), dict(m.defaults)),
            replicates,
        )
        for p, m, replicates in study.pairings
    ]
    manifest = _Manifest(FORMAT, study.title, study.seed, study.is_prediction, pairings)
    return json.dumps(manifest, default=plain).encode() + b"\n"


def is_records_file(path: PathLike) -> bool:
    """Whether the file is a study's archive, or was probably one before it was damaged."""
    file = Path(path)
    if not file.is_file() or kind_of(file) not in ("results", None):
        return False
    with file.open("rb") as stream:
        return stream.read(2) == b"PK" or file.suffix.lower() == ".zip"


def read_records_file(
    path: Path, *, output: PathLike | None, replicates: int | None
) -> tuple[Study, Contents]:
    """The study that an archive describes, which can be reported on but not run, and its files."""
    if replicates is not None:
        check_count("replicates", replicates)
    contents, folder = read_archive(path, _MAX_UNPACKED_BYTES), path.absolute().parent
    check_format(contents[MANIFEST], path)
    try:
        manifest = msgspec.convert(json.loads(contents[MANIFEST]), _Manifest)
    except (ValueError, RecursionError, msgspec.ValidationError) as error:
        raise damaged(path) from error

    def code(reference: _Reference) -> Code | None:
        return Code(*reference[:2], folder, reference[2]) if reference else None

    kind = Case if manifest.is_prediction else StudyProblem
    pairings = [
        Pairing(
            kind(p.name, p.settings, folder, code(p.code), code(p.stop), p.files_digest),
            Method(m.name, m.settings, folder, code(m.code), m.defaults),
            capped(replicates or stored, p.settings, m.settings),
        )
        for p, m, stored in manifest.pairings
    ]
    default = folder.parent if folder.name == "records" else path.with_suffix(".results")
    output = Path(output or default)
    return Study(
        manifest.title, manifest.seed, (), pairings, output, manifest.is_prediction
    ), contents
