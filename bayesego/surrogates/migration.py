"""Saved fits of formats 1 to 3, rewritten as they are read. No other module knows those formats."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.space import Space
from bayesego.surrogates.columns import model_names
from bayesego.surrogates.data import Data
from bayesego.surrogates.prefixes import prefixed, with_prefix

Record = Mapping[str, Any]
Samples = dict[str, Array]

_GAUSSIAN = ("auto", "gp", "treed_gp", "kriging")


def upgraded(header: Record, data: Data, samples: Samples) -> tuple[Record, Samples]:
    """The surrogate's record and a copy of the samples, as the present format has them."""
    record = header["surrogate"]
    if header.get("version", 3) > 3:  # a fit within another had no version of its own
        return record, dict(samples)
    samples = _samples(record, dict(samples))
    # Gradients were not named as a wrapper.
    return record if data.slopes is None else {"kind": "gradients", "surrogate": record}, samples


def _samples(record: Record, samples: Samples) -> Samples:
    if record["kind"] == "transformed":
        return _samples(record["surrogate"], samples)
    if record["kind"] == "fidelities":
        return _levels(record, samples)
    if record["kind"] == "auto":
        return _auto(samples)
    return samples


def _auto(samples: Samples) -> Samples:
    """Floors and boxes were parts of one model, and only a floor's samples had a prefix."""
    hurdle, boxes = "floor.levels" in samples, "boxes.heights" in samples
    found = {name: values for name, values in samples.items() if not name.startswith("floor.")}
    if boxes:  # the draws without boxes are among those with them, so they are all one member's
        found = prefixed(found, "1.")
        found |= {"weights": np.eye(2)[1], "held_out": np.empty(0, int), "n_weighed": np.array(0)}
    if hurdle:
        found = prefixed(found, "rest.")
        found |= with_prefix(samples, "floor.") | {"repeated": np.array(False)}
    choice = {"hurdle": hurdle, "plateau": False, "boxes": boxes, "n_searched": 0}
    return found | {f"choice.{name}": np.array(value) for name, value in choice.items()}


def _levels(record: Record, samples: Samples) -> Samples:
    """A link saw 12 draws of a Gaussian process below it, and every draw of anything else."""
    found: Samples = {}
    for k in range(len(record["levels"])):
        own, link = with_prefix(samples, f"{k}.own."), with_prefix(samples, f"{k}.link.")
        if link:
            below = with_prefix(samples, f"{link['parent']}.own.")
            few = record["surrogate"]["kind"] in _GAUSSIAN and below and "floor.levels" not in below
            link["n_below"] = np.array(12 if few else 2**31)
        own = own and _samples(record["surrogate"], own)
        found |= prefixed(own, f"{k}.own.")
        found |= prefixed(link, f"{k}.link.")
    return found


def stored_space(header: Record) -> Space | None:
    """The user's inputs in the header of a saved fit, if it records them."""
    if header.get("space"):
        return Space(header["space"])
    try:  # The first `bayesego fit` kept them among the metadata, and coded whole numbers as reals
        records = header["metadata"]["space"].items()
        space = Space({n: r | {"integer": False} if "low" in r else r for n, r in records})
    except (KeyError, AttributeError, TypeError, InputError):  # the user's own metadata
        return None
    return space if model_names(space) == list(header["names"]) else None
