"""The default surrogate, which combines other surrogates to suit the runs."""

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

_LEAST_SITES = 80  # boxes need this many sites, so that enough can be held out to weigh them
# On a plateau, a kernel whose weight can vanish explains each tied run to the last digit. The model
# would then use its discontinuities to enclose tied runs rather than to find real edges.
_PLATEAU_PRIORS = {"rough": {"weight": ["loguniform", 0.05, 3.0]}}


class _Choice(NamedTuple):
    """What `Auto` chose. A fit keeps each field in its samples, as `choice.<name>`."""

    hurdle: bool
    plateau: bool
    boxes: bool
    n_searched: int  # the number of runs at the last search for boxes, or 0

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
    """The posterior of `Auto`. It delegates to `inner`, the posterior of the surrogate `choice`."""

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
        """Summarise what the fit found, and name the model if it is more than an adaptive GP."""
        found, fit = description.describe(self.inner), self.inner
        if not isinstance(fit, HurdlePosterior | StackPosterior):
            return found
        return f"{found} The model is {_in_words(fit)}."


@dataclass(frozen=True, kw_only=True)
class Auto(AdaptiveSettings, kind="auto"):
    """The default surrogate: a fully Bayesian Gaussian process that adapts to the response.

    It fits an `AdaptiveGP`, which samples its kernel structure (smooth or rough, with or without
    discontinuities and ridges) together with the hyperparameters. It adds a `Hurdle` model if many
    runs tie at a floor or ceiling, and a `SumOfBoxes` if the response has many discontinuities. The
    posterior's `choice` attribute is the surrogate that was chosen.

    Args:
        noise: Whether repeating a run gives a different value. Strong noise is detected even if
            this is False.
        heteroscedastic: Whether a noisy fit learns how the noise variance depends on the inputs,
            and checks known errors against the scatter of the runs.
        effort: The sampling budget: "quick", "standard" or "thorough". The default is "standard",
            or "quick" for a warm start and for the iterations of a campaign.
        n_draws: The number of draws kept for each of the `n_chains`. The defaults of this, `n_burn`
            and `thin` shrink as the number of runs grows, and after a warm start.
        n_burn: The sweeps that each chain makes between finding a mode and its first draw.
        thin: The number of sweeps per kept draw.
        n_chains: The number of pooled chains, which run on separate threads. Each pools the draws
            of several independently initialised chains.
        without: The names of kernel parts to leave out. It may also name "floor" or "boxes", to
            skip the search for those, and "low_tail", to allow only a mild warp of low values.
        priors: Changes to the priors that `prior_table` shows, by part and parameter, such as
            `{"steps": {"chance": 0.5}, "smooth": {"length": ["lognormal", 0.2, 0.5]}}`.

    Examples:
        >>> import bayesego as be
        >>> X = be.designs.random_lhd(40, 2, rng=0)
        >>> y = X[:, 1] + 2.0 * (X[:, 0] > 0.6)
        >>> posterior = be.Auto().fit(X, y, rng=0)
        >>> posterior.mean([[0.3, 0.5], [0.9, 0.5]]).round(1)
        array([0.5, 2.5])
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
        # Use a fixed seed, so that the choice of model depends only on the runs.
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
