"""The posterior of a sum of trees: each draw is a piecewise constant function."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.bart.forests import Forests, as_nodes
from bayesego.surrogates.bart.formula import sums_of_trees
from bayesego.surrogates.bart.scaling import Grid, middle_and_range
from bayesego.surrogates.bart.trees import LEAF
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.formula.expression import Axis, constant
from bayesego.surrogates.formula.mixture import Components, Point
from bayesego.surrogates.noise import Noise
from bayesego.surrogates.predictive import Predictive


class ForestPosterior(Posterior):
    """Stored trees on a grid of cuts.

    `samples` holds the nodes (`axis`, `cut`, `value`) as `forests` lays them out, and `n_nodes`
    and `sigma` by chain and draw. Values and sigma are on the scale of `middle_and_range`.
    """

    @abstractmethod
    def bins(self, U: Array) -> Array:
        """The number of cuts below each coordinate."""

    @abstractmethod
    def position(self, axis: Array, cut: Array) -> Array:
        """The positions of cuts in the unit cube."""

    @property
    def n_draws(self) -> int:
        return self.samples["sigma"].size

    @property
    def n_chains(self) -> int:
        return len(self.samples["sigma"])

    def groups(self) -> Array:
        return self.samples.get("group", self.chain_of_draws())

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        middle, spread = self._scaling
        surface = self._forests(self.bins(U), middle, spread)
        return Predictive(surface, spread * self.samples["sigma"].reshape(-1, 1) if noise else None)

    def paths_unit(self, U: Array, index: Array, rng: np.random.Generator) -> Array:
        return self.functions_unit(index, rng)(U)

    def functions_unit(self, index: Array, rng: np.random.Generator) -> Callable[[Array], Array]:
        draws, which = np.unique(index, return_inverse=True)
        forests = (self if len(draws) == self.n_draws else self.restricted(draws))._forests

        def evaluate(U: Array) -> Array:
            values = np.empty((len(index), len(U)))
            for rows in self.blocks(len(U)):
                values[:, rows] = forests(self.bins(U[rows]), *self._scaling)[which]
            return values

        return evaluate

    def restricted(self, index: Array) -> Self:
        """The same kind of fit, with these draws as one chain."""
        n_nodes = self.samples["n_nodes"].ravel()
        ends = n_nodes.cumsum(dtype=int)
        nodes = np.concatenate([np.arange(ends[k] - n_nodes[k], ends[k]) for k in index])
        few = {name: self.samples[name][nodes] for name in ("axis", "cut", "value")}
        few |= {name: self.samples[name].ravel()[None, index] for name in ("n_nodes", "sigma")}
        few["group"] = self.groups()[index]
        return type(self)(self.surrogate, self.data, self.samples | few, self.seed)

    def parameters(self) -> dict[str, Array]:
        """The noise sd, as `noise_sd` and as the paper's `sigma`.

        Single trees are not identifiable.
        """
        sigma = self._scaling[1] * self.samples["sigma"]
        return {"sigma": sigma, "noise_sd": sigma}

    def sample_stats(self) -> dict[str, Array]:
        return {"leaves_per_tree": (self.samples["n_nodes"] / self._n_trees + 1) / 2}

    def splits(self) -> tuple[Array, Array]:
        is_rule = self.samples["cut"] != LEAF
        axis = self.samples["axis"][is_rule].astype(np.intp)
        return axis, self.position(axis, self.samples["cut"][is_rule])

    def describe(self) -> str:
        leaves = self.sample_stats()["leaves_per_tree"].mean()
        sigma = np.median(self.parameters()["sigma"])
        text = (
            f"{type(self.surrogate).__name__} fitted to {len(self.data.y)} runs: {self._n_trees} "
            f"tree(s) of {leaves:.1f} leaves on average, and a noise sd of about {sigma:.3g}."
        )
        uses = np.bincount(self.splits()[0], minlength=len(self.data.names))
        if len(uses) == 1 or not uses.any():
            return text
        name, share = self.data.names[uses.argmax()], uses.max() / uses.sum()
        return f"{text} The input split most often is {name} ({share:.0%} of splits)."

    @property
    def _n_trees(self) -> int:
        cut = self.samples["cut"][: self.samples["n_nodes"][0, 0]]
        return len(cut) - 2 * int(np.count_nonzero(cut))

    @cached_property
    def _scaling(self) -> tuple[float, float]:
        return middle_and_range(self.data.y)

    @cached_property
    def _forests(self) -> Forests:
        nodes = as_nodes(*(self.samples[name] for name in ("axis", "cut", "value")))
        return Forests(nodes, self.samples["n_nodes"].ravel())


class BARTPosterior(ForestPosterior):
    """A fit of `BART`. Its samples also hold `acceptance` and the number of cuts, `n_cuts`."""

    def bins(self, U: Array) -> Array:
        return self._grid.bins(U)

    def position(self, axis: Array, cut: Array) -> Array:
        return self._grid.position(axis, cut)

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        predictive = super().predict_unit(U, noise)
        if predictive.scale is None or self._noise.field is None:
            return predictive
        known = self._noise.variance * self._noise.field(U)
        return Predictive(predictive.loc, np.sqrt(predictive.scale**2 + known))

    def predict_runs(self) -> Predictive:
        predictive = super().predict_unit(self.data.U, True)
        if predictive.scale is None or self.data.error is None:
            return predictive
        return Predictive(predictive.loc, np.hypot(predictive.scale, self.data.error))

    def formula(self, u: Point, index: Array, weights: Array) -> list[Components]:
        samples, axis = self.restricted(index).samples, Axis(len(index))
        nodes = as_nodes(*(samples[name] for name in ("axis", "cut", "value")))
        forests = np.split(nodes, samples["n_nodes"].cumsum(dtype=int)[:-1])
        places = [Grid(*own).place(x) for x, *own in zip(u, *self._grid, strict=True)]
        middle, spread = self._scaling
        loc = middle + spread * sums_of_trees(forests, places, axis)
        return [Components(axis, np.arange(len(index)), constant(weights, axis), loc)]

    @cached_property
    def _noise(self) -> Noise:
        return Noise.from_samples(self.samples, len(self.data.y))

    def sample_stats(self) -> dict[str, Array]:
        return {"acceptance_rate": self.samples["acceptance"], **super().sample_stats()}

    def state(self) -> dict[str, Array]:
        """Each chain's last trees, in the units of X and y, as the next fit's scales may differ.

        `position` is NaN at a leaf. The values of one chain's trees add up to y minus `middle`.
        """
        n_nodes = self.samples["n_nodes"]
        ends = np.cumsum(n_nodes.sum(axis=1))
        last = np.concatenate(
            [np.arange(end - size, end) for end, size in zip(ends, n_nodes[:, -1], strict=True)]
        )
        axis, cut, value = (self.samples[name][last] for name in ("axis", "cut", "value"))
        middle, spread = self._scaling
        low, high = self.data.bounds[axis].T
        return {
            "axis": axis,
            "position": np.where(
                cut == LEAF, np.nan, low + (high - low) * self.position(axis, cut)
            ),
            "value": spread * value,
            "n_nodes": n_nodes[:, -1],
            "sigma": spread * self.samples["sigma"][:, -1],
            "middle": np.array(middle),
            "n_inputs": np.array(len(self.data.bounds)),
        }

    @cached_property
    def _grid(self) -> Grid:
        return Grid.spanning(self.data.U, int(self.samples["n_cuts"]))
