"""The file of a saved fit: an `.npz` of plain arrays with a JSON header, and never a pickle."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from bayesego._files import replacing
from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.surrogates.data import Data
from bayesego.surrogates.migration import stored_space
from bayesego.surrogates.prefixes import prefixed

FORMAT = "bayesego fit"
# Version 2 added known errors, and samples for weighted runs, tiled prediction and floors. Version
# 3 added gradients and boxes. Version 4 added an emulator's fixed inputs, input distributions,
# failed runs and fits to constrained outputs, and names every wrapper. `migration` reads the older
# ones.
VERSION = 4
# The entry of a fit's metadata that holds arrays by name. They are stored outside the header.
ARRAYS = "bayesego.arrays"
SAMPLE, _EXTRA = "sample.", "extra."


def write(
    path: str | os.PathLike[str], data: Data, samples: Mapping[str, Array], **header: Any
) -> None:
    """Write atomically to exactly `path`, so that a failure leaves any older file intact."""
    header["metadata"] = dict(header.get("metadata", {}))
    extras = header["metadata"].pop(ARRAYS, {})
    header |= {
        "format": FORMAT,
        "version": VERSION,
        "names": data.names,
        "space": data.space and data.space.to_record(),
        "has_error": data.error is not None,
        "has_slopes": data.slopes is not None,
        "samples": list(samples),  # listed so that a missing member is noticed
        "extras": list(extras),
    }
    arrays = arrays_of(data, samples) | prefixed(extras, _EXTRA)
    with replacing(path) as stream:
        np.savez_compressed(stream, allow_pickle=False, header=to_json(header), **arrays)


def arrays_of(data: Data, samples: Mapping[str, Array]) -> dict[str, Array]:
    """The samples and runs of a fit, under the names that they have in a file."""
    runs = {name: getattr(data, name) for name in ("X", "y", "bounds", "error", "slopes")}
    return prefixed(samples, SAMPLE) | {k: v for k, v in runs.items() if v is not None}


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[tuple[Data, dict[str, Array], Any]]:
    """Yield a file's runs, samples and header. A key missing inside the block counts as damage."""
    if not os.path.exists(path):
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with open(path, "rb") as stream, np.load(stream, allow_pickle=False) as arrays:
            header = json.loads(str(arrays["header"]))
            if header["format"] != FORMAT:
                raise KeyError("format")
            if header["version"] > VERSION:
                raise InputError(
                    f"{path} has format version {header['version']}, and this bayesego reads up "
                    f"to {VERSION}. Upgrade bayesego."
                )
            runs = arrays["X"], arrays["y"], arrays["bounds"]
            error = arrays["error"] if header.get("has_error") else None
            slopes = arrays["slopes"] if header.get("has_slopes") else None
            data = Data(*runs, tuple(header["names"]), stored_space(header), error, slopes=slopes)
            if extras := header.get("extras"):
                header["metadata"][ARRAYS] = {name: arrays[_EXTRA + name] for name in extras}
            yield data, {name: arrays[SAMPLE + name] for name in header["samples"]}, header
    except (InputError, PermissionError, MemoryError, ImportError):
        raise
    except Exception as cause:  # zipfile and NumPy raise many kinds of error for a damaged file
        from bayesego.tables.own_files import refuse_other_kind  # late, as it imports pandas

        refuse_other_kind(path, "fit")
        raise InputError(
            f"{path} is not a saved fit, or is damaged. Make one with `bayesego fit`."
        ) from cause


def to_json(value: object) -> str:
    """Serialise to JSON, converting NumPy's numbers and arrays to plain ones."""
    return json.dumps(value, default=_plain)


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise InputError(f"{value!r} cannot be stored. Use numbers, text, lists and dicts.")
