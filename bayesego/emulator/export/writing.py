"""Choosing an export's form by its suffix, and writing the file."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bayesego._files import check_place, replacing
from bayesego._progress import progress
from bayesego.emulator.export import SUFFIXES
from bayesego.emulator.export.c_source import c_source
from bayesego.emulator.export.c_text import identifier
from bayesego.emulator.export.fmu import fmu
from bayesego.emulator.export.model import Model, accuracy
from bayesego.emulator.formula import formula_of
from bayesego.errors import InputError


def export(emulator: Any, path: str | os.PathLike[str], tolerance: float) -> str:
    """See `Emulator.export`."""
    target = Path(path)
    contents_of, name = writer_for(target), identifier(target.stem)
    with progress(f"Exporting {target.name}"):
        formula = formula_of(emulator, tolerance)
        contents = contents_of(Model.of(emulator, formula), name)
    with replacing(target) as stream:
        stream.write(contents)
    return f"Wrote {name} to {target} ({len(contents) / 1000:,.0f} kB). {accuracy(formula)}"


def writer_for(path: Path) -> Callable[[Model, str], bytes]:
    """What makes this file's contents. It refuses a path that cannot be exported to."""
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"Cannot export an emulator to {path}. End its name in .c, .onnx or .fmu.")
    check_place(path)
    if suffix != ".onnx":
        return fmu if suffix == ".fmu" else lambda model, name: c_source(model, name).encode()
    try:
        from bayesego.emulator.export.onnx_model import onnx_model
    except ImportError as error:
        raise InputError(
            f"Writing {path.name} needs the package onnx ({error}). Install it with "
            "`pip install 'bayesego[onnx]'`, or export to .c or .fmu."
        ) from None
    return onnx_model
