"""Serialisation of the arrays that one iteration passes to the next, for the campaign file."""

import io
from collections.abc import Mapping

import numpy as np

from bayesego._types import Array


def pack_state(state: Mapping[str, Array]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **state)
    return buffer.getvalue()


def unpack_state(npz: bytes) -> dict[str, Array]:
    """Read a warm start. A damaged one is returned empty, so the next fit starts from scratch."""
    try:
        with np.load(io.BytesIO(npz), allow_pickle=False) as archive:
            # A damaged member name would silently leave out one of the arrays.
            return {} if archive.zip.testzip() else dict(archive)
    except Exception:  # zipfile and NumPy's header parser raise a dozen kinds
        return {}
