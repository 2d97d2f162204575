"""The default surrogate, which chooses a composition of other surrogates to suit the runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from bayesego._types import Array
from bayesego.surrogates import description
from bayesego.surrogates.adaptive.prior import LOW_TAIL, OPTIONAL
from bayesego.surrogates.adaptive.settings import AdaptiveSettings
from bayesego.surrogates.adaptive.surrogate import AdaptiveGP
from bayesego.surrogates.base import Posterior, Surrogate
from bayesego.surrogates.boxes.surrogate import SumOfBoxes
from bayesego.surrogates.compose.floors import find_levels, has_plateau, split
from bayesego.surrogates.compose.hurdle import Hurdle, HurdlePosterior
from bayesego.surrogates.compose.stack import Stack, is_recent
from bayesego.surrogates.compose.stacked import StackPosterior
from bayesego.surrogates.compose.wrapper import WrappedPosterior
from bayesego.surrogates.data import Data
from bayesego.surrogates.noise import Noise

_LEAST_SITES = 80  # for boxes; fewer leave too few to hold out
# On a plateau, a surface that may vanish explains each tied run to the last digit. Steps would
# then be spent on fencing in ties, and not on finding edges.
_PLATEAU_PRIORS = {"rough": {"weight": ["loguniform", 0.05, 3.0]}}


class _Choice(NamedTuple):
    """What `Auto` chose. A fit keeps each field in its samples, as `choice.<name>`."""

    hurdle: bool
    plateau: bool
    boxes: bool
    n_searched: int  # the runs in which boxes were last looked for, or 0

    def to_samples(self) -> dict[str, Array]:
        return {f"choice.{name}": np.array(value) for name, value in self._asdict().items()}

    @classmethod
    def from_samples(cls, samples: Mapping[str, Array]) -> "_Choice":
        return cls(*(samples[f"choice.{name}"].item() for name in cls._fields))

    def with_priors(self, auto: AdaptiveSettings) -> AdaptiveSettings:
        return auto.replace(priors=_PLATEAU_PRIORS | dict(auto.priors)) if self.plateau else auto

    def composed(self, auto: AdaptiveSettings) -> Surrogate:
        auto = self.with_priors(auto)
        model: Surrogate = auto.recast(AdaptiveGP)
        if self.boxes:
            model = Stack(members=(model, auto.recast(SumOfBoxes)))
        if not self.hurdle:
            return model
        hurdle = Hurdle(surrogate=model)
        effort = "standard" if auto.effort == "thorough" else "quick"
        return hurdle.replace(classifier=hurdle.classifier.replace(effort=effort))


class AutoPosterior(WrappedPosterior):
    """It answers as `inner`, the posterior of `choice`."""

    surrogate: "Auto"

    @cached_property
    def choice(self) -> Surrogate:
        """The surrogate that `Auto` chose, which can also be fitted by itself."""
        return _Choice.from_samples(self.samples).composed(self.surrogate)

    @cached_property
    def inner(self) -> Posterior:
        return self.choice.posterior_of(self.data, self.samples, self.seed)

    def state(self) -> dict[str, Array]:
        choice = _Choice.from_samples(self.samples)
        return self.inner.state() | (choice.to_samples() if choice.n_searched else {})

    def describe(self) -> str:
        """What the fit found, and the model if that is more than an adaptive GP."""
        found, fit = description.describe(self.inner), self.inner
        if not isinstance(fit, HurdlePosterior | StackPosterior):
            return found
        return f"{found} The model is {_in_words(fit)}."


@dataclass(frozen=True, kw_only=True)
class Auto(AdaptiveSettings, kind="auto"):
    """An adaptive GP, with a hurdle model and a sum of boxes where the runs call for them.

    A posterior's `choice` is the surrogate that was chosen.

    Args:
        noise: Whether repeating a run gives another value. Clear noise is found without it.
        heteroscedastic: Whether a noisy fit learns how the noise varies, and checks known errors.
        effort: The sampling budget: "quick", "standard" or "thorough". By default a fit is
            standard, and a campaign's step or a warm start is quick.
        n_draws: Draws kept per chain. Like `n_burn` and `thin`, it shrinks by default as the runs
            grow in number, and after a warm start.
        n_burn: Sweeps of each start between the search for a mode and its first draw.
        thin: Sweeps per kept draw.
        n_chains: Chains, which run on threads.
        without: Names of parts to leave out; "floor" or "boxes" not to look for those; and
            "low_tail" to keep the warp for low values mild.
        priors: Changes to what `prior_table` shows, by part and parameter, such as
            `{"steps": {"chance": 0.5}, "smooth": {"length": ["lognormal", 0.2, 0.5]}}`.
    """

    posterior_class: ClassVar[type[Posterior]] = AutoPosterior
    optional: ClassVar[tuple[str, ...]] = (*OPTIONAL, "floor", "boxes")

    def simplified(self) -> "Auto":
        without = (*self.without, "floor", "boxes", LOW_TAIL)
        return self.replace(heteroscedastic=False, without=without)

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        choice = self._choose(data, state or {})
        return choice.composed(self).sample(data, rng, state) | choice.to_samples()

    def _choose(self, data: Data, state: Mapping[str, Array]) -> _Choice:
        choice, rest, n = _Choice(False, False, False, 0), data, len(data.y)
        if "floor" not in self.without:
            sides, rest = split(data, find_levels(data))
            choice = choice._replace(
                hurdle=bool(sides), plateau=not self.noise and has_plateau(rest)
            )
        if "boxes" in self.without or not np.ptp(rest.y):
            return choice
        if len(Noise.of(rest).sites.first) < _LEAST_SITES:
            return choice
        if is_recent(state.get("choice.n_searched", 0), n):
            last = _Choice.from_samples(state)
            return choice._replace(boxes=last.boxes, n_searched=last.n_searched)
        # A fixed stream, so that the runs alone decide which model is fitted.
        stream = np.random.default_rng(0)
        boxes = choice.with_priors(self).recast(SumOfBoxes).is_promising(rest, stream)
        return choice._replace(boxes=boxes, n_searched=n)


def _in_words(fit: Posterior) -> str:
    if isinstance(fit, HurdlePosterior):
        return f"a hurdle model over {_in_words(fit.inner)}"
    if isinstance(fit, StackPosterior):
        plain, boxed = fit.weights
        return f"a stack of an adaptive GP ({plain:.0%}) and a sum of boxes ({boxed:.0%})"
    return "an adaptive GP"
