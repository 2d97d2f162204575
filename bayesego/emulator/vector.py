"""An emulator of several outputs, or of curves."""

import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesego._types import Array, Seed
from bayesego.emulator import coding
from bayesego.emulator.context import Context
from bayesego.emulator.curves.blocks import Block, Reduced, Single
from bayesego.emulator.curves.features import FeaturePosterior
from bayesego.emulator.curves.storage import pack_blocks, unpack_blocks
from bayesego.emulator.dataset import Curve, Outputs
from bayesego.emulator.emulator import COLUMNS, Emulator, beside
from bayesego.emulator.flatness import flatness
from bayesego.errors import InputError, check_count, unknown
from bayesego.space import Space
from bayesego.space.outputs import READINGS
from bayesego.surrogates import archive
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.columns import encode, model_box, model_columns, model_names
from bayesego.surrogates.data import Data
from bayesego.tables.names import find

_PATHS = 100
_RESOLVED = 1e-12


class VectorEmulator(Emulator):
    """An `Emulator` whose arrays have a last axis that runs through `outputs`.

    `emulator["lift"]` is the emulator of one output, and `feature` that of a number read off a
    curve. Every analysis takes those.

    Attributes:
        outputs: The name of each output.
        positions: Where each lies along its curve; NaN for one that is not on a curve.
        curves: The names of the curves.
        directions: For each output that a campaign optimises, whether more is better.
    """

    def __init__(
        self,
        blocks: list[Block],
        space: Space,
        runs: pd.DataFrame,
        table: Outputs,
        *,
        source: str = "",
        notes: Sequence[str] = (),
        campaign: Any = None,
    ) -> None:
        Context.__init__(self, space, source, list(notes), campaign is not None, campaign)
        self.blocks, self.runs, self.table = blocks, runs, table
        self.outputs, self.positions, self.curves = table.names, table.positions, list(table.curves)
        groups = list(dict.fromkeys(table.groups))
        self.output = self.response = ", ".join(groups[:4]) + ", ..." * (len(groups) > 4)
        self.maximize, self.directions = None, dict[str, bool]()

    @classmethod
    def of(cls, emulator: Emulator) -> "VectorEmulator":
        """Any emulator as one of several outputs."""
        if isinstance(emulator, VectorEmulator):
            return emulator
        data, cube = emulator.data, np.array([(0.0, 1.0)] * emulator.space.dim)
        fit = coding.with_data(emulator.posterior, X=data.U, bounds=cube, space=None)
        block = Single(np.array([0]), [fit])
        table = Outputs([emulator.output], data.y[:, None], {})
        vector = cls([block], emulator.space, emulator.runs, table)
        vector.adopt(emulator)
        return vector

    def __getitem__(self, output: str) -> Emulator:
        j = self.outputs.index(find(output, self.outputs, "output"))
        block = next(block for block in self.blocks if j in block.columns)
        place = block.columns.tolist().index(j)
        return self._scalar(block, self.outputs[j], lambda Y: Y[..., place])

    def feature(
        self, function: Callable[[Array], Array] | str, curve: str | None = None
    ) -> Emulator:
        """The emulator of a number that is read off a curve.

        Args:
            function: Takes curves along the last axis, as `lambda y: y.max(axis=-1)` does. Or a
                name that `Functional` takes, such as "max".
            curve: Its name, if there are several.
        """
        if curve is None and len(self.curves) != 1:
            raise InputError(
                f"Name the curve. This emulator has: {', '.join(self.curves) or 'none'}."
            )
        name = self.curves[0] if curve is None else find(curve, self.curves, "curve")
        block = next(b for b in self.blocks if self.table.curves[name].columns[0] in b.columns)
        if isinstance(function, str):
            if function not in READINGS:
                raise unknown("function of a curve", function, READINGS)
            reading = partial(READINGS[function], self.positions[block.columns])
            return self._scalar(block, f"{function}({name})", reading)
        label = getattr(function, "__name__", "").strip("<>").replace("lambda", "") or "feature"
        return self._scalar(block, f"{label}({name})", function)

    def _scalar(self, block: Block, name: str, feature: Callable[[Array], Array]) -> Emulator:
        y = feature(self.y[:, block.columns])
        rows, posterior = ~np.isnan(y), block.fits[0]
        if isinstance(block, Reduced):
            first = posterior.data
            data = Data(self.data.U[rows], y[rows], first.bounds, first.names)
            posterior = FeaturePosterior(block, feature, data, self.table._replace(Y=self.y[rows]))
        emulator = Emulator(posterior, self.space, self.runs[rows], name)
        emulator.adopt(self)
        emulator.maximize = self.directions.get(name)
        return emulator

    def predict(self, new: Any, level: float = 0.9, *, noise: bool = False) -> pd.DataFrame:
        """A row for each point and output: the inputs, `output`, any `position`, and the rest.

        Args:
            new: The points.
            level: The probability between `low` and `high`.
            noise: Predict a new run, noise included, and not the surface.
        """
        points = self._points(new)
        rows = points.iloc[np.arange(len(points)).repeat(len(self.outputs))]
        return beside(rows, self.summary_at(points, level, noise))

    def summary_at(self, points: pd.DataFrame, level: float, noise: bool) -> pd.DataFrame:
        """The columns that `predict` adds."""
        labels = {"output": self.outputs} | ({"position": self.positions} if self.curves else {})
        values = self._summary(points, level, noise).reshape(len(COLUMNS), -1)
        columns = {name: np.tile(each, len(points)) for name, each in labels.items()}
        return pd.DataFrame(columns | dict(zip(COLUMNS, values, strict=True)))

    def mean(self, new: Any) -> Array:
        """The posterior means: (n_points, n_outputs)."""
        return self._summary(self._points(new), None, False)[0]

    def sd(self, new: Any, *, noise: bool = False) -> Array:
        """The posterior standard deviations: (n_points, n_outputs)."""
        return self._summary(self._points(new), None, noise)[1]

    def interval(self, new: Any, level: float = 0.9, *, noise: bool = False) -> tuple[Array, Array]:
        """The ends of the central intervals, each (n_points, n_outputs)."""
        low, high = self._summary(self._points(new), level, noise)[2:]
        return low, high

    def draws(self, new: Any, n: int | None = None, *, rng: Seed = None) -> Array:
        """Joint noise-free paths, by default 100: (n, n_points, n_outputs)."""
        n = _PATHS if n is None else check_count("n", n)
        generator = np.random.default_rng(self.blocks[0].fits[0].seed if rng is None else rng)
        return np.array(list(self.paths(encode(self.space, self._points(new)), n, generator)))

    def paths(self, U: Array, n: int, rng: np.random.Generator) -> Iterator[Array]:
        """`draws` at coded points, one at a time."""
        order = np.argsort(np.concatenate([block.columns for block in self.blocks]))
        for parts in zip(*[block.paths(U, n, rng) for block in self.blocks], strict=True):
            yield np.hstack(parts)[:, order]

    def _summary(self, points: pd.DataFrame, level: float | None, noise: bool) -> Array:
        if level is not None and not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.9, not {level!r}.")
        U = encode(self.space, points)
        values = np.empty((2 if level is None else 4, len(U), len(self.outputs)))
        for block in self.blocks:
            for i in range(0, len(U), 2000):
                values[:, i : i + 2000, block.columns] = block.summary(
                    U[i : i + 2000], level, noise
                )
        return values

    def describe(self) -> str:
        """Say how each curve is represented, and what the fit of each other output found."""
        sentences, groups = [], self.table.groups
        for block in self.blocks:
            name = groups[block.columns[0]]
            if isinstance(block, Single):
                sentences.append(f"{name}: {self[name].describe()}")
                continue
            what = f"The {len(block.columns)} " + (
                f"values of {name}" if name in self.curves else "outputs"
            )
            aligned = ", after moving fronts are aligned" * bool(block.basis.alignment)
            sentences.append(
                f"{what} are {len(block.basis.vectors)} weight(s) on a basis{aligned}; "
                f"{len(block.fits)} have a surrogate."
            )
        return " ".join(sentences)

    @property
    def parts(self) -> dict[str, Posterior]:
        """The fit of each output, or of each weight, by a name for it."""
        groups = self.table.groups
        return {
            groups[block.columns[0]] + f", weight {k + 1}" * isinstance(block, Reduced): fit
            for block in self.blocks
            for k, fit in enumerate(block.fits)
        }

    def to_arviz(self) -> Any:
        """`Posterior.to_arviz` for each of `parts`, in a dict."""
        return {name: fit.to_arviz() for name, fit in self.parts.items()}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an `.npz` file for `Emulator.load` and `bayesego predict`."""
        records, arrays = pack_blocks(self.blocks)
        curves = {name: list(curve) for name, curve in self.table.curves.items()}
        kept, extras = self._record(None)
        kept |= {
            "rows": self.runs.index.astype(str).tolist(),
            "directions": self.directions,
            archive.ARRAYS: extras,
        }
        outputs = {"names": self.outputs, "curves": curves, "blocks": records}
        archive.write(path, self.data, arrays, outputs=outputs, metadata=kept)

    @classmethod
    def restored(cls, data: Data, arrays: dict[str, Array], header: Any) -> "VectorEmulator":
        """Undo `save`, from what `archive.reading` gives."""
        outputs, kept = header["outputs"], header["metadata"]
        space = Space(header["space"], kept["constraints"])
        curves = {
            name: Curve(np.array(columns), np.array(positions), is_named)
            for name, (columns, positions, is_named) in outputs["curves"].items()
        }
        rows = [int(row) if row.lstrip("-").isdecimal() else row for row in kept["rows"]]
        runs, table = (
            coding.runs_of(data, space).set_axis(rows),
            Outputs(outputs["names"], data.y, curves),
        )
        emulator = cls(unpack_blocks(outputs["blocks"], arrays), space, runs, table)
        emulator._restore(kept, kept.get(archive.ARRAYS, {}))
        emulator.directions = kept.get("directions", {})
        return emulator

    @property
    def posterior(self) -> Posterior:  # type: ignore[override]
        raise InputError(
            f"This needs one output, and the emulator has {len(self.outputs)}. Choose one, as "
            f"emulator[{self.outputs[0]!r}]; on the command line, with --response."
        )

    @property
    def data(self) -> Data:
        """The runs. `y` has a column for each output."""
        space = self.space
        X, names = model_columns(space, self.runs), tuple(model_names(space))
        return Data(X, self.table.Y, model_box(space), names, space)

    @property
    def y(self) -> Array:
        """The outputs of each run, with NaN for those that are missing."""
        return self.table.Y

    def varies_at(self, j: int) -> bool:
        """Whether the output in column `j` differs between runs, as `varies` judges one output."""
        block = next(block for block in self.blocks if j in block.columns)
        rows = ~np.isnan(self.y[:, j])
        if isinstance(block, Reduced) and not (
            np.isnan(self.positions[j]) or block.basis.transform
        ):
            # A basis keeps no more digits of any value than of the whole curve.
            curve = self.y[:, block.columns]
            if np.ptp(self.y[rows, j]) <= _RESOLVED * (np.nanmax(curve) - np.nanmin(curve)):
                return False
        return flatness(self.data.U[rows], self.y[rows, j], self.outputs[j])[0]

    @property
    def _flatness(self) -> tuple[bool, str | None]:  # type: ignore[override]
        varies = bool((np.nanmax(self.y, axis=0) > np.nanmin(self.y, axis=0)).any())
        return varies, None if varies else "Nothing varies: every run has the same outputs."
