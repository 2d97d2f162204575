"""The arrays that one step hands to the next, as the bytes that a campaign's file holds."""

import io
from collections.abc import Mapping

import numpy as np

from bayesego._types import Array


def pack_state(state: Mapping[str, Array]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **state)
    return buffer.getvalue()


def unpack_state(npz: bytes) -> dict[str, Array]:
    """A warm start. It only saves time, so a damaged one is empty and the next fit starts cold."""
    try:
        with np.load(io.BytesIO(npz), allow_pickle=False) as archive:
            # A damaged name of a member would leave the state without one of its arrays.
            return {} if archive.zip.testzip() else dict(archive)
    except Exception:  # zipfile and NumPy's header parser raise a dozen kinds
        return {}
