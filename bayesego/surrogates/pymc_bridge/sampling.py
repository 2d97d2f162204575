"""Sample a PyMC model, compiling it only once for all the iterations of a campaign.

The samples are "draw.NAME" for each variable and "stat.NAME" for each statistic of the sampler,
all (chain, draw, ...), and "state.NAME" for a warm start.
"""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from pymc.blocking import DictToArrayBijection, RaveledVars
from pymc.initial_point import make_initial_point_fn
from pymc.step_methods.hmc.quadpotential import QuadPotentialDiagAdapt

from bayesego._progress import sweeps
from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.surrogates.pymc_bridge.forests import is_forest
from bayesego.surrogates.pymc_bridge.program import LOCK, Program

# ArviZ's name for each statistic, and PyMC's.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "model_logp",
    "acceptance_rate": "mean_tree_accept",
    "step_size": "step_size",
    "tree_depth": "depth",
}


class Schedule(NamedTuple):
    """How long to sample."""

    n_draws: int
    n_burn: int
    thin: int
    n_chains: int
    target_accept: float


class _Start(NamedTuple):
    position: Array
    variance: Array
    step_size: float
    n_burn: int


def sample_model(
    program: Program,
    schedule: Schedule,
    rng: np.random.Generator,
    state: Mapping[str, Array] | None,
) -> dict[str, Array]:
    """Sample by NUTS or, if some variable has no gradient, by the methods that PyMC chooses."""
    model = program.model
    sweeps.plan(schedule.n_chains * (schedule.n_burn + schedule.n_draws * schedule.thin))
    if model.discrete_value_vars or any(map(is_forest, model.free_RVs)):
        return _sample_compound(model, schedule, rng)
    with LOCK, np.errstate(all="ignore"), warnings.catch_warnings():
        # NUTS rejects extreme points by itself, and the heavy linear algebra goes through SciPy.
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        compiled = program.shared("sampler", lambda: _Compiled(program))
        compiled.set_data(program.data)
        chains = [
            compiled.run(compiled.start(state, chain, schedule.n_burn, stream), schedule, stream)
            for chain, stream in enumerate(rng.spawn(schedule.n_chains))
        ]
    return {name: np.stack([chain[name] for chain in chains]) for name in chains[0]}


class _Compiled:
    """Drives `pm.NUTS` directly, because `pm.sample` recompiles on every call."""

    def __init__(self, program: Program) -> None:
        self.model = model = program.model
        self.initial_point = make_initial_point_fn(model=model, jitter_rvs=set(model.free_RVs))
        self.names = [variable.name for variable in model.free_RVs + model.deterministics]
        named = {variable.name: variable for variable in model.unobserved_value_vars}
        self.untransform = model.compile_fn(
            [named[name] for name in self.names],
            inputs=model.value_vars,
            on_unused_input="ignore",
            mode="FAST_COMPILE",
        )
        self.layout: Any = None

    def set_data(self, data: dict[str, Array]) -> None:
        pm.set_data(data, model=self.model)
        self.point = self.initial_point(0)
        layout = DictToArrayBijection.map(self.point).point_map_info
        if layout != self.layout:  # the first time, or a parameter has an element for each run
            self.density = self.model.logp_dlogp_function(
                ravel_inputs=True, initial_point=self.point
            )
            self.density.set_extra_values({})
            self.layout = layout

    def start(
        self, state: Mapping[str, Array] | None, chain: int, n_burn: int, rng: np.random.Generator
    ) -> _Start:
        """Resume from a chain's final state, or else jitter the initial point as PyMC does."""
        size = sum(value.size for value in self.point.values())
        if state and "position" in state and state["position"].shape[1:] == (size,):
            position, variance, step_size = (
                state[name][chain % len(state[name])] for name in _Start._fields[:3]
            )
            if self._possible(position):
                return _Start(position, variance, step_size, max(n_burn // 4, min(n_burn, 20)))
        for seed in rng.integers(2**30, size=20):
            position = DictToArrayBijection.map(self.initial_point(int(seed))).data
            if self._possible(position):
                return _Start(position, np.ones(size), 0.25 / size**0.25, n_burn)
        raise InputError(
            "The PyMC model gives these runs no finite density at its starting points. Check that "
            "the likelihood allows negative y (it is standardised) and that the noise is above 0."
        )

    def run(self, start: _Start, schedule: Schedule, rng: np.random.Generator) -> dict[str, Array]:
        step, point = self._nuts(start, schedule.target_accept, rng), self._point(start.position)
        for _ in range(start.n_burn):
            point, _ = step.step(point)
            sweeps.done()
        step.stop_tuning()
        points, statistics = [], []
        for _ in range(schedule.n_draws):
            diverging = False
            for _ in range(schedule.thin):
                point, (latest,) = step.step(point)
                diverging |= bool(latest["diverging"])
                sweeps.done()
            points.append(point)
            statistics.append(latest | {"diverging": diverging})
        values = zip(*map(self.untransform, points), strict=True)
        samples = {f"draw.{k}": np.array(v) for k, v in zip(self.names, values, strict=True)}
        for name, source in _STATISTICS.items():
            samples[f"stat.{name}"] = np.array([each[source] for each in statistics])
        positions = np.array([DictToArrayBijection.map(each).data for each in points])
        share = len(points) / (len(points) + 10)  # a few draws say little about the variance
        return samples | {
            "state.position": positions[-1],
            "state.variance": share * positions.var(axis=0) + (1 - share) * start.variance,
            "state.step_size": np.array(statistics[-1]["step_size_bar"]),
        }

    def _nuts(self, start: _Start, target_accept: float, rng: np.random.Generator) -> Any:
        size = len(start.position)
        return pm.NUTS(
            model=self.model,
            logp_dlogp_func=self.density,
            initial_point=self.point,
            potential=QuadPotentialDiagAdapt(
                size, start.position.copy(), start.variance.copy(), 10, rng=rng.spawn(1)[0]
            ),
            step_scale=float(start.step_size) * size**0.25,
            target_accept=target_accept,
            rng=rng.spawn(1)[0],
        )

    def _point(self, position: Array) -> dict[str, Array]:
        return DictToArrayBijection.rmap(RaveledVars(position.copy(), self.layout))

    def _possible(self, position: Array) -> bool:
        value, gradient = self.density(RaveledVars(position, self.layout))
        return bool(np.isfinite(value) and np.isfinite(gradient).all())


def _sample_compound(model: Any, schedule: Schedule, rng: np.random.Generator) -> dict[str, Array]:
    with _quiet_pymc():
        # One call for each chain: pymc-bart keeps the trees of only the first in a process.
        traces = [
            pm.sample(
                schedule.n_draws * schedule.thin,
                tune=schedule.n_burn,
                chains=1,
                cores=1,
                model=model,
                random_seed=stream,
                progressbar=False,
                callback=lambda **_: sweeps.done(),
                compute_convergence_checks=False,
            )
            for stream in rng.spawn(schedule.n_chains)
        ]

    def kept(group: str, name: str) -> Array:
        draws = np.concatenate([trace[group][name].values for trace in traces])
        return draws[:, schedule.thin - 1 :: schedule.thin]

    variables = model.free_RVs + model.deterministics
    samples = {f"draw.{each.name}": kept("posterior", each.name) for each in variables}
    if "diverging" in traces[0]["sample_stats"]:
        samples["stat.diverging"] = kept("sample_stats", "diverging")
    return samples


@contextmanager
def _quiet_pymc() -> Iterator[None]:
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
