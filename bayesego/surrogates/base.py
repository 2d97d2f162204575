"""The base classes: `Surrogate`, a model's immutable settings, and `Posterior`, its fit."""

import dataclasses
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from bayesego._numerics.blas import blas_threads_for
from bayesego._progress import progress, sweeps
from bayesego._types import Array, Seed
from bayesego.errors import MAX_ROWS, InputError, check_count
from bayesego.surrogates import archive, inference_data
from bayesego.surrogates.abilities import (
    Described,
    Grouped,
    Linked,
    PredictsRuns,
    RunLikelihood,
    SamplerStats,
)
from bayesego.surrogates.data import Data, check_enough, prepare
from bayesego.surrogates.formula.mixture import Components, Point
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.predictor import Ability, Predictor

TAKEN = "bayesego.draws"  # the key of `samples` that lists the draws of a `Selection`
# The built-in surrogates that have been imported, and the `kind` of each in stored files.
KINDS: dict[type["Surrogate"], str] = {}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Surrogate(ABC):
    """The base class of all surrogates: the immutable settings of a model.

    `fit` returns a new `Posterior`, and leaves the surrogate unchanged. To write your own
    surrogate, subclass this as a frozen dataclass, add fields for its settings, implement `sample`,
    and set `posterior_class`.

    Args:
        noise: Whether repeating a run gives a different value. It widens the noise's prior.
    """

    noise: bool = False

    posterior_class: ClassVar[type["Posterior"]]
    max_rows: ClassVar[int] = MAX_ROWS
    takes_error: ClassVar[bool] = False  # whether `sample` uses `data.error`
    local_refinement: ClassVar[bool] = False  # whether an optimisation adds local refinement
    takes_gradients: ClassVar[bool] = False  # whether it can fit runs a finite difference apart

    def __init_subclass__(cls, kind: str | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if kind:
            KINDS[cls] = kind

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
        warm_start: "WarmStart" = None,
    ) -> "Posterior":
        """Fit the surrogate to some runs.

        Args:
            X: The inputs, of shape (n, d). If it is a DataFrame, its columns name the inputs.
            y: The responses, of shape (n,).
            bounds: A pair (low, high) for each input. The default is the range of the runs.
            error: The known standard error of each y, or one value for all. It implies `noise`.
            rng: A seed or a NumPy generator.
            warm_start: An earlier posterior of this surrogate, or its `state()`, from which to
                resume sampling with a shorter burn-in. If it is an emulator or an emulator's
                posterior, the new fit also keeps its bounds, log scales, categories, transform and
                known shape.

        Returns:
            The posterior.

        Raises:
            InputError: If there are fewer than two runs, a value is not finite, or the shapes of
                the arguments do not match.

        Examples:
            >>> import bayesego as be
            >>> X = be.designs.random_lhd(12, 1, rng=0)
            >>> posterior = be.Kriging().fit(X, X[:, 0] ** 2, bounds=[(0, 1)], rng=0)
            >>> posterior.mean([[0.5]]).round(2)
            array([0.25])
        """
        earlier = getattr(warm_start, "posterior", warm_start)
        if not isinstance(earlier, Posterior | Mapping | None):
            raise InputError(
                "warm_start must be an emulator, a posterior or its state(), not "
                f"{type(warm_start).__name__}."
            )
        if isinstance(earlier, Posterior) and (data := earlier.data.like(X, y, bounds, error)):
            model = earlier.surrogate.around(self) if len(self.layers()) == 1 else self
            return model.fit_data(data, rng, earlier)
        return self.fit_data(prepare(X, y, bounds, error), rng, earlier)

    def fit_data(self, data: Data, rng: Seed = None, warm_start: "WarmStart" = None) -> "Posterior":
        """Like `fit`, for a `Data` object that has already been validated."""
        if data.error is not None and not data.error.any():
            data = dataclasses.replace(data, error=None)
        self.check(data)
        model = self if data.error is None or self.noise else self.replace(noise=True)
        if isinstance(warm_start, Posterior):
            kinds = [list(map(type, each.layers())) for each in (self, warm_start.surrogate)]
            warm_start = warm_start.state() if kinds[0] == kinds[1] else None
        generator = np.random.default_rng(rng)
        label = f"Fitting {name_of(self)} to {len(data.y):,} runs"
        with progress(label), sweeps.counted(), blas_threads_for(len(data.y)):
            samples = model.sample(data, generator, warm_start or None)
        return model.posterior_of(data, samples, int(generator.integers(2**63)))

    def check(self, data: Data) -> None:
        """Raise an `InputError` if the surrogate cannot be fitted to these runs."""
        check_enough(len(data.y))
        name, most = name_of(self), self.max_rows
        if len(data.y) > most:
            remedy = "Use a subset" + (", or Auto, GP or BART." if most < MAX_ROWS else ".")
            raise InputError(
                f"{len(data.y):,} rows are over the limit of {most:,} for {name}. {remedy}"
            )
        if data.error is not None and not self.takes_error:
            raise InputError(
                f"{name} cannot use known errors. Leave them out, or use auto, gp, treed_gp, "
                "kriging or bart."
            )

    def posterior_of(self, data: Data, samples: dict[str, Array], seed: int) -> "Posterior":
        """Build the posterior from the arrays that `sample` returned."""
        return self.posterior_class(self, data, samples, seed=seed)

    @abstractmethod
    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        """Fit to `data.U` and `data.y`. This is the method that a subclass implements.

        Args:
            data: The runs: `X`, `y`, `bounds`, `names`, `error`, and `U`, which is X scaled to the
                unit cube.
            rng: The only source of randomness that the fit may use.
            state: An earlier `Posterior.state()`, or None. The runs may have changed in any way
                since then, so ignore a state that does not suit them.

        Returns:
            Everything that prediction needs, as plain arrays by name.
        """

    def chain_lengths(self, data: Data) -> dict[str, int | None]:
        """The `n_burn`, `n_draws` and `thin` that a fit to these runs uses without a warm start."""
        names = [name for name in ("n_burn", "n_draws", "thin") if hasattr(self, name)]
        return {name: getattr(self, name) for name in names}

    def layers(self) -> tuple["Surrogate", ...]:
        """The surrogate and all the surrogates that it wraps, from the outside in."""
        return (self,)

    def around(self, core: "Surrogate") -> "Surrogate":
        """Apply this surrogate's wrappers and transform to another base model, `core`."""
        transform = getattr(self, "transform", None)
        is_open = transform and type(core) is type(self) and not getattr(core, "transform", None)
        return core.replace(transform=transform) if is_open else core

    def has_setting(self, name: str) -> bool:
        """Whether the surrogate, or one that it wraps, has a setting of this name."""
        return any(name in layer.__dataclass_fields__ for layer in self.layers())

    def replace(self, **changes: Any) -> Self:
        """Return a copy of the surrogate with some settings changed.

        Args:
            **changes: The new settings, by name, such as `noise=True`.
        """
        return dataclasses.replace(self, **changes)

    def settings(self) -> dict[str, Any]:
        """The settings as JSON values, from which `from_settings` rebuilds the surrogate."""
        return {f.name: _plain(getattr(self, f.name)) for f in dataclasses.fields(self)}

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        """Rebuild from `settings()`, or from a TOML table."""
        return cls(**settings)

    def to_record(self) -> dict[str, Any]:
        """The surrogate as JSON values: its `kind` and its settings."""
        return {"kind": KINDS.get(type(self)) or full_name(type(self)), **self.settings()}


class Posterior(Predictor):
    """A fitted surrogate: a probability distribution over the response at every point.

    The posterior is an equally weighted mixture of its draws. Its methods take points in the units
    of the X that it was fitted to, and return results in the units of y.

    A subclass implements `n_draws` and `predict_unit`. It also implements `covariance_unit`, unless
    each draw is a deterministic function. It must keep nothing that cannot be rebuilt from
    `samples` and `data`, so that saving and pickling need no further code.

    Args:
        surrogate: The surrogate that was fitted.
        data: The runs that it was fitted to.
        samples: The arrays that `Surrogate.sample` returned.
        seed: The seed of the sample paths, used when a call gives no `rng`.
    """

    def __init__(
        self, surrogate: Surrogate, data: Data, samples: dict[str, Array], seed: int = 0
    ) -> None:
        super().__init__(data, seed)
        self.surrogate = surrogate
        self.samples = samples
        self.metadata: dict[str, Any] = {}  # JSON values that are saved with the fit

    # Optional methods that a subclass may override.

    def state(self) -> dict[str, Array]:
        """The chains' final state, for a warm start. It is empty if the surrogate has none."""
        return {}

    def parameters(self) -> dict[str, Array]:
        """Draws of the parameters by name, each of shape (chain, draw) or (chain, draw, input)."""
        return {}

    def leave_one_out(self) -> Predictive | None:
        """Each run's distribution given the others, with noise; None if there is no closed form."""
        return None

    def describe(self) -> str:
        """Summarise the fit in a sentence or two."""
        n, dim = self.data.X.shape
        return f"{type(self.surrogate).__name__} fitted to {n} runs of {dim} input(s)."

    # Methods that are derived from those above.

    @property
    def n_chains(self) -> int:
        """The number of chains among which the draws are divided."""
        return next((len(values) for values in self.parameters().values()), 1)

    def chain_of_draws(self) -> Array:
        """The index of the chain that each draw came from."""
        return np.arange(self.n_draws) * self.n_chains // self.n_draws

    def take(self, index: Array) -> "Posterior":
        """Select some of the draws.

        Args:
            index: The indices of the draws to keep. They may repeat.

        Returns:
            A posterior with those draws, as one chain.
        """
        return Selection(self, np.asarray(index))

    def thinned(self, n_draws: int) -> "Posterior":
        """Keep evenly spaced draws, so that prediction is faster.

        Args:
            n_draws: The largest number of draws to keep.

        Returns:
            A posterior with at most that many draws.
        """
        if check_count("n_draws", n_draws) >= self.n_draws:
            return self
        return self.take((2 * np.arange(n_draws) + 1) * self.n_draws // (2 * n_draws))

    def condensed(self, n_draws: int) -> "Posterior":
        """Thin the draws only if a few are enough to give the posterior's mean and variance.

        That holds if each draw is a stochastic process, as a GP's is. Draws that are deterministic
        functions, such as sums of trees, show the variance only through their number, so they are
        all kept.

        Args:
            n_draws: The largest number of processes to keep.

        Returns:
            `thinned(n_draws)`, or this posterior.
        """
        few, point = self.thinned(n_draws), self.data.U[:1]
        return self if few is self or few.covariance_unit(point, point) is None else few

    def with_data(self, data: Data) -> "Posterior":
        """Attach the same draws to relabelled data. `data.U` must be unchanged."""
        copy = type(self)(self.surrogate, data, self.samples, seed=self.seed)
        copy.metadata = dict(self.metadata)
        return copy

    def to_arviz(self) -> Any:
        """Convert the fit to ArviZ's `InferenceData` (ArviZ 0.x) or `DataTree` (1.x).

        The group `posterior` holds the parameters and `surface`, the noise-free response at the
        runs. `log_likelihood` and `posterior_predictive` describe each run given a draw and the
        other runs, in the units of y. A single estimate, such as kriging's, is repeated as 400
        draws.
        """
        with blas_threads_for(len(self.data.y)):
            found = self.n_chains, self.parameters(), self.leave_one_out()
            return inference_data.to_arviz(self, *found)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a file that `bayesego.load` reads.

        Args:
            path: The file, whose name usually ends in `.npz`. If writing fails, any existing file
                is left intact.
        """
        header = {"surrogate": self.surrogate.to_record(), "seed": self.seed}
        archive.write(path, self.data, self.samples, **header, metadata=self.metadata)

    def __getstate__(self) -> dict[str, Any]:
        kept = ("surrogate", "data", "samples", "seed", "metadata")
        return {name: self.__dict__[name] for name in kept}

    def __repr__(self) -> str:
        n, dim = self.data.X.shape
        name = name_of(self.surrogate)
        return f"<{name} posterior: {self.n_draws} draws, {n} runs, {dim} inputs>"


WarmStart = Posterior | Mapping[str, Array] | None


class Selection(Posterior):
    """A subset of the draws of a fit, with all of that fit's abilities."""

    def __init__(self, whole: Posterior, index: Array) -> None:
        super().__init__(whole.surrogate, whole.data, whole.samples | {TAKEN: index}, whole.seed)
        self.whole, self.index, self.metadata = whole, index, dict(whole.metadata)

    @cached_property
    def _few(self) -> Predictor:
        return self.whole.restricted(self.index)

    @property
    def n_draws(self) -> int:
        return len(self.index)

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        return self._few.predict_unit(U, noise)

    def covariance_unit(self, U: Array, V: Array) -> Array | None:
        return self._few.covariance_unit(U, V)

    def paths_unit(self, U: Array, index: Array, rng: np.random.Generator) -> Array:
        return self._few.paths_unit(U, index, rng)

    def functions_unit(self, index: Array, rng: np.random.Generator) -> Callable[[Array], Array]:
        return self._few.functions_unit(index, rng)

    def blocks(self, n_points: int) -> Iterator[slice]:
        return self._few.blocks(n_points)

    def mean(self, X: ArrayLike) -> Array:
        return self._few.mean(X)

    def take(self, index: Array) -> Posterior:
        return self.whole.take(self.index[index])

    def restricted(self, index: Array) -> Predictor:
        return self.take(index)

    def with_data(self, data: Data) -> Posterior:
        return self.whole.with_data(data).take(self.index)

    def state(self) -> dict[str, Array]:
        return self.whole.state()

    def describe(self) -> str:
        return self.whole.describe()

    def parameters(self) -> dict[str, Array]:
        return self._as_one_chain(self.whole.parameters())

    def leave_one_out(self) -> Predictive | None:
        return (each_run := self.whole.leave_one_out()) and each_run.take(self.index)

    def ability(self, kind: Callable[..., Ability]) -> Ability | None:
        return (found := self.whole.ability(kind)) and (super().ability(kind) or found)

    def sample_stats(self) -> dict[str, Array]:
        return self._as_one_chain(provided(self.whole, SamplerStats).sample_stats())

    def groups(self) -> Array:
        return provided(self.whole, Grouped).groups()[self.index]

    def predict_runs(self) -> Predictive:
        return provided(self.whole, PredictsRuns).predict_runs().take(self.index)

    def pointwise_log_likelihood(self) -> Array:
        return provided(self.whole, RunLikelihood).pointwise_log_likelihood()[self.index]

    def linked(self) -> Posterior:
        linked: Posterior = provided(self.whole, Linked).linked()
        return self if linked is self.whole else linked.thinned(self.n_draws)

    def formula(self, u: Point, index: Array, weights: Array) -> list[Components]:
        return components(self.whole, u, self.index[index], weights)

    def _as_one_chain(self, group: dict[str, Array]) -> dict[str, Array]:
        return {name: np.concatenate(values)[None, self.index] for name, values in group.items()}

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"whole": self.whole, "index": self.index}


def _plain(setting: Any) -> Any:
    """A setting as `dataclasses.asdict` gives it, but with a surrogate as its record."""
    if isinstance(setting, Surrogate):
        return setting.to_record()
    if isinstance(setting, Mapping):
        return {key: _plain(value) for key, value in setting.items()}
    if isinstance(setting, list | tuple):
        return (list if isinstance(setting, list) else tuple)(map(_plain, setting))
    is_instance = dataclasses.is_dataclass(setting) and not isinstance(setting, type)
    return dataclasses.asdict(setting) if is_instance else setting


def provided(posterior: Predictor, kind: Callable[..., Ability]) -> Ability:
    """Return an ability that the posterior is known to have, or raise AttributeError."""
    if (found := posterior.ability(kind)) is None:
        raise AttributeError(f"{posterior!r} lacks the ability {kind.__name__}.")
    return found


def components(
    posterior: Posterior, u: Point, index: Array | None = None, weights: Array | None = None
) -> list[Components]:
    """A posterior's `formula`, by default for all its draws with equal weights."""
    # A user's subclass of a built-in model may predict differently from the formula that it
    # inherits.
    own = [layer for layer in posterior.surrogate.layers() if type(layer) not in KINDS]
    if own or (described := posterior.ability(Described)) is None:
        name = type(own[0]).__name__ if own else name_of(posterior.surrogate)
        raise InputError(
            f"A fit of {name} has no formula, so it cannot be compiled or "
            "exported. Use auto, gp, treed_gp, kriging or bart."
        )
    index = np.arange(posterior.n_draws) if index is None else index
    return described.formula(
        u, index, np.full(len(index), 1 / len(index)) if weights is None else weights
    )


def name_of(surrogate: Surrogate) -> str:
    """The name of the base model's class, under any wrappers."""
    return type(surrogate.layers()[-1]).__name__


def full_name(named: Any) -> str:
    """The name by which a stored file refers to a user's class or function."""
    return f"{named.__module__}:{getattr(named, '__qualname__', type(named).__qualname__)}"
