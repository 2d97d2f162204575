"""Selection of an export format by the file's suffix, and writing of the file."""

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
from bayesego.emulator.formula import Formula, formula_of
from bayesego.errors import InputError
from bayesego.surrogates.formula.expression import walk

# Compiling the first limit needs over a gigabyte of memory. The second nearly fills an ONNX file.
MAX_NUMBERS_IN_C, MAX_NUMBERS_IN_ONNX = 5_000_000, 200_000_000


def export(emulator: Any, path: str | os.PathLike[str], tolerance: float) -> str:
    """See `Emulator.export`."""
    target = Path(path)
    contents_of, name = writer_for(target), identifier(target.stem)
    with progress(f"Exporting {target.name}"):
        formula = formula_of(emulator, tolerance)
        _check_size(formula, target)
        contents = contents_of(Model.of(emulator, formula), name)
    with replacing(target) as stream:
        stream.write(contents)
    return f"Wrote {name} to {target} ({len(contents) / 1000:,.0f} kB). {accuracy(formula)}"


def writer_for(path: Path) -> Callable[[Model, str], bytes]:
    """The function that generates this file's contents. An unusable path raises an error."""
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(
            f"Cannot export an emulator to {path}. The name must end in .c, .onnx or .fmu."
        )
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


def _check_size(formula: Formula, path: Path) -> None:
    is_c = path.suffix.lower() != ".onnx"
    size = sum(e.detail.size for e in walk([formula.mean, formula.sd]) if e.op == "constant")
    if size > (most := MAX_NUMBERS_IN_C if is_c else MAX_NUMBERS_IN_ONNX):
        raise InputError(
            f"This fit is too large for {path.name}: it has {size:,} numbers, which exceeds the "
            f"limit of {most:,}. Allow a larger tolerance, which keeps fewer draws, or fit fewer "
            "runs." + " An .onnx file can hold more." * is_c
        )
