"""What is known at one moment: a plan's observations, their models, and the goal's notebooks."""

import copy
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

from bayesego._types import Array
from bayesego.campaign.models.fits import Models
from bayesego.campaign.observations.penalties import PenaltyRule
from bayesego.campaign.observations.runs import Observations
from bayesego.campaign.run import Run
from bayesego.campaign.warm_starts import unpack_state


class Evidence:
    def __init__(
        self, plan: Any, runs: list[Run], warm_starts: Mapping[str, bytes], revision: int = 0
    ) -> None:
        self.plan, self._warm_starts = plan, warm_starts
        self.revision = revision  # the length of the history
        self.notebooks: dict[str, dict[str, Array]] = {}  # what a goal hands to its next step
        goal, settings = plan.goal, plan.settings
        rule = PenaltyRule(
            optimises=goal.has_best or len(plan.responses) > 1,
            small_codes=goal.learns_from_crashes,
            sets_aside=partial(goal.sets_aside, plan),
        )
        self.observations = Observations(
            plan.open_space,
            runs,
            signs=plan.signs,
            limits=plan.limits,
            errors=plan.errors,
            noise=bool(settings.noise or (settings.surrogate or vars(plan.surrogate)).get("noise")),
            n_init=plan.n_init,
            penalty_rule=None if getattr(settings, "keep_penalties", False) else rule,
        )
        refusal = None if goal.takes_gradients else f"Gradients do not serve the goal {goal.kind}."
        self.models = Models(
            self.observations,
            lambda: plan.surrogate,
            settings.seed,
            warm_starts,
            simplify=getattr(settings, "step_model", "") != "full",
            log_if_decades=goal.seeks_extremum,
            no_gradients=refusal,
            sources=goal.sources(),
            derived=lambda _, sign: goal.posterior(self, sign, False),
        )

    def recall(self, key: str) -> dict[str, Array]:
        """One of the `notebooks`, as the last step left it."""
        if key not in self.notebooks and key in self._warm_starts:
            self.notebooks[key] = unpack_state(self._warm_starts[key])
        return self.notebooks.get(key, {})

    @cached_property
    def summary(self) -> Any:
        return self.plan.goal.summarise(self)

    def given(self, values: Mapping[str, Any]) -> Any:
        """The same runs and fits, for a next run with some inputs held."""
        if not values:
            return self
        other = copy.copy(self)
        other.models = self.models.holding(values)
        other.observations = other.models.observations
        return other

    # TEMPORARY, until the goals name the layer that they read.

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in ("models", "observations"):
            raise AttributeError(name)
        is_fitted = hasattr(Models, name) or name in vars(self.models)
        return getattr(self.models if is_fitted else self.observations, name)

    def __setattr__(self, name: str, value: Any) -> None:
        object.__setattr__(self.models if name == "fits" else self, name, value)

    def step_fit(self, *arguments: Any) -> Any:
        return self.models.surface(*arguments)

    def fit_at(self, surrogate: Any, U: Any, y: Any, error: Any, rng: Any) -> Any:
        self.models.careful_fits.pop("", None)
        found = self.models.surface("", surrogate, U, y, error, rng)
        return self.models.careful_fits.pop("", found)
