"""What every surrogate is: frozen settings that can be fitted."""

import dataclasses
import inspect
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from bayesego._numerics.blas import blas_threads_for
from bayesego._types import Array, Seed
from bayesego.errors import MAX_ROWS, InputError
from bayesego.surrogates.data import Data, prepare
from bayesego.surrogates.gradients import fit_gradients, obstacle
from bayesego.surrogates.posterior import Posterior

# The `kind` of each built-in surrogate in stored files, and its place in this package.
KINDS = {
    "auto": "auto.Auto",
    "bart": "bart.BART",
    "gp": "gp.GP",
    "treed_gp": "treed_gp.TreedGP",
    "kriging": "kriging.Kriging",
    "bartpy": "bartpy_bridge.BartPy",
    "pymc": "pymc_bridge.PyMCSurrogate",
    "fidelities": "fidelities.Fidelities",
    "transformed": "transformed.Transformed",
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Surrogate(ABC):
    """Settings of a model. A subclass adds fields, `sample` and its `posterior_class`.

    Args:
        noise: Whether repeating a run gives another value. It widens the prior of the noise.
    """

    noise: bool = False

    posterior_class: ClassVar[type[Posterior]]
    max_rows: ClassVar[int] = MAX_ROWS
    takes_error: ClassVar[bool] = False  # whether `sample` uses `data.error`
    polished: ClassVar[bool] = False  # whether a model of the best valley shares a search's runs
    takes_gradients: ClassVar[bool] = False  # whether it resolves runs that are a short step apart

    @property
    def encloses(self) -> bool:
        """Whether its posterior can bound its predictions over a box, for an exact search."""
        return False

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        bounds: ArrayLike | None = None,
        error: ArrayLike | None = None,
        rng: Seed = None,
        warm_start: Posterior | Mapping[str, Array] | None = None,
    ) -> Posterior:
        """Sample the posterior given some runs.

        Args:
            X: The inputs, (n, d). A DataFrame's columns name them.
            y: The responses, (n,).
            bounds: A pair (low, high) for each input; by default the extremes of the runs.
            error: The known standard error of each y, or one for all. It implies `noise`.
            rng: A seed or a generator.
            warm_start: An earlier posterior of this surrogate, or its `state()`, to shorten
                burn-in.
        """
        data = prepare(X, y, bounds, error)
        _check(self, data)
        model = self if data.error is None or self.noise else self.replace(noise=True)
        if isinstance(warm_start, Posterior):
            same_kind = type(warm_start.surrogate) is type(self)
            warm_start = warm_start.state() if same_kind else None
        generator = np.random.default_rng(rng)
        with blas_threads_for(len(data.y)):
            samples = model.sample(data, generator, warm_start or None)
        return model._posterior_of(data, samples, int(generator.integers(2**63)))

    def _posterior_of(self, data: Data, samples: dict[str, Array], seed: int) -> Posterior:
        return self.posterior_class(self, data, samples, seed=seed)

    @abstractmethod
    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        """Fit to `data.U` and `data.y`, and return all that prediction needs as plain arrays.

        Args:
            data: The runs: `X`, `y`, `bounds`, `names`, `error`, and `U`, the inputs in the
                unit cube.
            rng: The only source of randomness.
            state: An earlier `Posterior.state()`. The runs may have changed in any way since,
                so start cold where it does not suit them.
        """

    def chain_lengths(self, data: Data) -> dict[str, int | None]:
        """The `n_burn`, `n_draws` and `thin` of a cold fit to these runs, for `diagnose`."""
        names = [name for name in ("n_burn", "n_draws", "thin") if hasattr(self, name)]
        return {name: getattr(self, name) for name in names}

    def replace(self, **changes: Any) -> Self:
        """Copy the surrogate with some settings changed."""
        return dataclasses.replace(self, **changes)

    def settings(self) -> dict[str, Any]:
        """The settings as JSON values, from which `from_settings` rebuilds the surrogate."""
        return dataclasses.asdict(self)

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        """Rebuild from `settings()`, or from a TOML table."""
        return cls(**settings)

    def to_record(self) -> dict[str, Any]:
        """The surrogate as JSON values: its `kind` and its settings."""
        cls = type(self)
        for kind, place in KINDS.items():
            module, name = place.split(".")
            if cls.__name__ == name and cls.__module__.startswith(f"bayesego.surrogates.{module}"):
                return {"kind": kind, **self.settings()}
        return {"kind": full_name(cls), **self.settings()}


def _check(surrogate: Surrogate, data: Data) -> None:
    name, most = type(surrogate).__name__, surrogate.max_rows
    if len(data.y) > most:
        remedy = "Use a subset" + (", or Auto, GP or BART." if most < MAX_ROWS else ".")
        raise InputError(
            f"{len(data.y):,} rows are over the limit of {most:,} for {name}. {remedy}"
        )
    if data.error is not None and not surrogate.takes_error:
        raise InputError(
            f"{name} cannot use known errors. Leave them out, or use auto, gp, treed_gp, kriging "
            "or bart."
        )


def fit_with(
    surrogate: Surrogate,
    X: ArrayLike,
    y: ArrayLike,
    error: Array | None,
    slopes: Array | None = None,
    **options: Any,
) -> Posterior:
    """`fit`, naming `error` only if there is one: a user's own `fit` need not know of it."""
    if slopes is not None:
        data = prepare(X, y, options.pop("bounds", None), error)
        return fit_gradients(surrogate, dataclasses.replace(data, slopes=slopes), **options)
    if error is None:
        return surrogate.fit(X, y, **options)
    if "error" not in inspect.signature(surrogate.fit).parameters:
        raise InputError(f"{type(surrogate).__name__}.fit takes no known errors. Leave them out.")
    return surrogate.fit(X, y, error=error, **options)


def refit(surrogate: Surrogate, data: Data, rng: Seed) -> Posterior:
    """Fit to the runs of another fit, or to a subset of them."""
    slopes = None if obstacle(surrogate, False) else data.slopes
    return fit_with(surrogate, data.X, data.y, data.error, slopes, bounds=data.bounds, rng=rng)


def full_name(named: Any) -> str:
    """How a stored file names a user's class or function."""
    return f"{named.__module__}:{getattr(named, '__qualname__', type(named).__qualname__)}"
