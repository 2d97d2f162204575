"""An emulator's file: the runs, the outputs' names and curves, and blocks of packed posteriors."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesego._types import Array
from bayesego.emulator.curves.bases import Basis
from bayesego.emulator.curves.blocks import Block, Reduced, Single
from bayesego.emulator.curves.shaped import Shaped
from bayesego.emulator.dataset import Curve, Outputs
from bayesego.surrogates import archive
from bayesego.surrogates.data import Data
from bayesego.surrogates.prefixes import prefixed, with_prefix
from bayesego.surrogates.storage import pack, restored, unpack

CONTEXT = "emulator"  # the entry of the metadata that holds an emulator's `Context`


class Stored(NamedTuple):
    """What a file holds.

    Attributes:
        data: The runs, whose `y` is a matrix if the emulator has several outputs.
        table: The outputs that the blocks fit.
        blocks: The fits.
        metadata: As `Posterior.metadata`.
        feature: The options of a `FeaturePosterior`, if the emulator is read off its one block.
    """

    data: Data
    table: Outputs
    blocks: list[Block]
    metadata: dict[str, Any]
    feature: dict[str, Any] | None = None


def write(path: str | os.PathLike[str], stored: Stored) -> None:
    records, arrays = _pack_blocks(stored.blocks)
    if stored.feature:
        arrays["table"] = stored.table.Y
    outputs = {
        "names": stored.table.names,
        "curves": {name: list(curve) for name, curve in stored.table.curves.items()},
        "blocks": records,
        "feature": stored.feature,
    }
    archive.write(path, stored.data, arrays, outputs=outputs, metadata=stored.metadata)


def read(path: str | os.PathLike[str]) -> Stored:
    """Read any saved fit. A saved posterior is returned as a single block."""
    with archive.reading(path) as (data, arrays, header):
        metadata = _upgraded_metadata(header)
        if "outputs" not in header:
            block = Single(np.array([0]), [restored(data, arrays, header)])
            return Stored(data, Outputs.of_one("y", data.y), [block], metadata)
        outputs = header["outputs"]
        curves = {
            name: Curve(np.array(columns), np.array(positions), is_named)
            for name, (columns, positions, is_named) in outputs["curves"].items()
        }
        Y = arrays.get("table", data.y.reshape(len(data.y), -1))
        table, blocks = (
            Outputs(outputs["names"], Y, curves),
            _unpack_blocks(outputs["blocks"], arrays),
        )
        return Stored(data, table, blocks, metadata, outputs.get("feature"))


def _upgraded_metadata(header: Mapping[str, Any]) -> dict[str, Any]:
    """Formats 1 to 3 kept the context of one output and that of several in different forms."""
    metadata = header.get("metadata", {})
    if header["version"] > 3:
        return dict(metadata)
    if "outputs" in header:
        rows = [int(row) if row.lstrip("-").isdecimal() else row for row in metadata["rows"]]
        metadata = {CONTEXT: metadata | {"rows": rows}}
    if not isinstance(old := metadata.get(CONTEXT), dict) or "constraints" not in old:
        return dict(metadata)
    context: dict[str, Any] = {"distributions": {}, "failed": [], "limit_fits": {}} | old
    if (maximize := context.pop("maximize", None)) is not None:
        context["directions"] = {metadata["response"]: maximize}
    context["distributions"] = {  # the values of a discrete one were listed with their weights
        label: dict(form) if isinstance(form, list) else form
        for label, form in context["distributions"].items()
    }
    return dict(metadata) | {CONTEXT: context}


def _pack_blocks(blocks: list[Block]) -> tuple[list[dict[str, Any]], dict[str, Array]]:
    records, arrays = [], dict[str, Array]()
    for b, block in enumerate(blocks):
        own, record = _fields(block), dict[str, Any](fits=[])
        for k, fit in enumerate(own.pop("fits")):
            header, samples = pack(fit)
            record["fits"].append(header)
            own |= prefixed(samples, f"fit{k}.")
        if basis := own.pop("basis", None):
            parts = _fields(basis)
            record["basis"] = {k: parts.pop(k) for k in ("n_outputs", "alignment", "transform")}
            own |= prefixed(parts, "basis.")
        records.append(record)
        arrays |= prefixed(own, f"block{b}.")
    return records, arrays


def _unpack_blocks(records: list[dict[str, Any]], arrays: Mapping[str, Array]) -> list[Block]:
    blocks: list[Block] = []
    for b, record in enumerate(records):
        own = with_prefix(arrays, f"block{b}.")
        fits = [unpack(h, with_prefix(own, f"fit{k}.")) for k, h in enumerate(record["fits"])]
        plain = {name: values for name, values in own.items() if "." not in name}
        if "basis" in record:
            basis = Basis(**record["basis"] | with_prefix(own, "basis."))
            blocks.append(
                (Shaped if "signs" in plain else Reduced)(fits=fits, basis=basis, **plain)
            )
        else:
            blocks.append(Single(fits=fits, **plain))
    return blocks


def _fields(instance: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in dataclasses.fields(instance)}
