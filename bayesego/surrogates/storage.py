"""Saved fits: an `.npz` of plain arrays with a JSON header, and never a pickle."""

import json
import os
from collections.abc import Mapping

import numpy as np

from bayesego._files import replacing
from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.surrogates.data import Data
from bayesego.surrogates.posterior import Posterior
from bayesego.surrogates.registry import from_record, to_record

FORMAT = "bayesego fit"
VERSION = 1
_SAMPLE = "sample."


def save(posterior: Posterior, path: str | os.PathLike[str]) -> None:
    """Write to exactly `path`; an older file there survives a failure."""
    data = posterior.data
    header = {
        "format": FORMAT,
        "version": VERSION,
        "surrogate": to_record(posterior.surrogate),
        "names": data.names,
        "samples": list(posterior.samples),  # a damaged archive can lose a member unnoticed
        "seed": posterior.seed,
        "metadata": posterior.metadata,
    }
    arrays = {_SAMPLE + name: values for name, values in posterior.samples.items()}
    arrays |= {"X": data.X, "y": data.y, "bounds": data.bounds}
    with replacing(path) as stream:
        np.savez_compressed(stream, allow_pickle=False, header=to_json(header), **arrays)


def load(path: str | os.PathLike[str]) -> Posterior:
    """Read a fit that `Posterior.save` or `bayesego fit` wrote."""
    if not os.path.exists(path):
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with open(path, "rb") as stream, np.load(stream, allow_pickle=False) as archive:
            return _rebuild(archive, path)
    except (InputError, PermissionError, MemoryError, ImportError):
        raise
    except Exception as error:  # damage surfaces from zipfile and NumPy as errors of many kinds
        raise InputError(
            f"{path} is not a saved fit, or is damaged. Make one with `bayesego fit`."
        ) from error


def _rebuild(arrays: Mapping[str, Array], path: object) -> Posterior:
    header = json.loads(str(arrays["header"]))
    if header["format"] != FORMAT:
        raise KeyError("format")
    if header["version"] > VERSION:
        raise InputError(
            f"{path} has format version {header['version']}, and this bayesego reads up to "
            f"{VERSION}. Upgrade bayesego."
        )
    surrogate = from_record(header["surrogate"])
    data = Data(arrays["X"], arrays["y"], arrays["bounds"], tuple(header["names"]))
    samples = {name: arrays[_SAMPLE + name] for name in header["samples"]}
    posterior = surrogate.posterior_class(surrogate, data, samples, seed=header["seed"])
    posterior.metadata = header["metadata"]
    return posterior


def to_json(value: object) -> str:
    """JSON text, with NumPy's numbers and arrays as plain ones."""
    return json.dumps(value, default=_plain)


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise InputError(f"{value!r} cannot be stored. Use numbers, text, lists and dicts.")
