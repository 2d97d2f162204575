"""`Emulator`: what a user holds after a fit."""

import copy
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesego._types import Array, Seed
from bayesego.emulator import coding, display, extrapolation, flatness
from bayesego.emulator.points import as_points
from bayesego.emulator.ties import dependent_inputs
from bayesego.errors import InputError, check_count
from bayesego.space import Point, Space
from bayesego.surrogates import storage
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.columns import encode
from bayesego.surrogates.posterior import Posterior
from bayesego.surrogates.predictive import Predictive

COLUMNS = ("mean", "sd", "low", "high")


class Emulator:
    """A fitted model that takes and gives the user's names, units, log scales and categories.

    Get one from `emulate`, `Campaign.emulator` or `Emulator.load`; `Emulator(posterior)` wraps a
    bare posterior. The methods take `new` points as a DataFrame, a dict, a list of dicts, a file,
    or an array in the inputs' order. Columns are found by name, and a missing one is an error.
    Points beyond the runs raise an `ExtrapolationWarning`.

    Args:
        posterior: A fit whose unit cube is that of `space`.
        space: The inputs. By default, those that the posterior knows.
        runs: The inputs of the posterior's runs, in their order. Its index names them.
        response: The name of the output.
        maximize: Whether more is better; None if neither direction is.
        source: The file that the runs came from.
        notes: What the user should know of how the runs were read.
        candidates: The only designs that can be made, if they are listed.
        limits: The (low, high) that each output of a good design keeps to.
        distributions: The weight of each value, for inputs that a report should vary so.
        campaign: The campaign that chose the runs, and that emulates its other outputs.
    """

    def __init__(
        self,
        posterior: Posterior,
        space: Space | None = None,
        runs: pd.DataFrame | None = None,
        response: str | None = None,
        *,
        maximize: bool | None = None,
        source: str = "",
        notes: Sequence[str] = (),
        candidates: Sequence[Point] | None = None,
        limits: Mapping[str, Sequence[float | None]] | None = None,
        distributions: Mapping[str, Mapping[Any, float]] | None = None,
        campaign: Any = None,
    ) -> None:
        if not isinstance(posterior, Posterior):
            raise InputError(
                f"Expected an emulator, a posterior or a campaign, not {type(posterior).__name__}. "
                "For a table, call bayesego.emulate or bayesego.analysis.fit first."
            )
        self.space = space or coding.space_of(posterior.data)
        self.posterior = coding.with_data(posterior, space=space) if space else posterior
        self.runs = coding.runs_of(posterior.data, self.space) if runs is None else runs
        self.output = response or str(posterior.metadata.get("response", "y"))
        self.response = self.output  # as a column beside the inputs
        while self.response in self.space.names:
            self.response += " (response)"
        self.maximize, self.source, self.notes = maximize, source, list(notes)
        self.candidates, self.limits = list(candidates or ()), dict(limits or {})
        self.distributions, self.campaign = dict(distributions or {}), campaign
        self.sequential = campaign is not None  # whether runs were chosen in the light of others

    def predict(self, new: Any, level: float = 0.9, *, noise: bool = False) -> pd.DataFrame:
        """Predict as a table: the inputs, then `mean`, `sd`, `low` and `high`.

        If an input has one of those names, the four are prefixed with `predicted_`.

        Args:
            new: The points.
            level: The probability between `low` and `high`.
            noise: Predict a new run, noise included, and not the surface.
        """
        points = self._points(new)
        return beside(points, self.summarise(encode(self.space, points), level, noise))

    def mean(self, new: Any) -> Array:
        """The posterior mean of the response at each point.

        Args:
            new: The points.
        """
        return self.posterior.mean(self._native(self._points(new)))

    def sd(self, new: Any, *, noise: bool = False) -> Array:
        """The posterior standard deviation of the response at each point.

        Args:
            new: The points.
            noise: That of a new run, noise included, and not of the surface.
        """
        return self.posterior.sd(self._native(self._points(new)), noise=noise)

    def interval(self, new: Any, level: float = 0.9, *, noise: bool = False) -> tuple[Array, Array]:
        """The central credible interval at each point, as the arrays (low, high).

        Args:
            new: The points.
            level: The probability that it holds.
            noise: That of a new run, noise included, and not of the surface.
        """
        return self.posterior.interval(self._native(self._points(new)), level, noise=noise)

    def draws(self, new: Any, n: int | None = None, *, rng: Seed = None) -> Array:
        """Joint noise-free paths of the response, of shape (n, n_points).

        Args:
            new: The points.
            n: The number of paths. By default, one for each kept draw.
            rng: A seed or a Generator. Without it, the same call gives the same paths.
        """
        return self.posterior.draws(self._native(self._points(new)), n, rng=rng)

    def describe(self) -> str:
        """Say in a sentence what the fit found."""
        return self._in_user_units.describe()

    def to_arviz(self) -> Any:
        """The draws as ArviZ's `InferenceData` (0.x) or `DataTree` (1.x), in the user's terms."""
        return self._in_user_units.to_arviz()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an `.npz` file for `Emulator.load`, `bayesego.load` and `bayesego predict`.

        Args:
            path: The file, which is replaced.
        """
        posterior = self._in_user_units
        kept = {
            "rows": self.runs.index.tolist() if self.runs.index.dtype.kind in "iu" else None,
            "constraints": self.space.constraints,
            "sequential": self.sequential,
            "distributions": {name: list(d.items()) for name, d in self.distributions.items()},
            **{name: getattr(self, name) for name in _SAVED},
        }
        posterior.metadata |= {"space": coding.as_reals(self.space), "response": self.output}
        posterior.metadata["emulator"] = kept
        posterior.save(path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open any saved fit: an emulator's, a posterior's, or that of `bayesego fit`.

        Args:
            path: The `.npz` file.
        """
        return cls._restore(storage.load(path))

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)

    # What the analyses and commands build on. Points called U are coded by `space`.

    @classmethod
    def of(cls, source: Any, output: str | None = None) -> Self:
        """The emulator of a campaign's `output`, a posterior or a saved fit; or itself."""
        if hasattr(type(source), "emulator"):  # a campaign; a table may have such a column
            return source.emulator(output)
        if isinstance(source, str | os.PathLike):
            source = storage.load(source)
        emulator = source if isinstance(source, cls) else cls._restore(source)
        if output not in (None, emulator.output):
            raise InputError(f"This is an emulator of {emulator.output!r}, not of {output!r}.")
        return emulator

    @classmethod
    def _restore(cls, source: Any) -> Self:
        if not (isinstance(source, Posterior) and source.data.space):
            return cls(source)
        kept = source.metadata.get("emulator", {})
        space = Space(source.data.space.inputs, kept.get("constraints", ())) if kept else None
        emulator = cls(source, space, **{name: kept[name] for name in _SAVED if name in kept})
        emulator.sequential = kept.get("sequential", False)
        emulator.distributions = {n: dict(d) for n, d in kept.get("distributions", {}).items()}
        if kept.get("rows"):
            emulator.runs.index = pd.Index(kept["rows"])
        return emulator

    def refit(self, surrogate: Surrogate, rng: Seed) -> Self:
        """The same runs, emulated by another surrogate."""
        data, other = self.posterior.data, copy.copy(self)
        posterior = surrogate.fit(data.X, data.y, bounds=data.bounds, rng=rng)
        other.posterior = coding.with_data(posterior, names=data.names, space=self.space)
        return other

    @property
    def y(self) -> Array:
        """The response of each run."""
        return self.posterior.data.y

    @property
    def U(self) -> Array:
        """The runs, coded."""
        return self.posterior.data.U

    @property
    def varies(self) -> bool:
        """Whether the runs' responses differ by more than rounding."""
        return flatness.varies(self.y)

    @cached_property
    def flatness(self) -> str | None:
        """Words to the effect that nothing varies, or None if something does."""
        return flatness.flatness(self.U, self.y, self.response)

    @cached_property
    def dependent(self) -> list[str]:
        """Inputs that the others predict. A campaign has none: its runs cluster by choice."""
        return [] if self.sequential else dependent_inputs(self.space, self.U)

    def reduce(
        self, U: Array, summary: Callable[[Predictive], Array], noise: bool = False
    ) -> Array:
        """`Posterior.reduce` at coded points."""
        return self.posterior.reduce(self.posterior.data.from_unit(U), summary, noise=noise)

    def paths(self, U: Array, n_paths: int, rng: np.random.Generator) -> Array:
        """`draws` at coded points. If no run differs from another, neither do they."""
        check_count("n_paths", n_paths, 2)
        if not self.varies:
            return np.full((n_paths, len(U)), np.median(self.y))
        return self.posterior.draws(self.posterior.data.from_unit(U), n_paths, rng=rng)

    def summarise(self, U: Array, level: float = 0.9, noise: bool = False) -> pd.DataFrame:
        """The columns that `predict` adds, at coded points."""
        if not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.9, not {level!r}.")

        def summary(p: Predictive) -> Array:
            tail = (1 - level) / 2
            return np.stack([p.mean(), p.sd(), p.quantile(tail), p.quantile(1 - tail)])

        return pd.DataFrame(self.reduce(U, summary, noise).T, columns=COLUMNS)

    def extrapolations(self, points: pd.DataFrame) -> list[str]:
        """Say which rows of checked points lie beyond the runs, and how."""
        found = list(extrapolation.outside_ranges(self.space, self.runs, points))
        if not found and self.dependent:
            far = extrapolation.far_from_runs(self.U, encode(self.space, points))
            cause = f"no run combines {', '.join(self.dependent)} in that way"
            found += [extrapolation.message(points.index[far], cause)] if far.any() else []
        return found

    def _points(self, new: Any) -> pd.DataFrame:
        points = as_points(new, self.space)
        for message in self.extrapolations(points):
            warnings.warn(message, extrapolation.ExtrapolationWarning, stacklevel=3)
        return points

    def _native(self, points: pd.DataFrame) -> Array:
        return self.posterior.data.from_unit(encode(self.space, points))

    @property
    def _in_user_units(self) -> Posterior:
        return coding.in_user_units(self.posterior, self.space, self.runs)


_SAVED = ("maximize", "source", "notes", "candidates", "limits")


def beside(given: pd.DataFrame, predictions: pd.DataFrame) -> pd.DataFrame:
    """Put predictions beside a user's columns, under other names if theirs are taken."""
    while set(predictions) & set(given):
        predictions = predictions.add_prefix("predicted_")
    return given.assign(**{str(name): column.to_numpy() for name, column in predictions.items()})
