"""The settings that the adaptive GP, the sum of boxes and `Auto` share."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self, TypeVar

from bayesego._settings import Count, Whole, check_fields
from bayesego.errors import MAX_INPUTS, check_count, unknown
from bayesego.surrogates.adaptive.prior import (
    LOW_TAIL,
    OPTIONAL,
    PriorTable,
    changed_parts,
    check_changes,
)
from bayesego.surrogates.adaptive.schedule import Schedule, cold_schedule, warm_schedule
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.data import Data
from bayesego.surrogates.effort import Effort, effort_of
from bayesego.surrogates.noise import Noise

_FEW_DRAWS = 4
_LENGTHS = ("n_burn", "n_draws", "thin")

_Model = TypeVar("_Model", bound="AdaptiveSettings")


@dataclass(frozen=True, kw_only=True)
class AdaptiveSettings(Surrogate):
    """The shared settings, which the docstring of `Auto` describes."""

    heteroscedastic: bool = True
    effort: Effort | None = None
    n_draws: Count | None = None
    n_burn: Whole | None = None
    thin: Count | None = None
    n_chains: Count = 1
    without: tuple[str, ...] = ()
    priors: Mapping[str, Mapping[str, Any]] = field(default_factory=dict, hash=False)

    takes_error: ClassVar[bool] = True
    takes_gradients: ClassVar[bool] = True
    local_refinement: ClassVar[bool] = True
    optional: ClassVar[tuple[str, ...]] = OPTIONAL  # what `without` may name
    never: ClassVar[tuple[str, ...]] = ()  # the parts that this kind of model always lacks

    def __post_init__(self) -> None:
        check_fields(self)
        parts = self.without if isinstance(self.without, list | tuple | set) else [self.without]
        for part in parts:
            if part not in self.optional:
                raise unknown("part to leave out", part, self.optional)
        object.__setattr__(self, "without", tuple(sorted(set(parts))))
        object.__setattr__(self, "priors", check_changes(self.priors, self.without))

    def for_constraint(self) -> Self:
        """Either tail may be long, and a few draws are enough to tell the side of a limit."""
        n_draws = self.n_draws or (_FEW_DRAWS if self.effort == "quick" else None)
        return self.replace(without=tuple({*self.without} - {LOW_TAIL}), n_draws=n_draws)

    def prior_table(self, n_inputs: int) -> PriorTable:
        """Tabulate the prior: each part's probability, and its parameters' priors if it is present.

        Args:
            n_inputs: The number of inputs. The default length scales grow with it.

        Returns:
            A dict of dicts that prints as a table. `table[part][parameter]` is a probability, or
            a distribution whose `ppf` gives quantiles.

        Examples:
            >>> import bayesego as be
            >>> be.Auto().prior_table(n_inputs=3)["steps"]["chance"]
            0.12
        """
        dim = check_count("n_inputs", n_inputs, 1, MAX_INPUTS)
        without = {*self.without, *self.never} & set(OPTIONAL)
        return PriorTable.of(changed_parts(dim, self.noise, without, self.priors))

    def settings(self) -> dict[str, Any]:
        """The settings as JSON values, with `priors` and `heteroscedastic` only if changed."""
        # A study identifies its stored results by this record, so defaults added later are omitted.
        usual = {"priors": {}, "heteroscedastic": True}
        return {k: v for k, v in super().settings().items() if k not in usual or v != usual[k]}

    def recast(self, kind: type[_Model]) -> _Model:
        """Build another kind of model with whichever of these settings apply to it."""
        settings = {own.name: getattr(self, own.name) for own in fields(AdaptiveSettings)}
        settings["without"] = tuple(set(self.without) & set(kind.optional))
        return kind(**settings)

    def chain_lengths(self, data: Data) -> dict[str, int | None]:
        plan = self._schedule(len(Noise.of(data).sites.first), warm=False)
        return {name: getattr(plan, name) for name in _LENGTHS}

    def _schedule(self, n: int, warm: bool) -> Schedule:
        effort = effort_of(self, warm)
        plan = warm_schedule(n, effort) if warm else cold_schedule(n, effort, self.n_chains)
        given: dict[str, Any] = {k: int(v) for k in _LENGTHS if (v := getattr(self, k)) is not None}
        return plan._replace(**given)
