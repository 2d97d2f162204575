"""The arrays of several parts in one dict, each part's under a prefix."""

from collections.abc import Mapping

import numpy as np

from bayesego._types import Array


def with_prefix(arrays: Mapping[str, Array], prefix: str) -> dict[str, Array]:
    """The arrays whose names start with `prefix`, named without it."""
    return {k.removeprefix(prefix): np.asarray(arrays[k]) for k in arrays if k.startswith(prefix)}


def prefixed(arrays: Mapping[str, Array], prefix: str) -> dict[str, Array]:
    """The arrays under longer names, from which `with_prefix` gets them back."""
    return {prefix + name: values for name, values in arrays.items()}
