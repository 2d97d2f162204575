"""The interface of a goal, which chooses the next run and summarises the runs so far."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from bayesego._types import Array
from bayesego.campaign.goals.pictures import Picture
from bayesego.campaign.models.evidence import Evidence
from bayesego.campaign.models.fits import Models
from bayesego.campaign.run import Run
from bayesego.campaign.settings.plan import Plan
from bayesego.campaign.strategies.iteration import Choice, Iteration
from bayesego.errors import InputError
from bayesego.space import Point, Real, Space
from bayesego.surrogates.base import Posterior

# The probability of the credible intervals that are reported.
LEVEL = 0.9


@dataclasses.dataclass(frozen=True)
class Summary:
    """The result of a campaign.

    Attributes:
        text: The result in words. Printing the summary shows this.
        rows: The rows of `table`, as dicts.
        values: The numbers in the result, by name.
    """

    text: str
    rows: list[dict[str, Any]] = dataclasses.field(default_factory=list, repr=False)
    values: dict[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def table(self) -> Any:
        """The rows as a DataFrame."""
        import pandas as pd

        return pd.DataFrame(self.rows)

    def __str__(self) -> str:
        return self.text


@dataclasses.dataclass(frozen=True)
class Goal(ABC):
    """The base class of goals. Fields must be JSON values from which the goal can be rebuilt."""

    # Code outside this package reads these traits, and never asks which goal it has.
    has_best: ClassVar[bool] = False  # `best` names a design
    has_regret: ClassVar[bool] = False  # that design is a run, so `regret_draws` applies
    ranks_runs: ClassVar[bool] = False  # a run with a better response is progress
    is_optimisation: ClassVar[bool] = False  # it seeks runs that are good and feasible
    seeks_extremum: ClassVar[bool] = False  # it only optimises an output that the runs return
    seeks_feasibility: ClassVar[bool] = False  # `choose` works even when no run is feasible
    calibrates: ClassVar[bool] = False  # it has `measurements`, and the options of `calibrate`
    takes_curves: ClassVar[bool] = False  # the response may be a curve
    takes_gradients: ClassVar[bool] = True  # it fits the outputs themselves, so can use gradients
    takes_censored: ClassVar[bool] = True  # its fits can use a result such as ">5000"
    needs_inputs: ClassVar[bool] = True  # if False, `own_inputs` supplies them
    names_directions: ClassVar[bool] = False  # it sets the directions, so `maximize` does not apply
    file_arguments: ClassVar[tuple[str, ...]] = ()  # the arguments that may name a file
    distributions_argument: ClassVar[str] = "distributions"

    @property
    def kind(self) -> str:
        """The goal's name in a spec or a file. For a user's own class, it includes the module."""
        cls = type(self)
        own = not cls.__module__.startswith("bayesego.")
        return f"{cls.__module__}:{cls.__qualname__}" if own else cls.__name__.lower()

    @property
    def names_responses(self) -> bool:
        """Whether the goal names its own outputs, so that `response` does not apply."""
        return False

    @abstractmethod
    def choose(self, iteration: Iteration) -> Choice:
        """Choose the next run."""

    @abstractmethod
    def summarise(self, evidence: Evidence) -> Summary:
        """Summarise the result so far."""

    def best(self, evidence: Evidence) -> Run | None:
        """The single best design, for goals that have one."""
        return None

    def regret_draws(self, iteration: Iteration) -> Array:
        """Return draws of how much the optimum improves on the best run, if `has_regret`."""
        raise NotImplementedError

    def check_has_regret(self) -> None:
        if not self.has_regret:
            raise InputError(
                f"The goal {self.kind} seeks no single best run, so within does not apply. Stop "
                "it by budget or max_time."
            )

    def picture(self, evidence: Evidence) -> Picture | None:
        """Return the data for a figure of the result, if it is more than a single best run."""
        return None

    def signs(self, response: str, maximize: bool) -> dict[str, int]:
        """The goal's responses, each with the sign that turns it into a quantity to minimise."""
        return {response: -1 if maximize and self.has_best else 1}

    def wanted_values(self) -> dict[str, float]:
        """The responses that should be as near as possible to a value, each with that value."""
        return {}

    def loss(self, response: str, signed: Any) -> Any:
        """What is minimised, given values of a response that have been multiplied by its sign."""
        wanted = self.wanted_values().get(response)
        return signed if wanted is None else abs(signed - wanted)

    def sources(self) -> list[str]:
        """The outputs from which `derive` computes the response; empty if runs return it."""
        return []

    def derive(self, x: Point, outputs: Mapping[str, Any], space: Space) -> float:
        """A run's response, or NaN if the run has failed."""
        raise NotImplementedError

    def derivation(self) -> Any:
        """What `derive` depends on, if a change to it would make stored responses wrong."""
        return None

    def emulated(self, evidence: Evidence) -> list[str]:
        """The outputs of `Campaign.emulator()`."""
        return evidence.plan.responses[:1]

    def posterior(self, models: Models, sign: int, careful: bool) -> Posterior | None:
        """The posterior of the response times `sign`, if it is derived from other outputs."""
        return None

    def input_distributions(self) -> dict[str, Any]:
        """The distributions that the goal gives to inputs, in the form that files store."""
        return {}

    def as_built(self, space: Space) -> dict[str, Real]:
        """The range in a run of each input that scatters about its nominal value."""
        return {}

    def reliability_options(self) -> dict[str, Any]:
        """Any `tolerances` and `risk`, for the analyses of its emulator."""
        return {}

    def own_inputs(self) -> Any:
        """The inputs of a campaign that was given none."""
        return {}

    def initial_size(self, space: Space, has_limits: bool) -> int | None:
        """The default size of the initial design, if this goal needs a different one."""
        return None

    def initial_points(self, plan: Plan, n: int) -> Array | None:
        """Return `n` rows for the initial design, or None for a space-filling design."""
        return None

    def fill(self, iteration: Iteration) -> Array:
        """Choose the next point when no surrogate can be fitted yet."""
        return iteration.fill_space()

    def sets_aside(self, plan: Plan, output: str, side: int, least: float, y: Array) -> bool | None:
        """Whether the outliers from `least` upwards are penalties; None to use the default rule.

        Both `least` and `y` have been multiplied by `side`.
        """
        return None

    @property
    def learns_from_crashes(self) -> bool:
        return False

    @property
    def counts_crashes(self) -> bool:
        """Whether an analysis of the goal's emulator counts crashes as failures."""
        return True

    def why_no_gradients(self) -> str | None:
        return None if self.takes_gradients else f"The goal {self.kind} cannot use gradients."

    def why_stop(self, evidence: Evidence, summary: Callable[[], Summary]) -> str | None:
        """The reason to stop, if the goal is met. The first call of `summary` is costly."""
        return None

    def measured_points(self, curve: str) -> list[tuple[float, float]]:
        """The (position, value) of any measurements that a curve is compared with."""
        return []

    def bind(self, space: Space) -> "Goal":
        """Return the goal with its ranges interpreted for the kinds and scales of these inputs."""
        return self

    def complete(self, space: Space) -> Space:
        """Return the space with any inputs that the goal adds, such as environmental ones."""
        return space

    def check(self, plan: Plan) -> None:
        """Refuse options that the goal cannot honour."""
        if plan.settings.criterion != "ei":
            raise InputError(
                f"The acquisition function {plan.settings.criterion!r} is for a minimum or "
                f"maximum, and the goal {self.kind} has its own. Leave out criterion."
            )

    def to_record(self) -> dict[str, Any]:
        return {"kind": self.kind, **dataclasses.asdict(self)}


def describe_point(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{k} = {f'{v:.6g}' if isinstance(v, float) else v}" for k, v in point.items())


def no_result(evidence: Evidence) -> Summary:
    """Say why there is nothing to report."""
    if not evidence.observations.done:
        return Summary("No run has succeeded yet.")
    if not evidence.models.eligible.any():
        return Summary(
            "No run is feasible yet: none is within the bounds and the output constraints."
        )
    return Summary("Too few runs have finished to give a result.")


def rows_of(runs: list[Run], evidence: Evidence) -> list[dict[str, Any]]:
    """The id, inputs and outputs of some runs, named as in `Campaign.to_frame`."""
    from bayesego.campaign.observations.frames import runs_frame

    frame = runs_frame(runs, evidence.plan.space.names, evidence.plan.outputs, with_curves=False)
    return frame.drop(columns=frame.columns[[1, -1]]).to_dict("records")
