"""One Markov chain: its memory, and the calls that drive the compiled sweeps."""

from threading import Event
from typing import NamedTuple

import numpy as np

from bayesego import _progress
from bayesego._types import Array
from bayesego.surrogates.bart.bitsets import all_rows, n_words
from bayesego.surrogates.bart.forests import KEPT, tree_sizes
from bayesego.surrogates.bart.model import Prior, build_model
from bayesego.surrogates.bart.sweeps import SWEEP, complete_trees, run_sweeps
from bayesego.surrogates.bart.trees import Tree, empty_forest, enlarged
from bayesego.surrogates.bart.variates import new_stream

_FIRST_CAPACITY = 15
# Compiled code cannot be interrupted, so one call updates at most about this many rows times trees.
_WORK_PER_CALL = 10**8
_ROWS_OF_OVERHEAD = 500


class Draws(NamedTuple):
    """The draws that a chain stores. Every field but `nodes` has one entry per draw."""

    nodes: Array  # of KEPT: every tree of every draw
    n_nodes: Array
    sigma: Array
    acceptance: Array  # the fraction of moves accepted since the previous draw


class Chain:
    """A sampler for responses `z` at `bins` (n, d), on axes with `n_cuts` cuts each.

    It starts from `sigma` and the trees `start` (of KEPT), by default single leaves of value 0.
    `error` is the known standard error of each z.
    """

    forest: Tree

    def __init__(
        self,
        bins: Array,
        n_cuts: Array,
        z: Array,
        prior: Prior,
        sigma: float,
        rng: np.random.Generator,
        start: Array | None = None,
        error: Array | None = None,
    ) -> None:
        self.prior, self.sigma, self.rng, self.n_rows = prior, float(sigma), rng, len(z)
        self.stream = new_stream(rng)
        self.model = build_model(bins, n_cuts, z, prior, error)
        self._set_trees(np.zeros(prior.n_trees, KEPT) if start is None else start)

    def sample(self, n_draws: int, n_burn: int, thin: int, stop: Event | None = None) -> Draws:
        """Discard `n_burn` sweeps, then keep every `thin`-th. Setting `stop` abandons the work."""
        sweeps = np.zeros(n_burn + n_draws * thin, SWEEP)
        sweeps["chi2"] = self.rng.chisquare(self.prior.nu + self.n_rows, len(sweeps))
        keep = slice(n_burn + thin - 1, None, thin)
        sweeps["keep"][keep] = True
        work = self.prior.n_trees * (self.n_rows + _ROWS_OF_OVERHEAD)
        per_call = max(_WORK_PER_CALL // work, 1)
        done, parts = 0, []
        while done < len(sweeps):
            if stop is not None and stop.is_set():
                raise InterruptedError
            made, nodes = self._advance(sweeps[done : done + per_call])
            done += made
            _progress.sweeps.done(made)
            parts.append(nodes)
        accepted = sweeps["accepted"][n_burn:].reshape(n_draws, thin).mean(axis=1)
        kept = sweeps[keep]
        return Draws(
            np.concatenate(parts), kept["n_nodes"], kept["sigma"], accepted / self.prior.n_trees
        )

    def _advance(self, sweeps: Array) -> tuple[int, Array]:
        """Make as many sweeps as the forest has room for.

        Return their number and the kept trees.
        """
        prior = self.prior
        kept = np.empty(np.count_nonzero(sweeps["keep"]) * self.forest.nodes.size, KEPT)
        tau, squares = float(prior.tau), float(prior.nu * prior.lam)
        made = run_sweeps(
            self.model, self.forest, self.stream, self.sigma, tau, squares, sweeps, kept
        )
        if made < len(sweeps):
            self.forest = enlarged(self.forest)
        if made:
            self.sigma = float(sweeps["sigma"][made - 1])
        return made, kept[: sweeps["n_nodes"][sweeps["keep"]].sum()].copy()

    def _set_trees(self, start: Array) -> None:
        sizes = tree_sizes(start["cut"])
        capacity = max(int(sizes.max()), _FIRST_CAPACITY)
        self.forest = empty_forest(len(sizes) + 1, capacity, n_words(self.n_rows))
        nodes = self.forest.nodes[:-1]
        used = np.arange(capacity) < sizes[:, None]
        for field in ("axis", "cut", "value"):
            nodes[field][used] = start[field]
        nodes["count"][:, 0] = self.n_rows
        nodes["n_axes"][:, 0] = np.count_nonzero(self.model.n_cuts)
        self.forest.rows[:, 0] = all_rows(self.n_rows)
        complete_trees(self.model, self.forest, sizes)
