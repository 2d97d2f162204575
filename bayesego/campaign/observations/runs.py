"""A campaign's runs as arrays and datasets."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego._wording import count
from bayesego.campaign.observations.gradients import stated_slopes
from bayesego.campaign.observations.outcomes import is_finite
from bayesego.campaign.observations.penalties import Penalty, PenaltyRule
from bayesego.campaign.observations.standard_errors import Source, note_on_gaps, stated_errors
from bayesego.campaign.run import Run
from bayesego.emulator.dataset import Dataset, Outputs
from bayesego.space import Space
from bayesego.space.censoring import side_of
from bayesego.space.outputs import level_of, replicates_differ

_UNDECIDED = 2  # the topic of a note on bounds that do not decide a constraint


class Observations:
    """A campaign's runs at one moment, with inputs in the unit cube and responses to minimise.

    Args:
        space: The inputs. Those that the next run cannot choose are held at their values.
        runs: Every run, in order.
        signs: The responses, each with -1 if it is maximised and 1 otherwise.
        limits: The (low, high) of each output constraint.
        errors: The source of each output's standard errors, for runs that state none.
        noise: Whether the user said that repeating a run gives another value.
        n_init: The size of the initial design.
        penalty_rule: How to distinguish penalties from results. With None, nothing is a penalty.
    """

    def __init__(
        self,
        space: Space,
        runs: list[Run],
        *,
        signs: Mapping[str, int],
        limits: Mapping[str, Sequence[float | None]],
        errors: Mapping[str, Source],
        noise: bool,
        n_init: int,
        penalty_rule: PenaltyRule | None,
    ) -> None:
        self.space, self.runs, self.signs, self.limits = space, runs, signs, limits
        self.n_init, self.penalty_rule = n_init, penalty_rule
        self.responses, self.outputs = list(signs), list(dict.fromkeys([*signs, *limits]))
        self.live = [run for run in runs if run.status != "discarded"]
        self._sources, self.noise = errors, noise
        self._measured: dict[str, list[Run]] = {}
        self._observed: dict[str, Array] = {}
        self._censored: dict[str, Array] = {}

    def holding(self, values: Mapping[str, Any]) -> "Observations":
        """The same runs, for a next run with some inputs held."""
        other = copy.copy(self)
        other.space = self.space.holding(values)
        return other

    # Which runs count.

    @cached_property
    def penalties(self) -> list[Penalty]:
        if self.penalty_rule is None:
            return []
        ended = [r for r in self.runs if r.status == "done" or is_partial(r, self.outputs)]
        results = {output: exact_levels(ended, output) for output in self.outputs}
        return self.penalty_rule.find(results, self.signs, self.limits, self.n_init)

    def is_penalised(self, run: Run) -> bool:
        return any(p.covers(exact_levels([run], p.output)[0]) for p in self.penalties)

    def status(self, run: Run) -> str:
        """A run's status as the models see it, where a penalty counts as a failure."""
        is_penalty = self.penalties and run.status == "done" and self.is_penalised(run)
        return "failed" if is_penalty else run.status

    @cached_property
    def done(self) -> list[Run]:
        return list(compress(self.live, self._statuses == "done"))

    @cached_property
    def partial(self) -> list[Run]:
        """The runs that have only some outputs. They are fitted, but none can be the best run."""
        return [r for r in self.runs if is_partial(r, self.outputs) and not self.is_penalised(r)]

    def measured(self, output: str) -> list[Run]:
        """The runs that have this output: first those that are done, and then partial ones."""
        if output not in self._measured:
            runs = [*self.done, *self.partial]
            self._measured[output] = list(compress(runs, ~np.isnan(levels(runs, output))))
        return self._measured[output]

    def can_fit(self, output: str) -> bool:
        """Whether at least two runs at the same fidelity have the output."""
        fidelity = self.space.fidelity
        used = [run.x[fidelity[0]] if fidelity else 0 for run in self.measured(output)]
        return bool(self.done) and len(set(used)) < len(used)

    # Their inputs and outputs.

    @cached_property
    def taken(self) -> Array:
        """The inputs of every run that has not been discarded."""
        return self.space.encode_stored([run.x for run in self.live])

    def rows(self, status: str) -> Array:
        return self.taken[self._statuses == status]

    @cached_property
    def _statuses(self) -> Array:
        return np.array([self.status(run) for run in self.live], dtype=object)

    @cached_property
    def U(self) -> Array:
        """The inputs of the runs that are done."""
        return self.rows("done")

    def observed(self, output: str) -> Array:
        """An output of the runs that are done, negated if it is maximised.

        A censored result is represented by its bound.
        """
        if output not in self._observed:
            self._observed[output] = levels(self.done, output)
        return self.signs.get(output, 1) * self._observed[output]

    def censored(self, output: str) -> Array:
        """For each run that is done: 1 if the truth is above `observed`, -1 if below, or else 0."""
        if output not in self._censored:
            self._censored[output] = sides(self.done, output)
        return self.signs.get(output, 1) * self._censored[output]

    def signed_limits(self, output: str) -> tuple[float | None, float | None]:
        """An output's constraint on the scale of `observed`, as far as it can be verified.

        If every result above 5000 is censored, no run there can be shown to stay below 8000. The
        search would return there for ever, so such a limit is moved in to 5000.
        """
        low, high = self._signed_ends(output)
        y, censored = self.observed(output), self.censored(output)
        if censored.any():
            least, most = np.nanmin(y), np.nanmax(y)
            high = most if low < most < high < np.inf and (censored[y == most] > 0).any() else high
            low = (
                least if -np.inf < low < least < high and (censored[y == least] < 0).any() else low
            )
        return (None if low == -np.inf else low), (None if high == np.inf else high)

    def is_unverified(self, output: str) -> Array:
        """Which runs that are done have a bound that does not prove the output feasible."""
        (low, high), y = self._signed_ends(output), self.observed(output)
        above, below = self.censored(output) > 0, self.censored(output) < 0
        return above & ((y < low) | (high < np.inf)) | below & ((y > high) | (low > -np.inf))

    def _signed_ends(self, output: str) -> tuple[float, float]:
        low, high = self.limits[output]
        low, high = -np.inf if low is None else low, np.inf if high is None else high
        return (low, high) if self.signs.get(output, 1) > 0 else (-high, -low)

    def is_curve(self, output: str) -> bool:
        return any(isinstance(run.outputs.get(output), tuple) for run in self.runs)

    def errors_of(self, output: str, runs: Sequence[Run]) -> Array:
        """The standard error that each of these runs has for an output, or NaN."""
        return stated_errors(runs, output, self._sources.get(output))

    @cached_property
    def _errors(self) -> dict[str, Array]:
        return {name: self.errors_of(name, self.measured(name)) for name in self.outputs}

    @cached_property
    def slopes(self) -> dict[str, Array]:
        """The gradients of the `measured` runs, for each output that has any."""
        found = {n: stated_slopes(self.measured(n), n, self.space) for n in self.outputs}
        return {name: slopes for name, slopes in found.items() if slopes is not None}

    @cached_property
    def noise_is_stated(self) -> bool:
        """Whether the user said that there is noise, or gave errors."""
        return self.noise or any((stated > 0).any() for stated in self._errors.values())

    @cached_property
    def noisy(self) -> bool:
        """Whether noise is stated, or replicates of a response differ."""
        responses = ((self.observed(name), self.censored(name)) for name in self.responses)
        return self.noise_is_stated or any(replicates_differ(self.U, *each) for each in responses)

    @property
    def notes(self) -> dict[tuple[str, int], str]:
        """Notes for the user, by output and topic: 1 and -1 for penalties, and 0 for errors."""
        notes = {(penalty.output, penalty.side): penalty.note for penalty in self.penalties}
        for output, stated in self._errors.items():
            if note := note_on_gaps(stated, output, self._sources.get(output)):
                notes[output, 0] = note
        for output in self.limits:
            (low, high), y = self._signed_ends(output), self.observed(output)
            may_be_feasible = np.where(self.censored(output) > 0, y < high, y > low)
            if n := int((self.is_unverified(output) & may_be_feasible).sum()):
                notes[output, _UNDECIDED] = (
                    f"In {count(n, 'run')}, {output} is censored at a bound that does not show "
                    "whether it meets its constraint. Such a run is fitted, but it does not count "
                    "as feasible."
                )
        return notes

    def signed_dataset(self, output: str, gradients: bool) -> Dataset:
        """The dataset that an iteration fits: the `measured` runs, with the sign of `observed`."""
        runs, sign = self.measured(output), self.signs.get(output, 1)
        slopes = self.slopes.get(output) if gradients else None
        return Dataset.of(
            self.space,
            self.U if runs == self.done else self.space.encode_stored([run.x for run in runs]),
            Outputs.of_one(output, sign * levels(runs, output)),
            np.full(len(runs), "done"),
            errors=self._errors[output][:, None],
            slopes=None if slopes is None else sign * slopes,
            noise=self.noise,
            censored=sign * sides(runs, output)[:, None],
        )


def is_partial(run: Run, outputs: Sequence[str]) -> bool:
    """Whether a run that failed, or is pending, nevertheless has some of these outputs."""
    unfinished = run.status in ("failed", "pending")
    given = (run.outputs.get(name) for name in outputs)
    return unfinished and any(is_finite(value) or side_of(value) for value in given)


def levels(runs: Sequence[Run], output: str) -> Array:
    """Each run's value, its bound if censored, or the mean of its curve; NaN if it has none."""
    return np.array([level_of(output, run.outputs.get(output)) for run in runs], dtype=float)


def sides(runs: Sequence[Run], output: str) -> Array:
    """The side on which each run's value is censored, or 0."""
    return np.array([side_of(run.outputs.get(output)) for run in runs], dtype=int)


def exact_levels(runs: Sequence[Run], output: str) -> Array:
    """`levels` with NaN for a censored result, which is never a penalty whatever its bound."""
    return np.where(sides(runs, output), np.nan, levels(runs, output))
