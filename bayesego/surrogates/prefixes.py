"""Store the arrays of several components in one dict, each under its own prefix."""

from collections.abc import Mapping

import numpy as np

from bayesego._types import Array


def with_prefix(arrays: Mapping[str, Array], prefix: str) -> dict[str, Array]:
    """The arrays whose names start with `prefix`, named without it."""
    return {k.removeprefix(prefix): np.asarray(arrays[k]) for k in arrays if k.startswith(prefix)}


def prefixed(arrays: Mapping[str, Array], prefix: str) -> dict[str, Array]:
    """Add a prefix to every name. `with_prefix` reverses this."""
    return {prefix + name: values for name, values in arrays.items()}
