"""Opening a saved fit."""

import os

from bayesego.surrogates.archive import reading
from bayesego.surrogates.posterior import Posterior
from bayesego.surrogates.records import from_record


def load(path: str | os.PathLike[str]) -> Posterior:
    """Read a fit that `Posterior.save` or `bayesego fit` wrote.

    Args:
        path: The `.npz` file. It holds no code; a surrogate of your own must be defined first.
    """
    with reading(path) as (data, samples, header):
        surrogate = from_record(header["surrogate"])
        posterior = surrogate._posterior_of(data, samples, header["seed"])
        posterior.metadata = header["metadata"]
    return posterior
