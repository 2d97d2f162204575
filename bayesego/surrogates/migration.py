"""Upgrade saved fits of formats 1 to 3 as they are read. No other module knows those formats."""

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
    if header.get("version", 3) > 3:  # a fit nested in another had no version of its own
        return record, dict(samples)
    samples = _samples(record, dict(samples))
    # The older formats did not record gradients as a wrapper.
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
    """Upgrade `Auto`, whose floors and boxes were parts of one model rather than wrappers."""
    hurdle, boxes = "floor.levels" in samples, "boxes.heights" in samples
    found = {name: values for name, values in samples.items() if not name.startswith("floor.")}
    if boxes:  # draws with and without boxes are mixed, so assign them all to one member
        found = prefixed(found, "1.")
        found |= {"weights": np.eye(2)[1], "held_out": np.empty(0, int), "n_weighed": np.array(0)}
    if hurdle:
        found = prefixed(found, "rest.")
        found |= with_prefix(samples, "floor.") | {"repeated": np.array(False)}
    choice = {"hurdle": hurdle, "plateau": False, "boxes": boxes, "n_searched": 0}
    return found | {f"choice.{name}": np.array(value) for name, value in choice.items()}


def _levels(record: Record, samples: Samples) -> Samples:
    """Upgrade a multi-fidelity fit.

    Its links used 12 draws of a lower GP, or all of any other model.
    """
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
    try:  # the first `bayesego fit` kept them in the metadata, with integers encoded as reals
        records = header["metadata"]["space"].items()
        space = Space({n: r | {"integer": False} if "low" in r else r for n, r in records})
    except (KeyError, AttributeError, TypeError, InputError):  # the user's own metadata
        return None
    return space if model_names(space) == list(header["names"]) else None
