"""Initialising, burning in and recording the GP's chains."""

import threading
from collections.abc import Callable, Mapping

import numpy as np

from bayesego._progress import sweeps
from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.parallel import side_by_side
from bayesego.surrogates.effort import replace_stuck_chains
from bayesego.surrogates.gp import updates
from bayesego.surrogates.gp.leaf import Model
from bayesego.surrogates.gp.priors import draw_prior, is_fixed, log_prior
from bayesego.surrogates.gp.schedule import Schedule, round_cost
from bayesego.surrogates.gp.updates import NUGGET, RANGE, SCALE, SHAPE, THETA, State
from bayesego.surrogates.prefixes import prefixed, with_prefix

_TUNING = 0.15  # the gain with which burn-in adapts the proposal sizes
_SLICE_SECONDS = 0.2  # compiled code cannot be interrupted, so no call lasts much longer

_Draws = list[dict[str, Array]]


class Chain:
    """A Markov chain on one leaf. The treed GP's chain adds the tree."""

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        dim = model.U.shape[1]
        self.model = model
        self.state = State(np.ones(2), np.ones(dim + 2), np.zeros(5), rng)
        self.leaves = np.ones((1, THETA + dim + 1))
        self._kinds = [RANGE] * dim + [NUGGET]

    def start(self) -> None:
        """Initialise at tgp's values or, if adaptive, the best of those and some prior draws."""
        model, rng = self.model, self.state.rng
        self.state.shared[:] = self._allowed(SHAPE, 3.0), self._allowed(SCALE, 10.0)
        members = [[self._allowed(kind, 0.5 if kind == RANGE else 0.1) for kind in self._kinds]]
        if model.adaptive:
            self.state.shared[1] = self._allowed(SCALE, 0.1)
            for _ in range(12 if len(model.z) < 500 else 0):
                shared_range, nugget = (draw_prior(prior, rng) for prior in model.priors[:2])
                members.append([shared_range] * model.U.shape[1] + [nugget])
        scored = []
        for theta in members:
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
        """Resume from an earlier `save`.

        Return False if it does not suit this model and these runs.
        """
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
        """Recompute the likelihood's terms.

        Return False if the state is impossible for these runs.
        """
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
    """Runs one chain from its initialisation to its last draw."""

    def __init__(self, chain: Chain, stop: threading.Event) -> None:
        self.chain = chain
        self.stop = stop

    def advance(self, rounds: int, tuning: float) -> None:
        most = max(int(_SLICE_SECONDS / round_cost(*self.chain.model.U.shape)), 1)
        for done in range(0, rounds, most):
            if self.stop.is_set():
                raise InterruptedError
            self.chain.advance(count := min(most, rounds - done), tuning)
            sweeps.done(count)

    def start_cold(self, stages: tuple[tuple[int, int], ...]) -> None:
        """Approach the posterior cheaply, by sampling on growing subsets of the runs."""
        chain, model = self.chain, self.chain.model
        order = chain.state.rng.permutation(len(model.z)) if stages else np.arange(0)
        for stage, (size, rounds) in enumerate(stages):
            chain.model = model.subset(order[:size])
            if not (stage and chain.rescore()):
                chain.start()
            self.advance(rounds, _TUNING)
        chain.model = model
        if not (stages and chain.rescore()):
            chain.start()

    def burn(self, schedule: Schedule, warm: bool) -> None:
        if not warm:
            self.start_cold(schedule.stages)
        self.advance(schedule.n_burn, _TUNING)

    def keep(self, n_draws: int, thin: int) -> _Draws:
        draws = []
        for _ in range(n_draws):
            self.chain.state.tally[:] = 0
            self.advance(thin, 0.0)
            draws.append(self.chain.draw())
        return draws


def _run_members(members: list[Chain], schedule: Schedule, warm: bool) -> list[_Draws]:
    """Run the members of one pooled chain.

    A stuck member restarts from a good one, in its group.
    """
    side_by_side(lambda start, stop: _Runner(start, stop).burn(schedule, warm), members)
    ends, scores = [s.save() for s in members], np.array([s.log_likelihood() for s in members])
    ranked = replace_stuck_chains(scores, len(members[0].model.z))
    stuck = [k for k in range(len(members)) if k not in ranked]
    sources = dict(zip(stuck, ranked, strict=False))
    for k, good in sources.items():
        members[k].resume(ends[good])
    counts = [len(part) for part in np.array_split(range(schedule.n_draws), len(members))]
    parts = side_by_side(
        lambda k, stop: _Runner(members[k], stop).keep(counts[k], schedule.thin),
        range(len(members)),
    )
    for k, good in sources.items():
        parts[good] += parts[k]
    return [part for k, part in enumerate(parts) if k not in sources]


def run_chains(
    new_chain: Callable[[np.random.Generator], Chain],
    n_chains: int,
    plan: Callable[[bool], Schedule],
    rng: np.random.Generator,
    state: Mapping[str, Array] | None,
) -> dict[str, Array]:
    """Run the chains on threads, for as long as `plan(warm)` says, and concatenate their draws.

    The result also holds each chain's final state, under keys that start with "state.".
    """
    chains = [new_chain(np.random.default_rng(seed)) for seed in rng.integers(2**63, size=n_chains)]
    warm = state is not None and all(
        chain.resume(with_prefix(state, f"chain{k}.")) for k, chain in enumerate(chains)
    )
    schedule = plan(warm)
    n_starts = min(schedule.n_starts, schedule.n_draws)
    n_burn = schedule.n_burn + sum(rounds for _, rounds in schedule.stages if not warm)
    sweeps.plan(n_chains * (n_starts * n_burn + schedule.n_draws * schedule.thin))

    def run(chain: Chain, _: threading.Event) -> list[_Draws]:
        others = chain.state.rng.spawn(n_starts - 1)
        return _run_members([chain, *map(new_chain, others)], schedule, warm)

    groups = [group for chain in side_by_side(run, chains) for group in chain]
    draws = [draw | {"group": np.array([k])} for k, group in enumerate(groups) for draw in group]
    samples = {name: np.concatenate([draw[name] for draw in draws]) for name in draws[0]}
    for name in samples:
        if name in ("a", "b", "n_leaves") or name.startswith("stat."):
            samples[name] = samples[name].reshape(len(chains), -1)
    for k, chain in enumerate(chains):
        samples |= prefixed(chain.save(), f"state.chain{k}.")
    return samples
