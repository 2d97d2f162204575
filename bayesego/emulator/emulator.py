"""`Emulator`, the fitted model that users work with."""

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
from bayesego.emulator.points import as_columns, as_points
from bayesego.emulator.ties import dependent_inputs
from bayesego.emulator.updating import updated
from bayesego.errors import InputError, check_count
from bayesego.space import Point, Space
from bayesego.space.distribution_forms import Distributions
from bayesego.space.distributions import InputDistribution, names_in
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.censoring.wrapper import sides_of
from bayesego.surrogates.columns import encode
from bayesego.surrogates.data import Data
from bayesego.surrogates.diagnostics import warn_if_poor
from bayesego.surrogates.predictive import Predictive
from bayesego.tables.names import find

if TYPE_CHECKING:
    from bayesego.emulator.compiled import Compiled

COLUMNS = ("mean", "sd", "low", "high")
_PATHS = 100  # the default number of sample paths for several outputs


class Emulator(Context):
    """A fitted model that predicts in the user's own names, units, log scales and categories.

    Create one with `emulate`, `Campaign.emulator` or `Emulator.load`, or wrap a posterior with
    `Emulator(posterior)`.

    The prediction methods take the `new` points as a DataFrame, a dict, a list of dicts, a file, or
    an array whose columns are in the order of the inputs. Named columns can be in any order, and a
    missing one is an error. Points that the runs do not cover cause an `ExtrapolationWarning`.

    If the emulator has `several` outputs, the arrays that it returns have a last axis that follows
    `outputs`. `emulator["lift"]` is the emulator of one output, and `feature` gives the emulator of
    a number computed from a curve.

    Args:
        posterior: The fit to wrap. Its unit cube must be that of `space`.
        space: The inputs. By default, they are taken from the posterior.
        runs: The inputs of the posterior's runs, in the same order. Messages refer to a run by its
            label in the index.
        response: The name of the output.
        maximize: Whether larger values are better. None means no preference.
        source: The file that the runs came from.
        notes: Remarks for the user on how the runs were read.
        candidates: The only designs that can be made, if there is such a list.
        limits: The output constraints, as (low, high) by output.
        distributions: The default distributions of the inputs in an analysis.
        campaign: The campaign that chose the runs. It is used to fit other outputs.

    Attributes:
        outputs: The name of each output.
        positions: The position of each output along its curve, or NaN for a scalar output.
        curves: The names of the curves.
        several: Whether arrays have an axis for the outputs. It can be true for a list of one.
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
        """Predict the response at new points, as a table.

        Args:
            new: The points at which to predict.
            level: The probability of the central credible interval.
            noise: If true, predict a new noisy run instead of the noise-free response.

        Returns:
            The inputs, followed by the posterior `mean` and `sd` and the interval from `low` to
            `high`. With several outputs there is a row for each point and output, identified by
            `output` and, for a curve, `position`. If an input has one of these names, the added
            columns are prefixed with `predicted_`.
        """
        points = self._points(new)
        rows = points.iloc[np.arange(len(points)).repeat(len(self.outputs))]
        return beside(rows, self.summary_at(points, level, noise))

    def summary_at(self, points: pd.DataFrame, level: float, noise: bool) -> pd.DataFrame:
        """The columns that `predict` adds, for points that are already validated."""
        labels: dict[str, Any] = {"output": self.outputs} if self.several else {}
        labels |= {"position": self.positions} if self.curves else {}
        columns = {name: np.tile(each, len(points)) for name, each in labels.items()}
        values = self._summary(points, level, noise).reshape(len(COLUMNS), -1)
        return pd.DataFrame(columns | dict(zip(COLUMNS, values, strict=True)))

    def mean(self, new: Any) -> Array:
        """Predict the posterior mean.

        Args:
            new: The points at which to predict.

        Returns:
            An array of shape (n_points,), or (n_points, n_outputs) for several outputs.
        """
        U = self._coded(new)
        return self._joined([block.mean(U) for block in self.blocks])

    def sd(self, new: Any, *, noise: bool = False) -> Array:
        """Predict the posterior standard deviation.

        Args:
            new: The points at which to predict.
            noise: If true, predict a new noisy run instead of the noise-free response.

        Returns:
            An array of the same shape as `mean` returns.
        """
        return self._summary(self._points(new), None, noise)[1]

    def interval(self, new: Any, level: float = 0.9, *, noise: bool = False) -> tuple[Array, Array]:
        """Predict a central credible interval.

        Args:
            new: The points at which to predict.
            level: The posterior probability of the interval.
            noise: If true, predict a new noisy run instead of the noise-free response.

        Returns:
            The arrays (low, high), each of the same shape as `mean` returns.
        """
        low, high = self._summary(self._points(new), level, noise)[2:]
        return low, high

    def gradient(self, new: Any, *, sd: bool = False) -> Any:
        """Differentiate the posterior mean with respect to the inputs, in the user's units.

        There is a warning at points near a discontinuity. A piecewise constant surrogate, such as
        BART, raises an `InputError`.

        Args:
            new: The points at which to differentiate.
            sd: If true, also return the posterior standard deviation of each derivative.

        Returns:
            An array of shape (n_points, n_inputs), or with `sd` a pair of such arrays. Several
            outputs add a last axis. The column of a categorical input is NaN.
        """
        check_differentiable(self.parts.values())
        points = self._points(new)
        gradient = Gradient(self.space, self.blocks, points, self.data.to_unit(points))
        outputs = slice(None) if self.several else 0
        mean = gradient.mean(self.y)[..., outputs]
        return (mean, gradient.sd()[..., outputs]) if sd else mean

    def compile(self, tolerance: float = TOLERANCE) -> "Compiled":
        """Compile the posterior mean to a fast function, which Numba code can also call.

        Args:
            tolerance: The largest root mean square difference from `mean` to allow, in posterior
                standard deviations. A larger tolerance keeps fewer draws, and 0 keeps them all.

        Returns:
            A function of an array whose columns are in the order of `space.names`.
        """
        from bayesego.emulator.compiled import Compiled

        return Compiled(formula_of(self, tolerance), self.space, self.several)

    def export(self, path: str | os.PathLike[str], tolerance: float = TOLERANCE) -> str:
        """Export the posterior mean and standard deviation as C99, an ONNX model or an FMU.

        Args:
            path: The file to write. Its suffix selects the format: `.c`, `.onnx` or `.fmu`. If the
                export fails, an existing file is left unchanged.
            tolerance: As for `compile`.

        Returns:
            A message with the function's name and its distance from the full posterior.
        """
        from bayesego.emulator.export.writing import export

        return export(self, path, tolerance)

    def draws(self, new: Any, n: int | None = None, *, rng: Seed = None) -> Array:
        """Draw joint sample paths of the noise-free response from the posterior.

        Args:
            new: The points at which to evaluate each path.
            n: The number of paths. The default is one for each posterior draw, or 100 for several
                outputs.
            rng: A seed or a Generator. If it is omitted, repeated calls give the same paths.

        Returns:
            An array of shape (n, n_points), or (n, n_points, n_outputs) for several outputs.
        """
        U, first = self._coded(new), self.blocks[0].fits[0]
        n = check_count("n", (_PATHS if self.several else first.n_draws) if n is None else n)
        generator = np.random.default_rng(first.seed if rng is None else rng)
        return np.array(list(self.paths(U, n, generator)))

    def paths(self, U: Array, n: int, rng: np.random.Generator) -> Iterator[Array]:
        """Yield the sample paths of `draws` one at a time, at points in the unit cube."""
        each = [block.paths(U, n, rng) for block in self.blocks]
        return map(self._joined, zip(*each, strict=True))

    def reduce(
        self, new: Any, summary: Callable[[Predictive], Array], *, noise: bool = False
    ) -> Array:
        """Compute any summary of the predictive distribution, in blocks of points to save memory.

        Args:
            new: The points at which to predict.
            summary: A function of a `Predictive`, such as `lambda p: p.cdf(3.0)`. Its result must
                have the points on its last axis. It is applied to each output.
            noise: If true, predict a new noisy run instead of the noise-free response.

        Returns:
            The summary at all the points. Several outputs add a last axis.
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
        """Add runs, and return a new emulator with the same settings.

        If the new runs are few and agree with the fit, the existing posterior draws are conditioned
        on them, which is fast. Otherwise all the runs are fitted again.

        Args:
            runs: A file or a table with the emulator's inputs and outputs, or an array X of the
                inputs alone. Runs that the emulator already has are skipped.
            response: The responses y, if `runs` is X.
            error: Known standard errors, as for `emulate`. The default is the column or the number
                that the original fit was given.
            gradients: Derivatives of the response, as for `emulate`.
            rng: A seed or a Generator.

        Returns:
            The emulator of the old and new runs together. The original is unchanged.
        """
        other = updated(self, runs, response, error, gradients, rng)
        if other.n_sampled == len(other.runs):  # the posterior was sampled again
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
        """Make an emulator of a number computed from a curve, such as its maximum.

        Args:
            function: A function that reduces the last axis of an array of curves, such as `lambda
                y: y.max(axis=-1)`, or a name that `Functional` accepts, such as "max". Only a named
                feature can be saved, compiled or exported.
            curve: The name of the curve, if there are several.

        Returns:
            An emulator of one output, whose uncertainty comes from that of the curve.
        """
        name, label = feature_names(function, curve, self.curves, self.output)
        block = self.block_of(self.table.curves[name].columns[0])
        return self._read_off(block, function, label)

    def alone(self) -> "Emulator":
        """The emulator of the only output. It raises an `InputError` if there are more."""
        if len(self.outputs) > 1:
            feature = " or emulator.feature('max')" * bool(self.curves)
            raise InputError(
                f"This needs one output, and the emulator has {len(self.outputs)}. Choose one "
                f"with emulator[{self.outputs[0]!r}]{feature}, or with --response on the command "
                "line."
            )
        return self[self.outputs[0]] if self.several else self

    def block_of(self, column: int) -> Block:
        return next(block for block in self.blocks if column in block.columns)

    def input_distribution(
        self, distributions: Distributions | InputDistribution = None
    ) -> InputDistribution:
        """Build the distribution from which analyses sample the inputs.

        It respects the input constraints, the candidates, the fixed inputs and the highest
        fidelity.

        Args:
            distributions: Distributions by input name, which override the emulator's own
                distributions and fixed values. An `InputDistribution` is returned unchanged.

        Returns:
            An `InputDistribution`, whose `sample` method draws points in the unit cube.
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
        """The emulators of the constrained outputs, by name, for those that have a fit."""
        found = {}
        for name in self.limits:
            if name == self.output:
                found[name] = self
            elif (fit := self.limit_fit(name)) is not None:
                found[name] = Emulator(fit, self.space, response=name)
        return found

    def describe(self) -> str:
        """Describe what the fit of each output found, and how each curve is represented."""
        return self._description

    def to_arviz(self) -> Any:
        """Convert the posterior draws for ArviZ, with the user's input names and units.

        Each category has its own entry along the dimension `input`, such as `alloy=zinc`. The
        length scale of a log input is in decades.

        Returns:
            What `Posterior.to_arviz` returns. For several outputs, a dict with one such object for
            each fit in `parts`.
        """
        if self.several:
            return {name: coding.to_arviz(fit, self.space) for name, fit in self.parts.items()}
        return coding.to_arviz(self.posterior, self.space)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save to an `.npz` file, which `Emulator.load`, `bayesego.load` and the commands read.

        Args:
            path: The file to write. If saving fails, an existing file is left unchanged.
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
        """Load a fit that was saved by an emulator, a posterior or `bayesego fit`.

        Args:
            path: The `.npz` file.

        Returns:
            The emulator, with the runs and settings that were saved.
        """
        return cls.restored(storage.read(path))

    @classmethod
    def restored(cls, stored: storage.Stored) -> "Emulator":
        """Build an emulator from the contents of a saved fit."""
        if stored.data.y.ndim == 1:
            return cls(lone_posterior(stored))
        space = coding.space_of(stored.data)
        runs = coding.runs_of(stored.data, space)
        emulator = cls.of_blocks(stored.blocks, space, runs, stored.table)
        emulator._restore(stored.metadata)
        return emulator

    @property
    def posterior(self) -> Posterior:
        """The fit to the only output. For several outputs, use `emulator[name].posterior`."""
        return self.alone().blocks[0].fits[0]

    @property
    def parts(self) -> dict[str, Posterior]:
        """The underlying fits by name: one for each scalar output and each leading curve weight."""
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
        """The runs in the form that a posterior uses. `data.U` holds them in the unit cube."""
        if self.several:
            return coding.data_of(self.space, self.runs, self.table.Y)
        return self.posterior.data

    @property
    def dataset(self) -> Dataset:
        """The runs, for refitting all or some of them. It does not include any known shape."""
        errors, censored = np.zeros(self.table.Y.shape), np.zeros(self.table.Y.shape, dtype=int)
        for block in (own for own in self.blocks if isinstance(own, Single)):
            cells = ~np.isnan(self.table.Y[:, block.columns[0]]), block.columns[0]
            if (error := block.fits[0].data.error) is not None:
                errors[cells] = error
            if (sides := sides_of(block.fits[0])) is not None:
                censored[cells] = sides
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
            censored=censored if censored.any() else None,
        )

    @property
    def y(self) -> Array:
        """The response of each run. Several outputs have a column each, with NaN where missing."""
        return self.data.y

    @property
    def censored(self) -> Array:
        """An array shaped like `y`: 1 where the result was above `y`, -1 if below, 0 if exact."""
        sides = self.dataset.censored
        return np.zeros(self.y.shape, dtype=int) if sides is None else sides.reshape(self.y.shape)

    @property
    def maximize(self) -> bool | None:
        """Whether larger values of the output are better. None means no preference."""
        return self.directions.get(self.output)

    @maximize.setter
    def maximize(self, more_is_better: bool | None) -> None:
        self.directions = {**self.directions, self.output: more_is_better}

    @property
    def varies(self) -> bool:
        """Whether the response varies between runs by more than numerical noise."""
        return self._flatness[0]

    @property
    def known_shape(self) -> str:
        """A description of the declared `monotone` and `response_range`, or "" if there is none."""
        return " ".join(
            f"{name} is constrained to be {self.shapes[name].in_words()}."
            for name in self.fitted_blocks
            if name in self.shapes
        )

    @property
    def flatness(self) -> str | None:
        """A warning if the response is constant or nearly so, and otherwise None."""
        return self._flatness[1]

    @property
    def attempted(self) -> Array:
        """The inputs of the successful runs and then the crashed ones, in the unit cube."""
        if not len(self.failed):
            return self.data.U
        return np.vstack([self.data.U, encode(self.space, as_points(self.failed, self.space))])

    @cached_property
    def dependent(self) -> list[str]:
        """The inputs that the other inputs largely predict, among the runs.

        A campaign has none, because its runs cluster by choice.
        """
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
        """Cached, because describing a fit may involve a search for discontinuities."""
        found = describe_blocks(self.blocks, self.table, self.space, self.several)
        return " ".join(filter(None, [found, self.known_shape]))

    @cached_property
    def _flatness(self) -> tuple[bool, str | None]:
        if self.censored.any() and np.nanmin(self.y) == np.nanmax(self.y):
            return False, f"Nothing shows how {self.response} varies, since its runs are censored."
        if not self.several:
            return flatness(self.data.U, self.y, self.response)
        varies = bool((np.nanmax(self.y, axis=0) > np.nanmin(self.y, axis=0)).any())
        return varies, None if varies else "Nothing varies: every run has the same outputs."

    def _coded(self, new: Any) -> Array:
        """The points in the unit cube. A DataFrame is built only for a file or a warning."""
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
            raise InputError(f"level must be between 0 and 1, such as 0.9, not {level!r}.")
        U = self.data.to_unit(points)
        return self._joined([block.summary(U, level, noise) for block in self.blocks])

    def _joined(self, answers: Sequence[Array]) -> Array:
        """Join the blocks' arrays. The last axis, of outputs, is kept only if there are several."""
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
        """Restore the context that `save` stored, if there is any."""
        record = metadata.get(storage.CONTEXT)
        if isinstance(record, dict) and "constraints" in record:  # it may be the user's own entry
            self.adopt(Context.of_metadata(metadata, self.space))
            self.runs = self.runs.set_axis(record["rows"] or self.runs.index)


def beside(given: pd.DataFrame, predictions: pd.DataFrame) -> pd.DataFrame:
    """Append predictions to a user's columns, adding a prefix if any name is already in use."""
    while set(predictions) & set(given):
        predictions = predictions.add_prefix("predicted_")
    return given.assign(**{str(name): column.to_numpy() for name, column in predictions.items()})
