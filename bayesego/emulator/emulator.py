"""`Emulator`: what a user holds after a fit."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from bayesego._types import Array, Seed
from bayesego.emulator import coding, display
from bayesego.emulator.context import Context
from bayesego.emulator.extrapolation import ExtrapolationWarning, Support
from bayesego.emulator.flatness import flatness
from bayesego.emulator.points import as_points
from bayesego.emulator.ties import dependent_inputs
from bayesego.errors import InputError
from bayesego.space import Point, Space
from bayesego.space.distribution_forms import Distributions
from bayesego.space.distributions import InputDistribution, names_in
from bayesego.surrogates import archive, storage
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.columns import model_box, model_columns, model_names
from bayesego.surrogates.data import Data
from bayesego.surrogates.predictive import Predictive

COLUMNS = ("mean", "sd", "low", "high")


class Emulator(Context):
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
        distributions: How inputs vary in an analysis that is not told otherwise.
        fixed: The inputs that analyses hold at one value.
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
        distributions: Distributions = None,
        fixed: Mapping[str, Any] | None = None,
        campaign: Any = None,
    ) -> None:
        if not isinstance(posterior, Posterior):
            raise InputError(
                f"Expected an emulator, a posterior or a campaign, not {type(posterior).__name__}. "
                "For a table, call bayesego.emulate first."
            )
        own_space = space or coding.space_of(posterior.data)
        super().__init__(own_space, source, list(notes), campaign is not None, campaign)
        self.posterior = coding.with_data(posterior, space=space) if space else posterior
        self.runs = coding.runs_of(posterior.data, self.space) if runs is None else runs
        self.output = response or str(posterior.metadata.get("response", "y"))
        self.response = self.output  # as a column beside the inputs
        while self.response in self.space.names:
            self.response += " (response)"
        self.maximize, self.distributions = maximize, distributions or {}
        self.candidates, self.limits = list(candidates or ()), dict(limits or {})
        self.fixed = self.space.check_some(fixed or {}, "fixed")
        if campaign is not None:
            self.fit_output = lambda output: campaign.emulator(output).posterior

    def predict(self, new: Any, level: float = 0.9, *, noise: bool = False) -> pd.DataFrame:
        """Predict as a table: the inputs, then `mean`, `sd`, `low` and `high`.

        If an input has one of those names, the four are prefixed with `predicted_`.

        Args:
            new: The points.
            level: The probability between `low` and `high`.
            noise: Predict a new run, noise included, and not the surface.
        """
        points = self._points(new)
        return beside(points, self.summary_at(points, level, noise))

    def summary_at(self, points: pd.DataFrame, level: float, noise: bool) -> pd.DataFrame:
        """The columns that `predict` adds, for checked points."""
        rows = self.posterior.reduce(
            points, lambda p: np.vstack([p.moments(), p.interval(level)]), noise=noise
        )
        return pd.DataFrame(rows.T, columns=COLUMNS)

    def mean(self, new: Any) -> Array:
        """The posterior mean of the response at each point.

        Args:
            new: The points.
        """
        return self.posterior.mean(self._points(new))

    def sd(self, new: Any, *, noise: bool = False) -> Array:
        """The posterior standard deviation of the response at each point.

        Args:
            new: The points.
            noise: That of a new run, noise included, and not of the surface.
        """
        return self.posterior.sd(self._points(new), noise=noise)

    def interval(self, new: Any, level: float = 0.9, *, noise: bool = False) -> tuple[Array, Array]:
        """The central credible interval at each point, as the arrays (low, high).

        Args:
            new: The points.
            level: The probability that it holds.
            noise: That of a new run, noise included, and not of the surface.
        """
        return self.posterior.interval(self._points(new), level, noise=noise)

    def draws(self, new: Any, n: int | None = None, *, rng: Seed = None) -> Array:
        """Joint noise-free paths of the response, of shape (n, n_points).

        Args:
            new: The points.
            n: The number of paths. By default, one for each kept draw.
            rng: A seed or a Generator. Without it, the same call gives the same paths.
        """
        return self.posterior.draws(self._points(new), n, rng=rng)

    def reduce(
        self, new: Any, summary: Callable[[Predictive], Array], *, noise: bool = False
    ) -> Array:
        """Any other summary of the predictive distribution, worked out in blocks of points.

        Args:
            new: The points.
            summary: A function of a `Predictive`, such as `lambda p: p.cdf(3.0)`, that keeps the
                points on its last axis.
            noise: Describe a new run, noise included, and not the surface.
        """
        return self.posterior.reduce(self._points(new), summary, noise=noise)

    def input_distribution(
        self, distributions: Distributions | InputDistribution = None
    ) -> InputDistribution:
        """How the inputs vary in an analysis of this emulator.

        It keeps to the constraints, the candidates, the fixed inputs and the top fidelity.

        Args:
            distributions: They replace the emulator's own distribution, or fixed value, of each
                input that they name. An earlier result of this method is returned as it is.
        """
        if isinstance(distributions, InputDistribution):
            return distributions
        freed, space = names_in(distributions, self.space), self.space
        fixed = space.check_some(self.fixed, "fixed")
        # Constraints that name all the dependent inputs are taken to explain their dependence.
        is_tied = not self.candidates and set(self.dependent) - space.constrained_names
        return InputDistribution(
            space.holding({n: value for n, value in fixed.items() if n not in freed}),
            distributions,
            defaults=self.distributions,
            candidates=self.candidates,
            runs=self.data.U if is_tied else None,
        )

    def limited(self) -> dict[str, "Emulator"]:
        """The emulator of each output in `limits` that this one has a fit to."""
        found = {}
        for name in self.limits:
            if name == self.output:
                found[name] = self
            elif (fit := self.limit_fit(name)) is not None:
                found[name] = Emulator(fit, self.space, response=name)
        return found

    def describe(self) -> str:
        """Say in a sentence what the fit found."""
        return self._in_user_units().describe()

    def to_arviz(self) -> Any:
        """`Posterior.to_arviz`, with the user's names as `input` and their values as `X`.

        A category has an entry such as `alloy=zinc`. A length along a log input is in decades.
        """
        names, X = model_names(self.space), model_columns(self.space, self.runs)
        for name, input_ in self.space.inputs.items():
            if getattr(input_, "log", False):
                column = self.space.columns[name].start
                names[column], X[:, column] = name, self.runs[name]
        found = coding.with_data(self._in_user_units(), names=tuple(names)).to_arviz()
        found["constant_data"]["X"].values[:] = X
        return found

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an `.npz` file for `Emulator.load`, `bayesego.load` and `bayesego predict`.

        Args:
            path: The file. An older one there survives a failure.
        """
        posterior = self._in_user_units()
        kept, arrays = self._record(self.output)
        rows = self.runs.index.tolist() if self.runs.index.dtype.kind in "iu" else None
        posterior.metadata |= {
            "response": self.output,
            "emulator": kept | {"maximize": self.maximize, "rows": rows},
            archive.ARRAYS: arrays,
        }
        posterior.save(path)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Emulator":
        """Open any saved fit: an emulator's, a posterior's, or that of `bayesego fit`.

        Args:
            path: The `.npz` file.
        """
        with archive.reading(path) as (data, arrays, header):
            if "outputs" in header:  # by name, since that class is built on this one
                vector = import_module("bayesego.emulator.vector")
                return vector.VectorEmulator.restored(data, arrays, header)
            return _restored(storage.restored(data, arrays, header))

    @property
    def data(self) -> Data:
        """The runs as the posterior has them. `data.U` holds them coded by `space`."""
        return self.posterior.data

    @property
    def y(self) -> Array:
        """The response of each run."""
        return self.data.y

    @property
    def varies(self) -> bool:
        """Whether the response differs between runs by more than noise in its last digits."""
        return self._flatness[0]

    @property
    def flatness(self) -> str | None:
        """A warning if the response does not vary, or barely does."""
        return self._flatness[1]

    @cached_property
    def dependent(self) -> list[str]:
        """Inputs that the others predict. A campaign has none: its runs cluster by choice."""
        return [] if self.sequential else dependent_inputs(self.space, self.data.U)

    @cached_property
    def support(self) -> Support:
        """The region that the runs cover. A prediction outside it is an extrapolation."""
        return Support(self.space, self.data.U, self.y)

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)

    @cached_property
    def _flatness(self) -> tuple[bool, str | None]:
        return flatness(self.data.U, self.y, self.response)

    def _points(self, new: Any) -> pd.DataFrame:
        points = as_points(new, self.space)
        for message in self.support.messages(points):
            warnings.warn(message, ExtrapolationWarning, stacklevel=3)
        return points

    def _in_user_units(self) -> Posterior:
        """A copy of the posterior over `model_columns`; its own may be the unit cube."""
        X, names = model_columns(self.space, self.runs), tuple(model_names(self.space))
        box = model_box(self.space)
        return coding.with_data(self.posterior, X=X, bounds=box, names=names, space=self.space)


def emulator_of(source: Any, output: str | None = None) -> Emulator:
    """The emulator of a campaign's `output`, of a posterior or of a saved fit; or itself."""
    if is_campaign(source):
        return source.emulator(output)
    if isinstance(source, str | os.PathLike):
        source = Emulator.load(source)
    emulator = source if isinstance(source, Emulator) else _restored(source)
    if output not in (None, emulator.output) and hasattr(emulator, "outputs"):
        return emulator[output]  # type: ignore[index]
    if output not in (None, emulator.output):
        raise InputError(f"This is an emulator of {emulator.output!r}, not of {output!r}.")
    return emulator


def is_campaign(source: object) -> bool:
    return hasattr(type(source), "emulator")  # of the type, since a table may have such a column


def beside(given: pd.DataFrame, predictions: pd.DataFrame) -> pd.DataFrame:
    """Put predictions beside a user's columns, under other names if theirs are taken."""
    while set(predictions) & set(given):
        predictions = predictions.add_prefix("predicted_")
    return given.assign(**{str(name): column.to_numpy() for name, column in predictions.items()})


def _restored(posterior: Any) -> Emulator:
    """The emulator of a posterior, with whatever `save` kept in its metadata."""
    space = posterior.data.space if isinstance(posterior, Posterior) else None
    if space is None or not isinstance(kept := posterior.metadata.get("emulator"), dict):
        return Emulator(posterior)
    emulator = Emulator(posterior, Space(space.inputs, kept["constraints"]))
    emulator._restore(kept, posterior.metadata.get(archive.ARRAYS, {}))
    emulator.maximize = kept["maximize"]
    if kept["rows"]:
        emulator.runs.index = pd.Index(kept["rows"])
    return emulator
