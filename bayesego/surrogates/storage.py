"""Rebuild a saved posterior, and store one fit inside another."""

from collections.abc import Mapping
from typing import Any

from bayesego._types import Array
from bayesego.surrogates.archive import SAMPLE, VERSION, arrays_of
from bayesego.surrogates.base import TAKEN, Posterior
from bayesego.surrogates.data import Data, prepare
from bayesego.surrogates.migration import upgraded
from bayesego.surrogates.prefixes import with_prefix
from bayesego.surrogates.records import from_record


def restored(data: Data, samples: dict[str, Array], header: Mapping[str, Any]) -> Posterior:
    """Build the posterior from the contents that `archive.reading` yields."""
    record, samples = upgraded(header, data, samples)
    taken = samples.pop(TAKEN, None)
    posterior = from_record(record).posterior_of(data, samples, header["seed"])
    posterior = posterior if taken is None else posterior.take(taken)
    posterior.metadata = header.get("metadata", {})
    return posterior


def pack(posterior: Posterior) -> tuple[dict[str, Any], dict[str, Array]]:
    """A posterior as JSON values and arrays."""
    header = {"surrogate": posterior.surrogate.to_record(), "seed": posterior.seed}
    return header | {"version": VERSION}, arrays_of(posterior.data, posterior.samples)


def unpack(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> Posterior:
    """Undo `pack`."""
    data = prepare(
        arrays["X"], arrays["y"], arrays["bounds"], *map(arrays.get, ("error", "slopes"))
    )
    return restored(data, with_prefix(arrays, SAMPLE), header)
