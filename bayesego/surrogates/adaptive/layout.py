"""The layout that packs a model's hyperparameters into one vector, and reads them by name.

The sampler moves `theta`, whose entries are standard normal under the prior. `decode` turns it into
the `model`, a vector with the same layout in natural units, in which unused parameters are zero.
Saved fits and warm starts hold both vectors, so the order below is part of their format.

In NumPy, `unpack(model, dim).steps.weight` reads a parameter. In compiled code, use
`of_feature(model, m, dim).weight`. Both return views. Applied to `SLOTS`, they return the
parameter's index.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import from_dtype
from numba.extending import intrinsic, overload, register_jitable
from numba.np.numpy_support import as_dtype

from bayesego._types import Array
from bayesego.errors import MAX_INPUTS

# A vector holds these, then a block for each input, then a block for each feature.
# Names on one line share a slot. `parts.py` says what they mean.
_OVERALL = (
    "warp",  # first, so that the sampler sees at once when it alone has changed
    "nugget",
    "smooth_weight",
    "smooth_length",
    "rough_weight",
    "rough_length",
    "rough_matern52",
    "additive_weight",
    "additive_length",
    "trend_weight",
    "anisotropy_spread",
    "additive_spread",
)
_INPUT = (
    "active",
    "inverse_scale",  # the inverse length scale, relative to each component's own length
    "additive_inverse_scale",
    "stretch",
)
_FEATURE = (
    "on",
    "weight",
    "width length",
    "detail share stretched",
    "noise",
    "slanted",
    "curve",
    "offset rank",
    "direction centre",  # an entry for each input
)
# A feature is a kernel component that has a location, and of which there may be several.
FEATURES = {
    "steps": range(0, 3),
    "ridges": range(3, 7),
    "patches": range(7, 9),
    "slants": range(9, 11),
}
STEPS, RIDGES, PATCHES, SLANTS = (numbers.start for numbers in FEATURES.values())
N_FEATURES = FEATURES["slants"].stop
N_OVERALL, _N_INPUT, _N_FEATURE = len(_OVERALL), len(_INPUT), len(_FEATURE) - 1


@register_jitable(forceinline=True)
def feature_start(m: int, dim: int) -> int:
    """The first slot of feature m. Its slots run up to the first slot of the next feature."""
    return N_OVERALL + _N_INPUT * dim + (_N_FEATURE + dim) * m


def size(dim: int) -> int:
    return feature_start(N_FEATURES, dim)


SLOTS = np.arange(size(MAX_INPUTS), dtype=np.int64)


def record_type(fields: dict[str, tuple[Any, int]]) -> np.dtype:
    """A structured dtype from a (type, first slot) for each name. Fields may overlap."""
    formats, starts = zip(*fields.values(), strict=True)
    return np.dtype({"names": list(fields), "formats": formats, "offsets": [8 * k for k in starts]})


def _fields(table: tuple[str, ...], number: np.dtype, dim: int = 0) -> dict[str, tuple[Any, int]]:
    return {
        name: ((number, (dim,)) if names.startswith("direction") else number, k)
        for k, names in enumerate(table)
        for name in names.split()
    }


@cache
def _vector_type(number: np.dtype, dim: int) -> np.dtype:
    feature = record_type(_fields(_FEATURE, number, dim))
    fields = _fields(_OVERALL, number)
    fields["inputs"] = (record_type(_fields(_INPUT, number)), (dim,)), N_OVERALL
    for name, numbers in {"features": range(N_FEATURES), **FEATURES}.items():
        fields[name] = (feature, (len(numbers),)), feature_start(numbers.start, dim)
    return record_type(fields)


def unpack(vectors: Array, dim: int) -> Any:
    """A view in which the last axis has become named fields."""
    whole = np.ascontiguousarray(vectors).view(_vector_type(vectors.dtype, dim), np.recarray)
    return whole[..., 0]


@cache
def slots(dim: int) -> Any:
    """The index of each parameter, by name."""
    return unpack(SLOTS[: size(dim)], dim)


def slots_of(part: str, parameter: str, dim: int) -> Array:
    """All the slots that hold this parameter of this part."""
    if part in FEATURES:
        return slots(dim)[part][parameter]
    if part in _INPUT:
        return slots(dim).inputs[part]
    return slots(dim)[part if part in _OVERALL else f"{part}_{parameter}"]


def _reader(table: tuple[str, ...]) -> Any:
    """Build `read(vector, start, dim)`, which views the block at `start` as a record.

    It works in both Python and compiled code. When compiled it is a bare pointer, which costs
    nothing but must not outlive its vector.
    """

    def read(vector: Array, start: int, dim: int) -> Any:
        kind = record_type(_fields(table, vector.dtype, dim))
        return vector[start : start + kind.itemsize // 8].view(kind, np.recarray)[0]

    @intrinsic
    def point_at(typing_context: Any, vector: Any, start: Any) -> Any:
        record = from_dtype(record_type(_fields(table, as_dtype(vector.dtype), MAX_INPUTS)))

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            first = context.make_array(vector)(context, builder, args[0]).data
            return builder.bitcast(builder.gep(first, [args[1]]), context.get_value_type(record))

        return (record(vector, start), emit) if vector.layout == "C" else None

    call: Any = point_at  # Numba supplies the typing context, which its annotations do not say
    overload(read, jit_options={"forceinline": True}, strict=False)(
        lambda vector, start, dim: lambda vector, start, dim: call(vector, start)
    )
    return read


_read_overall, _read_input, _read_feature = map(_reader, (_OVERALL, _INPUT, _FEATURE))


@register_jitable(forceinline=True)
def overall(vector: Array) -> Any:
    return _read_overall(vector, 0, 0)


@register_jitable(forceinline=True)
def of_input(vector: Array, j: int) -> Any:
    return _read_input(vector, N_OVERALL + _N_INPUT * j, 0)


@register_jitable(forceinline=True)
def of_feature(vector: Array, m: int, dim: int) -> Any:
    return _read_feature(vector, feature_start(m, dim), dim)
