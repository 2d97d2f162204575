"""Starting, burning in and recording chains."""

import threading
from collections.abc import Callable, Mapping

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.parallel import side_by_side
from bayesego.surrogates.gp import updates
from bayesego.surrogates.gp.leaf import Model, independent_columns
from bayesego.surrogates.gp.priors import draw_prior, is_fixed, log_prior
from bayesego.surrogates.gp.schedule import Schedule, round_cost
from bayesego.surrogates.gp.updates import NUGGET, RANGE, SCALE, SHAPE, THETA, State

_TUNING = 0.15  # the gain with which burn-in tunes the steps
_SLICE_SECONDS = 0.2  # kernels cannot be interrupted, so none runs much longer than this


class Chain:
    """A Markov chain on one leaf. The treed GP's chain adds the tree."""

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        dim = model.U.shape[1]
        self.model = model
        self.state = State(np.ones(2), np.ones(dim + 2), np.zeros(5), rng)
        self.leaves = np.ones((1, THETA + dim + 1))
        self._kinds = [RANGE] * dim + [NUGGET]

    def start(self) -> None:
        """Start cold: at tgp's values, or at the likeliest of those and some prior draws."""
        model, rng = self.model, self.state.rng
        self.state.shared[:] = self._allowed(SHAPE, 3.0), self._allowed(SCALE, 10.0)
        starts = [[self._allowed(kind, 0.5 if kind == RANGE else 0.1) for kind in self._kinds]]
        if model.adaptive:
            self.state.shared[1] = self._allowed(SCALE, 0.1)
            for _ in range(12 if len(model.z) < 500 else 0):
                shared_range, nugget = (draw_prior(prior, rng) for prior in model.priors[:2])
                starts.append([shared_range] * model.U.shape[1] + [nugget])
        scored = []
        for theta in starts:
            self.leaves = np.array([[0.0, 0.0, 0.0, *theta]])
            if self.rescore():
                scored.append((self.log_likelihood(), self.leaves))
        if not scored:
            raise InputError(
                "The runs' correlation matrix is singular, as it is when runs (nearly) coincide "
                "and the nugget is held near 0. Allow a larger nugget in nugget_prior."
            )
        self.leaves = max(scored, key=lambda pair: pair[0])[1]
        self.rescore()

    def _allowed(self, kind: int, value: float) -> float:
        prior = self.model.priors[kind]
        return value if log_prior(prior, value) > -np.inf else draw_prior(prior, self.state.rng)

    def resume(self, saved: Mapping[str, Array]) -> bool:
        """Go on from an earlier `save`, if that suits this model and these runs."""
        theta, shared, steps = (saved.get(key, np.empty(0)) for key in ("theta", "shared", "steps"))
        shapes = theta.shape[1:], shared.shape, steps.shape
        if shapes != ((len(self._kinds),), (2,), self.state.steps.shape) or not len(theta):
            return False
        pairs = [(SHAPE, shared[0]), (SCALE, shared[1])]
        pairs += [pair for row in theta for pair in zip(self._kinds, row, strict=True)]
        if any(log_prior(self.model.priors[kind], float(u)) == -np.inf for kind, u in pairs):
            return False
        self.leaves = np.column_stack([np.zeros((len(theta), THETA)), theta])
        self.state.shared[:], self.state.steps[:] = shared, steps
        if self.rescore():
            return True
        # A new run beside an old one can make K singular at the old nugget.
        self.leaves[:, -1] = np.maximum(self.leaves[:, -1], 1e-8)
        nugget_prior = self.model.priors[NUGGET]
        allowed = not is_fixed(nugget_prior) and log_prior(nugget_prior, 1e-8) > -np.inf
        return allowed and self.rescore()

    def save(self) -> dict[str, Array]:
        theta, state = self.leaves[:, THETA:], self.state
        return {"theta": theta.copy(), "shared": state.shared.copy(), "steps": state.steps.copy()}

    def rescore(self) -> bool:
        """Recompute what depends on the runs. False if the state is impossible for them."""
        rows = np.arange(len(self.model.z))
        return len(self.leaves) == 1 and updates.score(self.model, rows, self.leaves[0])

    def advance(self, rounds: int, tuning: float = 0.0) -> None:
        rows = np.arange(len(self.model.z))
        updates.run_rounds(self.model, self.state, rows, self.leaves, rounds, tuning)

    def log_likelihood(self) -> float:
        return updates.total_likelihood(self.model.floors, self.leaves, self.state.shared)

    def draw(self) -> dict[str, Array]:
        """The current draw. Each array is joined to those of other draws along its first axis."""
        floors, tally = self.model.floors, self.state.tally
        a, b = self.state.shared[:, None] + floors[SHAPE:, None]
        return {
            "range": self.leaves[:, THETA:-1] + floors[RANGE],
            "nugget": self.leaves[:, -1] + floors[NUGGET],
            "a": a,
            "b": b,
            "stat.log_marginal_likelihood": np.array([self.log_likelihood()]),
            "stat.acceptance_rate": tally[[updates.ACCEPTED]] / max(tally[updates.TRIED], 1),
            "stat.singular_proposals": tally[[updates.SINGULAR]],
        }


class _Runner:
    """Takes one chain from its start to its last draw."""

    def __init__(self, chain: Chain, stop: threading.Event) -> None:
        self.chain = chain
        self.stop = stop

    def advance(self, rounds: int, tuning: float) -> None:
        most = max(int(_SLICE_SECONDS / round_cost(*self.chain.model.U.shape)), 1)
        for done in range(0, rounds, most):
            if self.stop.is_set():
                raise InterruptedError
            self.chain.advance(min(most, rounds - done), tuning)

    def start_cold(self, stages: tuple[tuple[int, int], ...]) -> None:
        """Find the posterior's neighbourhood on growing subsets of the runs, which is cheap."""
        chain, model = self.chain, self.chain.model
        order = chain.state.rng.permutation(len(model.z)) if stages else np.arange(0)
        for stage, (size, rounds) in enumerate(stages):
            U, z = model.U[order[:size]], model.z[order[:size]]
            columns = model.columns[independent_columns(U[:, model.columns])]
            chain.model = model._replace(U=U, z=z, columns=columns)
            if not (stage and chain.rescore()):
                chain.start()
            self.advance(rounds, _TUNING)
        chain.model = model
        if not (stages and chain.rescore()):
            chain.start()

    def run(self, schedule: Schedule, warm: bool) -> list[dict[str, Array]]:
        if not warm:
            self.start_cold(schedule.stages)
        self.advance(schedule.n_burn, _TUNING)
        draws = []
        for _ in range(schedule.n_draws):
            self.chain.state.tally[:] = 0
            self.advance(schedule.thin, 0.0)
            draws.append(self.chain.draw())
        return draws


def run_chains(
    chains: list[Chain], plan: Callable[[bool], Schedule], state: Mapping[str, Array] | None
) -> dict[str, Array]:
    """Run the chains, on threads, for as long as `plan(warm)` says, and join their draws.

    The result also holds where each chain ended, under keys that start with "state.".
    """
    warm = state is not None and all(
        chain.resume(with_prefix(state, f"chain{k}.")) for k, chain in enumerate(chains)
    )
    schedule = plan(warm)
    parts = side_by_side(lambda chain, stop: _Runner(chain, stop).run(schedule, warm), chains)
    draws = [draw for part in parts for draw in part]
    samples = {name: np.concatenate([draw[name] for draw in draws]) for name in draws[0]}
    for name in samples:
        if name in ("a", "b", "n_leaves") or name.startswith("stat."):
            samples[name] = samples[name].reshape(len(chains), -1)
    for k, chain in enumerate(chains):
        samples |= {f"state.chain{k}.{name}": array for name, array in chain.save().items()}
    return samples


def with_prefix(arrays: Mapping[str, Array], prefix: str) -> dict[str, Array]:
    """The arrays whose names start with `prefix`, named without it."""
    return {k.removeprefix(prefix): np.asarray(arrays[k]) for k in arrays if k.startswith(prefix)}
