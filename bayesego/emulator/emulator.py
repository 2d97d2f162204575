"""`Emulator`: what a user holds after a fit."""

import dataclasses
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesego._types import Array, Seed
from bayesego.emulator import coding, storage
from bayesego.emulator.context import Context
from bayesego.emulator.contradictions import ShapeWarning, contradictions
from bayesego.emulator.curves.blocks import Block, Single
from bayesego.emulator.dataset import Dataset, Outputs
from bayesego.emulator.display import Card, describe_blocks
from bayesego.emulator.extrapolation import ExtrapolationWarning, Support
from bayesego.emulator.features import (
    FeaturePosterior,
    Reading,
    feature_names,
    lone_posterior,
    read_off,
)
from bayesego.emulator.flatness import flatness
from bayesego.emulator.formula import TOLERANCE, formula_of
from bayesego.emulator.gradient import Gradient, check_differentiable
from bayesego.emulator.more_runs import as_table, has_results, read_more
from bayesego.emulator.points import as_columns, as_points
from bayesego.emulator.ties import dependent_inputs
from bayesego.emulator.updating import check_updatable, updated
from bayesego.errors import InputError, check_count
from bayesego.space import Point, Space
from bayesego.space.distribution_forms import Distributions
from bayesego.space.distributions import InputDistribution, names_in
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.columns import encode
from bayesego.surrogates.data import Data
from bayesego.surrogates.diagnostics import warn_if_poor
from bayesego.surrogates.predictive import Predictive
from bayesego.tables.names import find

if TYPE_CHECKING:
    from bayesego.emulator.compiled import Compiled

COLUMNS = ("mean", "sd", "low", "high")
_PATHS = 100  # of several outputs, unless a number is given


class Emulator(Context):
    """A fitted model that takes and gives the user's names, units, log scales and categories.

    Get one from `emulate`, `Campaign.emulator` or `Emulator.load`; `Emulator(posterior)` wraps a
    bare posterior. The methods take `new` points as a DataFrame, a dict, a list of dicts, a file,
    or an array in the inputs' order. Columns are found by name, and a missing one is an error.
    Points beyond the runs raise an `ExtrapolationWarning`.

    With `several` outputs, arrays have a last axis that runs through `outputs`. `emulator["lift"]`
    is the emulator of one of them, and `feature` that of a number read off a curve.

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
        campaign: The campaign that chose the runs, and that emulates its other outputs.

    Attributes:
        outputs: The name of each output.
        positions: Where each lies along its curve; NaN for one that is not on a curve.
        curves: The names of the curves.
        several: Whether the outputs are a list, even if it has only one.
    """

    __iter__ = None  # or else `__getitem__` would make it look like a sequence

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
        campaign: Any = None,
    ) -> None:
        if not isinstance(posterior, Posterior):
            raise InputError(
                f"Expected an emulator, a posterior or a campaign, not {type(posterior).__name__}. "
                "For a table, call bayesego.emulate first."
            )
        data, name = posterior.data, response or str(posterior.metadata.get("response", "y"))
        block = Single(
            np.array([0]), [coding.with_data(posterior, space=space) if space else posterior]
        )
        own_space = space or coding.space_of(data)
        own_runs = coding.runs_of(data, own_space) if runs is None else runs
        self._hold([block], own_space, own_runs, Outputs.of_one(name, data.y), several=False)
        if space is None and data.space is not None:
            self._restore(posterior.metadata)
        if maximize is not None:
            self.maximize = maximize
        self.source, self.notes = source or self.source, list(notes or self.notes)
        self.candidates = list(candidates or self.candidates)
        self.limits = dict(limits or self.limits)
        self.distributions = distributions or self.distributions
        if campaign is not None:
            self.campaign, self.sequential = campaign, True
            self.fit_output = lambda output: campaign.emulator(output).posterior

    @classmethod
    def of_blocks(
        cls, blocks: list[Block], space: Space, runs: pd.DataFrame, table: Outputs
    ) -> "Emulator":
        """The emulator of several outputs, from fits that each cover some columns of `table`."""
        emulator = cls.__new__(cls)
        emulator._hold(blocks, space, runs, table, several=True)
        return emulator

    @classmethod
    def of_dataset(cls, dataset: Dataset, blocks: list[Block]) -> "Emulator":
        """The emulator of a dataset's fits. It warns of runs that contradict a known shape."""
        space, runs = dataset.space, dataset.runs
        assert runs is not None
        if dataset.several:
            emulator = cls.of_blocks(blocks, space, runs, dataset.outputs)
        else:
            emulator = cls(blocks[0].fits[0], space, runs, dataset.response)
        emulator.source, emulator.notes = dataset.source, list(dataset.notes)
        emulator.reading, emulator.units = dict(dataset.reading), dataset.units
        emulator.shapes = {
            o: own for o, own in dataset.shapes.items() if o in dataset.outputs.groups
        }
        emulator.contradictions = list(contradictions(dataset, blocks))
        for text in emulator.contradictions:
            warnings.warn(text, ShapeWarning, stacklevel=4)
        emulator.failed = pd.DataFrame() if dataset.failed is None else dataset.failed
        return emulator

    def _hold(
        self, blocks: list[Block], space: Space, runs: pd.DataFrame, table: Outputs, several: bool
    ) -> None:
        super().__init__(space)
        self.blocks, self.runs, self.table, self.several = blocks, runs, table, several
        self.outputs, self.positions, self.curves = table.names, table.positions, list(table.curves)
        groups = list(dict.fromkeys(table.groups))
        self.output = ", ".join(groups[:4]) + ", ..." * (len(groups) > 4)
        self.response = self.output  # as a column beside the inputs
        while self.response in space.names:
            self.response += " (response)"

    def predict(self, new: Any, level: float = 0.9, *, noise: bool = False) -> pd.DataFrame:
        """Predict as a table: the inputs, then `mean`, `sd`, `low` and `high`.

        Several outputs have a row each, named by `output` and, on a curve, `position`. If an input
        has one of those names, the added columns are prefixed with `predicted_`.

        Args:
            new: The points.
            level: The probability between `low` and `high`.
            noise: Predict a new run, noise included, and not the surface.
        """
        points = self._points(new)
        rows = points.iloc[np.arange(len(points)).repeat(len(self.outputs))]
        return beside(rows, self.summary_at(points, level, noise))

    def summary_at(self, points: pd.DataFrame, level: float, noise: bool) -> pd.DataFrame:
        """The columns that `predict` adds, for checked points."""
        labels: dict[str, Any] = {"output": self.outputs} if self.several else {}
        labels |= {"position": self.positions} if self.curves else {}
        columns = {name: np.tile(each, len(points)) for name, each in labels.items()}
        values = self._summary(points, level, noise).reshape(len(COLUMNS), -1)
        return pd.DataFrame(columns | dict(zip(COLUMNS, values, strict=True)))

    def mean(self, new: Any) -> Array:
        """The posterior mean at each point.

        Args:
            new: The points.
        """
        U = self._coded(new)
        return self._joined([block.mean(U) for block in self.blocks])

    def sd(self, new: Any, *, noise: bool = False) -> Array:
        """The posterior standard deviation at each point.

        Args:
            new: The points.
            noise: That of a new run, noise included, and not of the surface.
        """
        return self._summary(self._points(new), None, noise)[1]

    def interval(self, new: Any, level: float = 0.9, *, noise: bool = False) -> tuple[Array, Array]:
        """The central credible interval at each point, as the arrays (low, high).

        Args:
            new: The points.
            level: The probability that it holds.
            noise: That of a new run, noise included, and not of the surface.
        """
        low, high = self._summary(self._points(new), level, noise)[2:]
        return low, high

    def gradient(self, new: Any, *, sd: bool = False) -> Any:
        """The derivative of the mean in the user's units, of shape (n_points, n_inputs).

        Several outputs add a last axis. A category has no derivative, so its column is NaN. Near
        a discontinuity there is a warning, and a surrogate of step functions is refused.

        Args:
            new: The points.
            sd: Return a pair: the gradient, and the posterior standard deviation of each entry.
        """
        check_differentiable(self.parts.values())
        points = self._points(new)
        gradient = Gradient(self.space, self.blocks, points, self.data.to_unit(points))
        outputs = slice(None) if self.several else 0
        mean = gradient.mean(self.y)[..., outputs]
        return (mean, gradient.sd()[..., outputs]) if sd else mean

    def compile(self, tolerance: float = TOLERANCE) -> "Compiled":
        """The mean as a fast function of an array, which Numba's functions can also call.

        Args:
            tolerance: How far it may be from `mean`, as a root mean square in posterior standard
                deviations. A larger one keeps fewer draws, and 0 keeps them all.
        """
        from bayesego.emulator.compiled import Compiled

        return Compiled(formula_of(self, tolerance), self.space, self.several)

    def export(self, path: str | os.PathLike[str], tolerance: float = TOLERANCE) -> str:
        """Write the mean and the standard deviation as C99, an ONNX model or an FMU.

        Args:
            path: The file, whose suffix chooses the form: `.c`, `.onnx` or `.fmu`. An older one
                there survives a failure.
            tolerance: As for `compile`.

        Returns:
            A sentence that names the function, and says how far it is from the full posterior.
        """
        from bayesego.emulator.export.writing import export

        return export(self, path, tolerance)

    def draws(self, new: Any, n: int | None = None, *, rng: Seed = None) -> Array:
        """Joint noise-free paths, of shape (n, n_points), or (n, n_points, n_outputs).

        Args:
            new: The points.
            n: The number of paths. By default one for each kept draw, or 100 of several outputs.
            rng: A seed or a Generator. Without it, the same call gives the same paths.
        """
        U, first = self._coded(new), self.blocks[0].fits[0]
        n = check_count("n", (_PATHS if self.several else first.n_draws) if n is None else n)
        generator = np.random.default_rng(first.seed if rng is None else rng)
        return np.array(list(self.paths(U, n, generator)))

    def paths(self, U: Array, n: int, rng: np.random.Generator) -> Iterator[Array]:
        """`draws` at coded points, one at a time."""
        each = [block.paths(U, n, rng) for block in self.blocks]
        return map(self._joined, zip(*each, strict=True))

    def reduce(
        self, new: Any, summary: Callable[[Predictive], Array], *, noise: bool = False
    ) -> Array:
        """Any other summary of the predictive distribution, worked out in blocks of points.

        Args:
            new: The points.
            summary: A function of a `Predictive`, such as `lambda p: p.cdf(3.0)`, that keeps the
                points on its last axis. It is applied to each output.
            noise: Describe a new run, noise included, and not the surface.
        """
        U = self._coded(new)
        return self._joined([block.reduce(U, summary, noise) for block in self.blocks])

    def update(
        self,
        runs: Any,
        response: Any = None,
        *,
        error: Any = None,
        gradients: Any = None,
        rng: Seed = 0,
    ) -> "Emulator":
        """A new emulator with these runs too, and with every setting of this one.

        A few runs among many are added without sampling again, unless they surprise the fit.

        Args:
            runs: A file or a table with the emulator's inputs and outputs; or X, the inputs alone.
                Runs that the emulator has already are passed over.
            response: y, if `runs` is X.
            error: As for `emulate`. By default the column, or the number, that it was given.
            gradients: As for `emulate`.
            rng: A seed or a Generator.
        """
        old = dataclasses.replace(self.dataset, shapes=self.shapes)
        check_updatable(self.blocks, self.output)
        runs = as_table(runs, response, self.space.names, self.outputs)
        new = read_more(old, self, runs, error, gradients)
        dataset, blocks, n_sampled = updated(self, self.blocks, old, new, rng)
        other = Emulator.of_dataset(dataset, blocks)
        other.follow(self)
        other.n_sampled, other.limit_fits = n_sampled, dict(other.limit_fits)
        for name, limited in self.limited().items():
            if limited is not self and other.space is self.space and has_results(runs, name, self):
                limited.sequential = True  # so that the ranges of its inputs stay as they are
                other.limit_fits[name] = limited.update(runs, rng=rng).posterior
        if n_sampled == len(dataset.U):
            warn_if_poor(other)
        return other

    def __getitem__(self, output: str) -> "Emulator":
        """The emulator of one output."""
        j = self.outputs.index(find(output, self.outputs, "output"))
        if not self.several:
            return self
        block = self.block_of(j)
        return self._read_off(block, block.columns.tolist().index(j), self.outputs[j])

    def feature(
        self, function: Callable[[Array], Array] | str, curve: str | None = None
    ) -> "Emulator":
        """The emulator of a number that is read off a curve.

        Args:
            function: Takes curves along the last axis, as `lambda y: y.max(axis=-1)` does. Or a
                name that `Functional` takes, such as "max"; only such a feature can be saved.
            curve: Its name, if there are several.
        """
        name, label = feature_names(function, curve, self.curves, self.output)
        block = self.block_of(self.table.curves[name].columns[0])
        return self._read_off(block, function, label)

    def alone(self) -> "Emulator":
        """The emulator of the only output, for work that needs just one."""
        if len(self.outputs) > 1:
            feature = " or emulator.feature('max')" * bool(self.curves)
            raise InputError(
                f"This needs one output, and the emulator has {len(self.outputs)}. Choose one, as "
                f"emulator[{self.outputs[0]!r}]{feature}; on the command line, with --response."
            )
        return self[self.outputs[0]] if self.several else self

    def block_of(self, column: int) -> Block:
        return next(block for block in self.blocks if column in block.columns)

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
            runs=self.attempted if is_tied else None,
            tolerances={name: each for name, each in self.tolerances.items() if name not in freed},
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
        """Say what the fit of each output found, and how each curve is represented."""
        return self._description

    def to_arviz(self) -> Any:
        """`Posterior.to_arviz`, with the user's names as `input` and their values as `X`.

        A category has an entry such as `alloy=zinc`. A length along a log input is in decades.
        Several outputs give a dict, with that for each of `parts`.
        """
        if self.several:
            return {name: coding.to_arviz(fit, self.space) for name, fit in self.parts.items()}
        return coding.to_arviz(self.posterior, self.space)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an `.npz` file for `Emulator.load`, `bayesego.load` and `bayesego predict`.

        Args:
            path: The file. An older one there survives a failure.
        """
        first = self.blocks[0].fits[0]
        if isinstance(first, FeaturePosterior):
            stored = first.stored()
        else:
            stored = storage.Stored(self.data, self.table, self.blocks, first.metadata)
        data = coding.labelled(self.data, self.space, self.runs)
        metadata = stored.metadata | self._metadata(self.output)
        index = self.runs.index
        rows = index if index.dtype.kind in "iu" else index.map(str)
        metadata[storage.CONTEXT]["rows"] = rows.tolist()
        storage.write(path, stored._replace(data=data, metadata=metadata))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Emulator":
        """Open any saved fit: an emulator's, a posterior's, or that of `bayesego fit`.

        Args:
            path: The `.npz` file.
        """
        return cls.restored(storage.read(path))

    @classmethod
    def restored(cls, stored: storage.Stored) -> "Emulator":
        """The emulator of what a file holds."""
        if stored.data.y.ndim == 1:
            return cls(lone_posterior(stored))
        space = coding.space_of(stored.data)
        runs = coding.runs_of(stored.data, space)
        emulator = cls.of_blocks(stored.blocks, space, runs, stored.table)
        emulator._restore(stored.metadata)
        return emulator

    @property
    def posterior(self) -> Posterior:
        """The fit of the only output. Of several, choose one first: `emulator[name].posterior`."""
        return self.alone().blocks[0].fits[0]

    @property
    def parts(self) -> dict[str, Posterior]:
        """Each fit that a surrogate made, of an output or of a weight on a basis, by name."""
        return {
            name + f", weight {k + 1}" * (not isinstance(block, Single)): fit
            for name, block in self.fitted_blocks.items()
            for k, fit in enumerate(block.fits)
        }

    @property
    def fitted_blocks(self) -> dict[str, Block]:
        """The blocks that hold `parts`, by the name of their output or curve."""
        first, blocks, groups = self.blocks[0].fits[0], self.blocks, self.table.groups
        if isinstance(first, FeaturePosterior):
            blocks, groups = [first.block], first.table.groups
        return {groups[block.columns[0]]: block for block in blocks}

    @cached_property
    def data(self) -> Data:
        """The runs as a posterior has them. `data.U` holds them coded by `space`."""
        if self.several:
            return coding.data_of(self.space, self.runs, self.table.Y)
        return self.posterior.data

    @property
    def dataset(self) -> Dataset:
        """The runs, to be fitted again in whole or in part. It leaves out their known shape."""
        errors = np.zeros(self.table.Y.shape)
        for block in (own for own in self.blocks if isinstance(own, Single)):
            if (error := block.fits[0].data.error) is not None:
                errors[~np.isnan(self.table.Y[:, block.columns[0]]), block.columns[0]] = error
        noisy = [block.fits[0].surrogate.noise for block in self.blocks]
        return Dataset(
            self.space,
            self.data.U,
            self.table,
            errors if errors.any() else None,
            self.data.slopes,
            any(noisy),
            self.runs,
            self.failed,
            self.several,
            noise_is_inferred=not all(noisy),
        )

    @property
    def y(self) -> Array:
        """The response of each run. Several outputs have a column each, with NaN where missing."""
        return self.data.y

    @property
    def maximize(self) -> bool | None:
        """Whether more of the output is better; None if neither direction is."""
        return self.directions.get(self.output)

    @maximize.setter
    def maximize(self, more_is_better: bool | None) -> None:
        self.directions = {**self.directions, self.output: more_is_better}

    @property
    def varies(self) -> bool:
        """Whether the response differs between runs by more than noise in its last digits."""
        return self._flatness[0]

    @property
    def known_shape(self) -> str:
        """The declared `monotone` and `response_range` of its outputs in words, or ""."""
        return " ".join(
            f"{name} is held to be {self.shapes[name].in_words()}."
            for name in self.fitted_blocks
            if name in self.shapes
        )

    @property
    def flatness(self) -> str | None:
        """A warning if the response does not vary, or barely does."""
        return self._flatness[1]

    @property
    def attempted(self) -> Array:
        """The coded runs, then those that crashed. Only together do they show the design."""
        if not len(self.failed):
            return self.data.U
        return np.vstack([self.data.U, encode(self.space, as_points(self.failed, self.space))])

    @cached_property
    def dependent(self) -> list[str]:
        """Inputs that the others predict. A campaign has none: its runs cluster by choice."""
        return [] if self.sequential else dependent_inputs(self.space, self.attempted)

    @cached_property
    def support(self) -> Support:
        """The region that the runs cover. A prediction outside it is an extrapolation."""
        return Support(self.space, self.data.U, self.y)

    def __repr__(self) -> str:
        return self._card().as_text()

    def _repr_html_(self) -> str:
        return self._card().as_html()

    def _card(self) -> Card:
        found = self.describe() if self.varies else None
        return Card.of(
            self.response,
            self.space,
            self.y,
            [found, self.flatness, *self.contradictions, *self.notes],
        )

    @cached_property
    def _description(self) -> str:
        """Kept, since a surrogate may search for discontinuities to describe itself."""
        found = describe_blocks(self.blocks, self.table, self.space, self.several)
        return " ".join(filter(None, [found, self.known_shape]))

    @cached_property
    def _flatness(self) -> tuple[bool, str | None]:
        if not self.several:
            return flatness(self.data.U, self.y, self.response)
        varies = bool((np.nanmax(self.y, axis=0) > np.nanmin(self.y, axis=0)).any())
        return varies, None if varies else "Nothing varies: every run has the same outputs."

    def _coded(self, new: Any) -> Array:
        """`_points` in the unit cube. Their table is made only for a file, or for a warning."""
        if not isinstance(new, str | os.PathLike):
            U = self.data.to_unit(as_columns(new, self.space))
            if not self.support.causes(U):
                return U
        return self.data.to_unit(self._points(new, stacklevel=4))

    def _points(self, new: Any, stacklevel: int = 3) -> pd.DataFrame:
        points = as_points(new, self.space)
        for message in self.support.messages(points):
            warnings.warn(message, ExtrapolationWarning, stacklevel=stacklevel)
        return points

    def _summary(self, points: pd.DataFrame, level: float | None, noise: bool) -> Array:
        if level is not None and not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.9, not {level!r}.")
        U = self.data.to_unit(points)
        return self._joined([block.summary(U, level, noise) for block in self.blocks])

    def _joined(self, answers: Sequence[Array]) -> Array:
        """The blocks' answers as one array. Its last axis, that of the outputs, needs several."""
        if not self.several:
            return answers[0][..., 0]
        order = np.argsort(np.concatenate([block.columns for block in self.blocks]))
        return np.concatenate(answers, axis=-1)[..., order]

    def _read_off(self, block: Block, reading: Reading, name: str) -> "Emulator":
        y = read_off(reading, self.positions[block.columns], self.y[:, block.columns])
        rows, posterior = ~np.isnan(y), block.fits[0]
        if not isinstance(block, Single):
            data = Data(self.data.U[rows], y[rows], posterior.data.bounds, posterior.data.names)
            posterior = FeaturePosterior(block, self.table._replace(Y=self.y[rows]), data, reading)
        emulator = Emulator(posterior, self.space, self.runs[rows], name)
        emulator.adopt(self)
        emulator.fit_output = self.fit_output or self._fit_of
        return emulator

    def _fit_of(self, output: str) -> Posterior | None:
        return self[output].posterior if output in self.outputs else None

    def _restore(self, metadata: Mapping[str, Any]) -> None:
        """Take on the context that `save` kept, if there is any."""
        record = metadata.get(storage.CONTEXT)
        if isinstance(record, dict) and "constraints" in record:  # it may be the user's own entry
            self.adopt(Context.of_metadata(metadata, self.space))
            self.runs = self.runs.set_axis(record["rows"] or self.runs.index)


def beside(given: pd.DataFrame, predictions: pd.DataFrame) -> pd.DataFrame:
    """Put predictions beside a user's columns, under other names if theirs are taken."""
    while set(predictions) & set(given):
        predictions = predictions.add_prefix("predicted_")
    return given.assign(**{str(name): column.to_numpy() for name, column in predictions.items()})
