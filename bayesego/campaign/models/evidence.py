"""The runs so far as arrays, and the posteriors fitted to them."""

import copy
import itertools
import math
import zlib
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.feasibility import log_within
from bayesego.campaign.models.scales import for_outputs
from bayesego.campaign.observations.as_made import counts_as_inside
from bayesego.campaign.observations.gradients import obstacle_in, stated_slopes
from bayesego.campaign.observations.standard_errors import note_on_gaps, stated_errors
from bayesego.campaign.run import Run
from bayesego.campaign.settings.plan import Plan
from bayesego.campaign.settings.streams import FIT
from bayesego.campaign.store.database import unpack_state
from bayesego.errors import InputError
from bayesego.space.outputs import filled, level_of
from bayesego.space.penalties import are_unmistakable, least_penalty, penalties_among
from bayesego.surrogates.base import Surrogate, fit_with
from bayesego.surrogates.effort import hurried, simplified
from bayesego.surrogates.fidelities import for_space
from bayesego.surrogates.posterior import Posterior
from bayesego.surrogates.transformed import with_transform

if TYPE_CHECKING:
    from bayesego.campaign.goals.base import Summary
    from bayesego.emulator import VectorEmulator

_ABOVE_PLATEAUS = 99_999  # a smaller code, such as 9999, may be a cap that a goal is to map


class Evidence:
    """What is known at one moment. Inputs are in the unit cube, and responses are minimised.

    Each fit's random stream depends on the number of runs alone, so looking at a posterior
    never changes what is proposed next.
    """

    def __init__(
        self, plan: Plan, runs: list[Run], warm_starts: Mapping[str, bytes], revision: int = 0
    ) -> None:
        self.plan, self.space, self.runs = plan, plan.open_space, runs
        self.fits: dict[str, Posterior] = {}
        self.careful_fits: dict[str, Posterior] = {}
        self.live = [run for run in runs if run.status != "discarded"]
        self.revision = revision  # the length of the history
        self.notebooks: dict[str, dict[str, Array]] = {}  # what a goal hands to its next step
        self._warm_starts = warm_starts
        self._measured: dict[str, list[Run]] = {}
        self._emulators: dict[tuple[object, ...], VectorEmulator] = {}
        self._n_first = max(plan.n_init, 10)  # the runs that show the response's usual size

    def recall(self, key: str) -> dict[str, Array]:
        """One of the `notebooks`, as the last step left it."""
        if key not in self.notebooks and key in self._warm_starts:
            self.notebooks[key] = unpack_state(self._warm_starts[key])
        return self.notebooks.get(key, {})

    @cached_property
    def penalties(self) -> list[tuple[str, int, float]]:
        """Each output that has penalties: its name, their side as a sign, and the mildest."""
        plan, found = self.plan, []
        finished = [run for run in self.runs if run.status == "done" or plan.is_partial(run)]
        optimises = plan.goal.has_best or len(plan.responses) > 1
        for output, side in itertools.product(plan.outputs, (1, -1)):
            y = side * np.array([_level(run, output) for run in finished])
            y = y[~np.isnan(y)]
            least = least_penalty(y, self._n_first, plain_only=not optimises)
            if not optimises:  # a smaller code is set aside too, if a table's would be
                codes = are_unmistakable(side * y) & penalties_among(side * y)
                codes &= plan.goal.learns_from_crashes | (np.abs(y) >= _ABOVE_PLATEAUS)
                if not codes.all():
                    least = float(y[y > y[~codes].max()].min(initial=least))
            if least == np.inf:
                continue
            poor: bool | None
            if output not in plan.signs:
                limit = plan.limits[output][side > 0]
                poor = limit is not None and side * limit < least
            elif (poor := plan.goal.sets_aside(plan, output, side, least, y)) is None:
                poor = side == plan.signs[output] or not optimises
            if poor:
                found.append((output, side, side * least))
        return found

    @property
    def notes(self) -> dict[tuple[str, int], str]:
        """What was assumed of each output: of its penalties on side 1 or -1, or at 0 its errors."""
        notes = {
            (output, side): f"Took {output} of {value:.3g} {'or more' if side > 0 else 'or less'} "
            "for a penalty, since it lies far beyond the other results. Those runs are kept, and "
            "count as failures. Return NaN to say that a run failed."
            for output, side, value in self.penalties
        }
        for output, stated in self._stated_errors.items():
            if note := note_on_gaps(stated, output, self.plan.errors.get(output)):
                notes[output, 0] = note
        if self._why_no_gradients:
            notes["", 0] = f"{self._why_no_gradients} They are kept, but not used."
        return notes

    @cached_property
    def _slopes(self) -> dict[str, Array]:
        found = {n: stated_slopes(self.measured(n), n, self.space) for n in self.plan.outputs}
        return {name: slopes for name, slopes in found.items() if slopes is not None}

    @cached_property
    def _why_no_gradients(self) -> str | None:
        return obstacle_in(self.plan, self.noisy) if self._slopes else None

    @cached_property
    def _stated_errors(self) -> dict[str, Array]:
        plan = self.plan
        return {
            name: stated_errors(self.measured(name), name, plan.errors.get(name))
            for name in plan.outputs
        }

    def status(self, run: Run) -> str:
        """A run's status for the model, to which a penalty is a failure."""
        return "failed" if run.status == "done" and self._is_penalised(run) else run.status

    def _is_penalised(self, run: Run) -> bool:
        return any(side * _level(run, name) >= side * value for name, side, value in self.penalties)

    @cached_property
    def done(self) -> list[Run]:
        return [run for run in self.runs if self.status(run) == "done"]

    @cached_property
    def partial(self) -> list[Run]:
        """The failed runs that gave some outputs. Their values are fitted, but never best."""
        return [r for r in self.runs if self.plan.is_partial(r) and not self._is_penalised(r)]

    def measured(self, output: str) -> list[Run]:
        """The runs that an output is fitted to: those done that have it, then partial ones."""
        if output not in self._measured:
            runs = [*self.done, *self.partial]
            self._measured[output] = [run for run in runs if not math.isnan(_level(run, output))]
        return self._measured[output]

    @cached_property
    def taken(self) -> Array:
        """Every run but those discarded."""
        return self.space.encode([run.x for run in self.live])

    def rows(self, status: str) -> Array:
        return self.taken[np.array([self.status(run) == status for run in self.live], dtype=bool)]

    @cached_property
    def U(self) -> Array:
        """The runs that are done."""
        return self.rows("done")

    def observed(self, output: str) -> Array:
        """An output of the runs that are done, negated if it is maximised."""
        values = np.array([_level(run, output) for run in self.done])
        return self.plan.signs.get(output, 1) * values

    @cached_property
    def noisy(self) -> bool:
        """Whether the user said so or gave errors, or runs with the same inputs differ."""
        record = self.plan.record
        if record["noise"] or (record["surrogate"] or vars(self.plan.surrogate)).get("noise"):
            return True
        if any((stated > 0).any() for stated in self._stated_errors.values()):
            return True
        first: dict[bytes, int] = {}
        twins = [first.setdefault(u.tobytes(), i) for i, u in enumerate(self.U)]
        responses = map(self.observed, self.plan.responses) if twins else ()
        return any(np.abs(y - y[twins]).max() > 1e-9 * np.ptp(y) for y in responses)

    def fit(
        self,
        surrogate: Surrogate,
        output: str,
        rng: np.random.Generator,
        npz: bytes | None = None,
        *,
        signed: bool = True,
    ) -> Posterior:
        """A fit to `observed(output)` or, unless `signed`, to the output as it was told."""
        runs, sign = self.measured(output), self.plan.signs.get(output, 1) if signed else 1
        if len(runs) < 2:
            raise InputError(f"A fit needs 2 finished runs, and there are {len(runs)}. Run more.")
        U = self.U if runs == self.done else self.space.encode([run.x for run in runs])
        y = sign * np.array([_level(run, output) for run in runs])
        slopes = None if self._why_no_gradients else self._slopes.get(output)
        surrogate = self.surrogate_for([output], surrogate, sign)
        error = filled(self._stated_errors[output])
        return self.fit_at(
            surrogate, U, y, error, rng, npz, None if slopes is None else sign * slopes
        )

    def surrogate_for(
        self, outputs: Sequence[str], surrogate: Surrogate | None = None, sign: int = 1
    ) -> Surrogate:
        """The surrogate, by default the campaign's, for these outputs times `sign`."""
        runs = [*self.done, *self.partial]
        return for_outputs(surrogate or self.plan.surrogate, self.plan, runs, outputs, sign)

    def can_fit(self, output: str) -> bool:
        fidelity = self.space.fidelity
        levels = [run.x[fidelity[0]] if fidelity else 0 for run in self.measured(output)]
        return bool(self.done) and len(set(levels)) < len(levels)

    def fit_at(
        self,
        surrogate: Surrogate,
        U: Array,
        y: Array,
        error: Array | None,
        rng: np.random.Generator,
        npz: bytes | None = None,
        slopes: Array | None = None,
    ) -> Posterior:
        if self.noisy and not surrogate.noise:
            surrogate = surrogate.replace(noise=True)
        state, cube = None if npz is None else unpack_state(npz), [(0.0, 1.0)] * U.shape[1]
        surrogate = for_space(surrogate, self.space)
        return fit_with(surrogate, U, y, error, slopes, bounds=cube, rng=rng, warm_start=state)

    def step_fit(
        self, key: str, surrogate: Surrogate, U: Array, y: Array, error: Array | None
    ) -> Posterior:
        """A quick fit that goes on from the last step's of that name."""
        if key not in self.fits:
            rng = self.plan.rng(FIT, len(self.runs), zlib.crc32(key.encode(errors="replace")))
            self.fits[key] = self.fit_at(
                simplified(hurried(surrogate)), U, y, error, rng, self._warm_starts.get(key)
            )
        return self.fits[key]

    def emulator(self, names: Sequence[str], careful: bool) -> "VectorEmulator":
        """Of several outputs, from every run that gave any. A step's is not `careful`."""
        from bayesego.campaign.models.emulators import vector_emulator

        if (key := (*names, careful)) not in self._emulators:
            self._emulators[key] = vector_emulator(self, names, careful)
        return self._emulators[key]

    @cached_property
    def summary(self) -> "Summary":
        return self.plan.goal.summarise(self)

    def is_curve(self, output: str) -> bool:
        return any(isinstance(run.outputs.get(output), tuple) for run in self.runs)

    def posterior(self, output: str) -> Posterior:
        """The fit to `observed(output)`."""
        if output not in self.fits and output in self.plan.signs:
            derived = self.plan.goal.posterior(self, self.plan.signs[output], False)
            self.fits |= {} if derived is None else {output: derived}
        if output not in self.fits:
            rng = self.plan.rng(FIT, len(self.runs), self.plan.outputs.index(output))
            surrogate = simplified(hurried(self.plan.surrogate))
            npz = self._warm_starts.get(output)
            if self._falls_by_decades(output) and getattr(surrogate, "transform", None) is None:
                surrogate = with_transform(surrogate, "log")
            self.fits[output] = self.fit(surrogate, output, rng, npz)
        return self.fits[output]

    def _falls_by_decades(self, output: str) -> bool:
        """Whether a minimum lies at the small end of a response that spans many decades.

        On the response's own scale, the good runs would be lost in the rounding of the worst.
        """
        y, plan = self.observed(output), self.plan
        if plan.record["goal"]["kind"] != "minimum" or output not in plan.signs or not len(y):
            return False
        low, high = np.quantile(y[: self._n_first], [0.25, 0.75], method="nearest")
        least = min(plan.signs[output] * _level(run, output) for run in self.measured(output))
        return bool(least > 0 and high / 1e3 > low)

    @property
    def estimated(self) -> bool:
        """Whether `values` come from the posterior."""
        return len(self.done) >= 2 and self.noisy

    def values(self, output: str) -> Array:
        """The observations or, under noise, the posterior means that stand in for them."""
        estimated = self.estimated and self.can_fit(output)
        return self.posterior(output).mean(self.U) if estimated else self.observed(output)

    def signed_limits(self, output: str) -> tuple[float | None, float | None]:
        """An output's limits on the scale of `observed`."""
        low, high = self.plan.limits[output]
        if self.plan.signs.get(output, 1) > 0:
            return low, high
        return (None if high is None else -high), (None if low is None else -low)

    def log_feasible(self, U: Array) -> Array:
        """The log probability that the outputs at U lie within their limits."""
        total = np.zeros(len(U))
        for output in filter(self.can_fit, self.plan.limits):
            within = partial(log_within, limits=self.signed_limits(output))
            total += self.posterior(output).reduce(U, within)
        return total

    @cached_property
    def excess(self) -> Array:
        """How far each run that is done lies outside the limits, in ranges of each output."""
        excess = np.zeros(len(self.done))
        for output in self.plan.limits if self.done else ():
            values = self.values(output)
            outside = np.abs(values - np.clip(values, *self.signed_limits(output)))
            known = values[~np.isnan(values)]
            excess += np.nan_to_num(
                outside / ((np.ptp(known) if len(known) else 0.0) or 1.0), nan=np.inf
            )
        return excess

    @cached_property
    def eligible(self) -> Array:
        """Which runs that are done may be named best: those within bounds and limits."""
        whole = ~np.isnan([self.observed(output) for output in self.plan.outputs]).any(axis=0)
        return counts_as_inside(self.space, self.done) & (self.excess == 0) & whole

    def given(self, values: Mapping[str, Any]) -> "Evidence":
        """The same runs and fits, for a next run with some inputs held."""
        if not values:
            return self
        other = copy.copy(self)
        other.eligible, other.space = self.eligible, self.space.holding(values)
        return other

    def ranked(self, output: str) -> tuple[Array, Array]:
        """The positions in `done` and the values of the eligible runs, best first."""
        index = np.flatnonzero(self.eligible)
        values = self.values(output)[index]
        order = np.argsort(values, kind="stable")
        return index[order], values[order]


def _level(run: Run, output: str) -> float:
    return level_of(output, run.outputs.get(output))
