"""Any surrogate, for runs of which some are censored, so that only a bound on them is known.

The wrapper uses multiple imputation. `imputation` draws several sets of plausible values for the
censored runs, the inner surrogate is fitted to each completed set, and the posterior pools those
fits. It is therefore uncertain at a censored run, but it keeps to the right side of the bound.
"""

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.surrogates import inference_data
from bayesego.surrogates.abilities import Extends, RunLikelihood
from bayesego.surrogates.base import Posterior, Surrogate
from bayesego.surrogates.compose.bounded import Bounded
from bayesego.surrogates.compose.stacked import StackPosterior
from bayesego.surrogates.compose.transformed import transforms_in
from bayesego.surrogates.compose.wrapper import WrappedPosterior, Wrapper
from bayesego.surrogates.data import Data
from bayesego.surrogates.effort import hurried
from bayesego.surrogates.gaussian.leaves import share_cache
from bayesego.surrogates.prefixes import prefixed, with_prefix
from bayesego.surrogates.replicates import site_of_each

_IMPUTATIONS = {"quick": 4, "standard": 16, "thorough": 64}
_MOST_ROWS = 16_000  # in all the completed sets together, unless that leaves under four sets
_FITS_PER_CHAIN = 4  # a cold fit, and then warm starts that continue it
_IMPUTED, _TOBIT = "imputed", "tobit."  # keys of `samples`


class _Pooled(StackPosterior):
    """The fits to the completed sets of runs, with equal weights."""

    @property
    def weights(self) -> Array:
        return np.full(len(self.fits), 1 / len(self.fits))

    @property
    def _order(self) -> Array:
        return np.arange(len(self.data.y))

    @cached_property
    def fits(self) -> dict[int, Posterior]:
        model, sets = self.surrogate, _completed(self.data, self.samples[_IMPUTED])
        each = [
            model.posterior_of(runs, with_prefix(self.samples, f"{k}."), self.seed)
            for k, runs in enumerate(sets)
        ]
        # Together they keep about twice the draws of one fit, so that prediction stays quick.
        n_draws = -(-2 * each[0].n_draws // len(each))
        return {k: share_cache(fit, len(each)).thinned(n_draws) for k, fit in enumerate(each)}

    def state(self) -> dict[str, Array]:
        return self._leader.state()

    def describe(self) -> str:
        return self._leader.describe()


class CensoredPosterior(WrappedPosterior):
    """`data.y` holds the bounds of the censored runs, and `inner` is fitted to imputed values."""

    surrogate: "Censored"

    lacks = (Extends, RunLikelihood)

    @cached_property
    def inner(self) -> Posterior:
        model, imputed = self.surrogate.surrogate, self.samples[_IMPUTED]
        if len(imputed) > 1:
            return _Pooled(model, self.data, self.samples, self.seed)
        (runs,) = _completed(self.data, imputed)
        return model.posterior_of(runs, with_prefix(self.samples, "0."), self.seed)

    def state(self) -> dict[str, Array]:
        return self.inner.state() | prefixed(with_prefix(self.samples, _TOBIT), _TOBIT)

    def to_arviz(self) -> Any:
        """As for any fit, but a censored run's likelihood is the probability of its interval.

        Its entry in `observed_data` is NaN. `constant_data` holds its `bound`, and its side as
        `censored`.
        """
        found, sides, y = super().to_arviz(), np.array(self.surrogate.sides), self.data.y
        found["observed_data"]["y"] = "run", np.where(sides, np.nan, y)
        found["constant_data"]["bound"] = "run", np.where(sides, y, np.nan)
        found["constant_data"]["censored"] = "run", sides
        each_run = self.leave_one_out() or inference_data._without_each_run(self)
        if each_run.scale is not None:
            tails = np.where(sides > 0, each_run.negated().draw_cdf(-y), each_run.draw_cdf(y))
            logs = found["log_likelihood"]["y"].values
            tails = np.resize(tails, (logs.size // len(y), len(y)))  # a single estimate is repeated
            own = np.log(np.maximum(tails, np.finfo(float).tiny))
            own = inference_data._without_ties(own, np.random.default_rng(self.seed))
            found["log_likelihood"]["y"].values = np.where(sides, own.reshape(logs.shape), logs)
        return found


@dataclasses.dataclass(frozen=True, kw_only=True)
class Censored(Wrapper, kind="censored"):
    """A surrogate that uses some of its runs only as bounds.

    Args:
        surrogate: The model of the response.
        sides: For each run, 1 if the true response is above y, -1 if it is below, and else 0.
        pooled: False makes a single fit, to one set of imputed values. That is quick enough
            for a campaign's iteration, but it understates the uncertainty near the censored runs.
    """

    sides: tuple[int, ...] = dataclasses.field(repr=False)
    pooled: bool = True

    posterior_class: ClassVar[type[Posterior]] = CensoredPosterior

    def __post_init__(self) -> None:
        object.__setattr__(self, "sides", tuple(map(int, self.sides)))
        super().__post_init__()

    def around(self, core: Surrogate) -> Surrogate:
        """Without the censoring, which belongs to the runs."""
        return self.surrogate.around(core)

    def check(self, data: Data) -> None:
        if len(data.y) != len(self.sides):
            raise InputError(
                "This surrogate belongs to a fit with censored results. Use emulate or "
                "Emulator.update for other runs."
            )
        super().check(data)

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        from bayesego.surrogates.censoring.imputation import Intervals, impute  # it loads Numba

        n = self._n_imputations(len(data.y))
        runs = Intervals(dataclasses.replace(data, slopes=None), *self._ends(data.y))
        must_log = bool(transforms_in(self.surrogate) - {"auto"})
        imputed, tobit = impute(runs, n, must_log, rng, with_prefix(state or {}, _TOBIT))
        if not self.noise:
            imputed = imputed[:, self._most_informative_replicates(data)]
        samples = {_IMPUTED: imputed} | prefixed(tobit, _TOBIT)
        given = {key: v for key, v in (state or {}).items() if not key.startswith(_TOBIT)}
        model, start = hurried(self.surrogate) if self.pooled else self.surrogate, given
        for k, completed in enumerate(_completed(data, imputed)):
            own = model.sample(completed, rng, start or None)
            samples |= prefixed(own, f"{k}.")
            goes_on = self.pooled and (k + 1) % _FITS_PER_CHAIN
            start = model.posterior_of(completed, own, 0).state() if goes_on else given
        return samples

    def _n_imputations(self, n_runs: int) -> int | None:
        if not self.pooled:  # typical values would hide the noise of the censored runs
            return 1 if self.noise else None
        wanted = _IMPUTATIONS[getattr(self, "effort", None) or "standard"]
        return min(wanted, max(_MOST_ROWS // n_runs, _IMPUTATIONS["quick"]))

    def _ends(self, y: Array) -> tuple[Array, Array]:
        """The interval that holds each response, within any known range."""
        sides, least, most = np.array(self.sides), -np.inf, np.inf
        for layer in self.layers():
            least, most = layer.limits if isinstance(layer, Bounded) else (least, most)
        if transforms_in(self.surrogate) - {"auto"}:  # the response keeps its sign
            least, most = (max(least, 0.0), most) if y.min() >= 0 else (least, min(most, 0.0))
        low, high = np.where(sides < 0, least, y), np.where(sides > 0, most, y)
        return np.minimum(low, y), np.maximum(high, y)

    def _most_informative_replicates(self, data: Data) -> Array:
        """The run whose value each run takes, since replicates without noise must agree.

        A censored run follows an exact run with the same inputs, or else the tightest bound there.
        """
        sides, site = np.array(self.sides), site_of_each(data.U)
        order = np.lexsort([-sides * data.y, sides != 0])
        leaders = order[np.unique(site[order], return_index=True)[1]]
        return np.where(sides, leaders[site], np.arange(len(sides)))


def sides_of(posterior: Posterior) -> Array | None:
    """The side on which each run of a fit is censored, or None if all the runs are exact."""
    model = posterior.surrogate
    return np.array(model.sides) if isinstance(model, Censored) else None


def _completed(data: Data, imputed: Array) -> list[Data]:
    """All the sets share one range of responses, so that any warps of their fits are alike."""
    extent = float(imputed.min()), float(imputed.max())
    return [dataclasses.replace(data, y=y, extent=extent) for y in imputed]
