"""An emulator as an ONNX model, which takes a row for each point."""

import json
import math
from typing import Any

import numpy as np
from onnx import TensorProto, helper

from bayesego._version import __version__
from bayesego.emulator.export.model import Model
from bayesego.emulator.export.onnx_graph import OPSET, Graph, Translation
from bayesego.surrogates.formula.expression import Expr, walk

_IR_VERSION = 8  # the version that goes with the opset; older runtimes reject a later one
_BLOCK_CELLS = 2**20  # numbers in the largest tensor, for a block of points


def onnx_model(model: Model, name: str) -> bytes:
    """The file's contents. A Scan takes the points in blocks, so that memory stays bounded."""
    n_inputs, n_outputs = len(model.inputs), len(model.outputs)
    expressions = [model.mean, model.sd, model.extrapolates]
    widest = max(_size(node) for node in walk(expressions) if node.op != "constant")
    graph = Graph("outer")
    add, n_points = graph.add, graph.add("Shape", "x", end=1)
    n_blocks = add("Add", add("Div", n_points, max(_BLOCK_CELLS // widest, 1)), 1)
    n_rows = add("Max", add("Div", add("Add", n_points, add("Sub", n_blocks, 1)), n_blocks), 1)
    padding = add("Sub", add("Mul", n_blocks, n_rows), n_points)
    padded = add("Pad", "x", add("Concat", [0, 0], padding, [0], axis=0))
    blocks = add("Reshape", padded, add("Concat", n_blocks, n_rows, [n_inputs], axis=0))
    scanned = add("Scan", blocks, body=_block(model, expressions), num_scan_inputs=1)
    rows = add("Slice", add("Reshape", scanned, [-1, 2 * n_outputs + 1]), [0], n_points)
    mean, sd = (add("Gather", rows, np.arange(n_outputs) + k, axis=1) for k in (0, n_outputs))
    flag = add("Cast", add("Gather", rows, -1, axis=1), to=TensorProto.BOOL)
    results = {"mean": mean, "sd": sd, "extrapolating": flag}
    graph.nodes += [helper.make_node("Identity", [own], [key]) for key, own in results.items()]
    outputs = [_tensor(key, "points", n_outputs) for key in ("mean", "sd")]
    outputs.append(_tensor("extrapolating", "points", kind=TensorProto.BOOL))
    proto = helper.make_model(
        helper.make_graph(
            graph.nodes, name, [_tensor("x", "points", n_inputs)], outputs, graph.tables
        ),
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=_IR_VERSION,
        producer_name="bayesego",
        producer_version=__version__,
        doc_string="\n".join(model.description()),
    )
    helper.set_model_props(proto, {key: json.dumps(part) for key, part in model.record().items()})
    return proto.SerializeToString()


def _block(model: Model, expressions: list[Expr]) -> Any:
    """The subgraph that maps each point to a row of its means, its sds and its flag."""
    graph = Graph("inner")
    add, translation = graph.add, Translation(graph, "block", expressions)
    mean, sd, flag = (add("Flatten", translation.whole(e, e.axes), axis=1) for e in expressions)
    first = add("Gather", mean, [0], axis=1)
    flag = add("Where", add("Equal", first, first), flag, 1.0)  # NaN marks an invalid point
    rows = _tensor(add("Concat", mean, sd, flag, axis=1), "rows", 2 * len(model.outputs) + 1)
    points = _tensor("block", "rows", len(model.inputs))
    return helper.make_graph(graph.nodes, "block", [points], [rows], graph.tables)


def _size(node: Expr) -> int:
    return math.prod(axis.size for axis in node.axes)


def _tensor(name: str, *shape: str | int, kind: int = TensorProto.DOUBLE) -> Any:
    return helper.make_tensor_value_info(name, kind, shape)
