"""Blocks as plain arrays and JSON values, for a saved fit."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from bayesego._types import Array
from bayesego.emulator.curves.bases import Basis
from bayesego.emulator.curves.blocks import Block, Reduced, Single
from bayesego.surrogates.archive import with_prefix
from bayesego.surrogates.storage import pack, unpack


def pack_blocks(blocks: list[Block]) -> tuple[list[dict[str, Any]], dict[str, Array]]:
    records, arrays = [], dict[str, Array]()
    for b, block in enumerate(blocks):
        own, record = _fields(block), dict[str, Any](fits=[])
        for k, fit in enumerate(own.pop("fits")):
            header, samples = pack(fit)
            record["fits"].append(header)
            own |= {f"fit{k}.{name}": values for name, values in samples.items()}
        if basis := own.pop("basis", None):
            parts = _fields(basis)
            record["basis"] = {k: parts.pop(k) for k in ("n_outputs", "alignment", "transform")}
            own |= {f"basis.{name}": values for name, values in parts.items()}
        records.append(record)
        arrays |= {f"block{b}.{name}": values for name, values in own.items()}
    return records, arrays


def unpack_blocks(records: list[dict[str, Any]], arrays: Mapping[str, Array]) -> list[Block]:
    blocks: list[Block] = []
    for b, record in enumerate(records):
        own = with_prefix(arrays, f"block{b}.")
        fits = [unpack(h, with_prefix(own, f"fit{k}.")) for k, h in enumerate(record["fits"])]
        plain = {name: values for name, values in own.items() if "." not in name}
        if "basis" in record:
            basis = Basis(**record["basis"] | with_prefix(own, "basis."))
            blocks.append(Reduced(fits=fits, basis=basis, **plain))
        else:
            blocks.append(Single(fits=fits, **plain))
    return blocks


def _fields(instance: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in dataclasses.fields(instance)}
