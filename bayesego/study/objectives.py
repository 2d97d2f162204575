"""A study's problems, and the function that each gives for one replicate."""

import hashlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayesego import problems
from bayesego._types import Array
from bayesego.campaign.campaign import Campaign
from bayesego.campaign.observations.outcomes import read_result
from bayesego.designs import maximin_lhd
from bayesego.errors import InputError, RunFailed
from bayesego.simulators.retrying import TransientFailure
from bayesego.space import Point, Real, Space
from bayesego.study.code import Code, accepted

Table = Mapping[str, Any]

# A problem's keys that change how its results are shown, and not the results.
_COSMETIC = {"label", "group", "replicates", "minimum", "maximum", "target", "target_regret"}
_COSMETIC |= {"optional", "keep_runs"}


class Outcome(NamedTuple):
    """One run, in the user's units and sign."""

    x: Point
    outputs: dict[str, float]  # empty if the run failed
    y: float
    valid_y: float  # NaN if an output constraint is violated
    score: float  # the same without noise, where that is known
    reason: str = ""


@dataclass(frozen=True)
class Objective:
    """A problem as it is in one replicate."""

    function: Callable[[Any], Any]
    space: Space
    truth: Callable[[Any], float] | None = None
    optimum: float | None = None
    maximize: bool = False
    noise: bool = False
    response: str = "y"
    limits: Table = field(default_factory=dict)

    @property
    def sign(self) -> float:
        return -1.0 if self.maximize else 1.0

    def evaluate(self, x: Table) -> Outcome:
        """Only `RunFailed` or a missing value is a failed run; other errors propagate."""
        point, needed = dict(x), [self.response, *self.limits]
        try:
            if self.space.constraints and not self.space.contains([point])[0]:
                raise RunFailed("the inputs violate a constraint")
            answer = self.function(self._argument(point))
        except TransientFailure:  # the point is not at fault, so the replicate must run again
            raise
        except RunFailed as error:
            answer = error
        if isinstance(answer, Mapping):  # a study keeps no other outputs
            answer = {name: answer[name] for name in needed if name in answer}
        _, y, outputs, reason = read_result(answer, needed[:1], needed)
        if y is None:
            return Outcome(point, {}, math.nan, math.nan, math.nan, reason or "failed")
        if not self._within_limits(outputs):
            return Outcome(
                point, outputs, y, math.nan, math.nan, "an output constraint is violated"
            )
        score = float(np.asarray(self.truth(self._argument(point))).item()) if self.truth else y
        return Outcome(point, outputs, y, y, score)

    def design(self, n: int, rng: np.random.Generator, *, corners: bool = False) -> Array:
        """The initial design that a campaign would make: maximin, feasible and without repeats."""
        space = self.space
        if not space.constraints and all(isinstance(i, Real) for i in space.inputs.values()):
            return maximin_lhd(n, space.dim, rng=rng, corners=corners).round(6)  # to save space
        campaign = self.campaign(n_init=n, corners=corners, rng=rng)
        return space.encode([run.x for run in campaign.ask(n)])

    def campaign(self, **options: Any) -> Campaign:
        return Campaign(
            self.space.inputs,
            constraints=self.space.constraints,
            maximize=self.maximize,
            noise=self.noise,
            response=self.response,
            limits=dict(self.limits) or None,
            **options,
        )

    def _argument(self, point: Point) -> Any:
        values = [point[name] for name in self.space.names]
        return np.array(values) if self.space.is_vector else dict(point)

    def _within_limits(self, outputs: Table) -> bool:
        return all(
            (low is None or outputs[name] >= low) and (high is None or outputs[name] <= high)
            for name, (low, high) in self.limits.items()
        )


@dataclass(frozen=True)
class StudyProblem:
    """A table of [problems], with the study's defaults filled in."""

    _NEEDS = "one output to optimise, and cannot use a [goal] or candidates"

    name: str
    settings: Table
    folder: Path
    code: Code | None = None
    stop: Code | None = None
    files_digest: str | None = None  # of a simulator's files, or of a table

    @property
    def key(self) -> tuple[Any, ...]:
        """What distinguishes it from the study's other problems."""
        return (self.name,)

    def __str__(self) -> str:
        return self.name

    @property
    def budget(self) -> int:
        return self.settings["budget"]

    @property
    def label(self) -> str:
        return self.settings.get("label", self.name)

    @property
    def group(self) -> str:
        return self.settings.get("group", "")

    @property
    def maximize(self) -> bool:
        return self.settings.get("maximize", False)

    def identity(self) -> dict[str, Any]:
        """The settings and code that affect the problem's results."""
        own = {key: value for key, value in self.settings.items() if key not in _COSMETIC}
        sources = [code.identity() for code in (self.code, self.stop) if code]
        return {**own, "source": [*sources, *filter(None, [self.files_digest])]}

    def seed(self, replicate: int, stream: str = "method") -> int:
        """A seed that depends on no other problem, method or replicate, and suits any library."""
        key = f"{self.settings['seed']} {self.name} {replicate} {stream}"
        return int.from_bytes(hashlib.sha256(key.encode()).digest()[:4]) >> 1

    def rng(self, replicate: int, stream: str) -> np.random.Generator:
        return np.random.default_rng(self.seed(replicate, stream))

    def n_init(self, objective: Objective) -> int:
        """The initial design's size: by default a campaign's, but at most half of the budget."""
        return self.settings.get("n_init") or max(
            1, min(objective.campaign().settings["n_init"], self.budget // 2)
        )

    def objective(self, replicate: int) -> Objective:
        if "simulator" in self.settings:
            return self._simulator()
        function, options = self._callable(), self.settings.get("options", {})
        if "factory" in self.settings:
            options = {**options, **accepted(function, replicate=replicate)}
            made = f = function(self.rng(replicate, "problem"), **options)
        else:
            made, f = function, lambda x: function(x, **options)
        inputs = self.settings.get("inputs", self.settings.get("bounds"))
        if inputs is None and (inputs := getattr(made, "bounds", None)) is None:
            raise InputError(
                "The problem has no bounds. Add them, as in bounds = [[0, 1], [-5, 5]]."
            )
        whole = "builtin" not in self.settings or not self.settings.keys() & {"bounds", "inputs"}
        optimum = getattr(made, "maximum" if self.maximize else "minimum", None) if whole else None
        return Objective(
            f,
            Space(inputs, self.settings.get("constraints", ())),
            truth=getattr(made, "truth", None),
            optimum=None if optimum is None or "constraints" in self.settings else float(optimum),
            maximize=self.maximize,
            noise=self.settings.get("noise", False),
            response=self.settings.get("response", "y"),
        )

    def _simulator(self) -> Objective:
        from bayesego.campaign.spec import load_spec  # late: other workers need no pandas
        from bayesego.study.simulator import simulator_digest

        path = self.folder / self.settings["simulator"]
        spec = load_spec(path)
        response = self._response(spec)
        if spec.simulator is None or response is None:
            raise InputError(f"A study needs a [simulator] and {self._NEEDS}. Change {path}.")
        if simulator_digest(path) != self.files_digest:
            raise InputError(f"{path} was edited while the study ran. Run the study again.")
        return Objective(
            spec.simulator,
            Space(spec.inputs, spec.options.get("constraints", ())),
            maximize=self.maximize,
            noise=self.settings.get("noise", False),
            response=response,
            limits=spec.options.get("limits") or {},
        )

    def _response(self, spec: Any) -> str | None:
        return None if spec.options.keys() & {"goal", "candidates"} else spec.options["response"]

    def _callable(self) -> Any:
        return self.code.load() if self.code else problems.get(self.settings["builtin"])
