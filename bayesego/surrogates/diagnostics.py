"""Convergence diagnostics: whether another seed would change the predictions, and what to do."""

import dataclasses
import math
import warnings
from functools import cached_property
from typing import Any, Literal

import numpy as np

from bayesego.surrogates.abilities import Unconstrained
from bayesego.surrogates.advice import in_words, more_sampling
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.mixing import Row, mixing_rows, stats_of
from bayesego.surrogates.monte_carlo import independent_labels, seed_difference_of

# The largest estimated difference between seeds for each verdict, in posterior standard deviations.
GOOD, ROUGH = 0.15, 0.35
_LEAST_DRAWS = 4
_HIGH_R_HAT, _STUCK_R_HAT = 1.1, 2.0

Verdict = Literal["good", "rough", "poor", "unchecked"]
_IN_WORDS = {
    "good": "Another seed would give nearly the same predictions",
    "rough": "Another seed would give roughly the same predictions",
    "poor": "Another seed would give different predictions",
}
_ONE_CHAIN = " However, all the draws come from one chain, which may have missed other modes."


class ConvergenceWarning(UserWarning):
    """The Monte Carlo error is large: another seed would give noticeably different predictions."""


@dataclasses.dataclass(frozen=True, eq=False)
class Diagnosis:
    """The result of `diagnose`. Printing it gives the verdict, any warnings and the details.

    Attributes:
        verdict: "good" if `seed_difference` is at most 0.15, "rough" if it is at most 0.35, and
            "poor" if it is larger. Divergent NUTS transitions turn "good" into "rough". It is
            "unchecked" if the error cannot be estimated, as for a single plug-in estimate.
        seed_difference: The estimated root mean square difference between the predictive means of
            two seeds at new points, in posterior standard deviations. It is None if unchecked.
        warnings: Sentences that say what is wrong and which setting to change.
        remedy: A change of setting that would lower the Monte Carlo error, such as `{"effort":
            "thorough"}`.
    """

    _fit: Posterior = dataclasses.field(repr=False)
    verdict: Verdict = "unchecked"
    seed_difference: float | None = None
    warnings: tuple[str, ...] = ()
    remedy: dict[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def n_chains(self) -> int:
        """The number of chains."""
        return self._fit.n_chains

    @property
    def n_draws(self) -> int:
        """The number of draws in each chain."""
        return self._fit.n_draws // self.n_chains

    @cached_property
    def rows(self) -> tuple[Row, ...]:
        """The name, mean, sd, r_hat, ess_bulk and ess_tail of each quantity examined."""
        return tuple(mixing_rows(self._fit))

    @property
    def r_hat(self) -> float | None:
        """The largest R-hat in `rows`, or None.

        It is infinite if chains are stuck at different values.
        """
        return max((row["r_hat"] for row in self.rows), default=None)

    @property
    def ess(self) -> float | None:
        """The smallest bulk effective sample size in `rows`, or None."""
        return min((row["ess_bulk"] for row in self.rows), default=None)

    @property
    def summary(self) -> str:
        """The verdict and `seed_difference`, in words."""
        if self._fit.n_draws == 1:
            return "The fit is a single estimate, so it has no chains to check."
        if self.seed_difference is None:
            return "The Monte Carlo error of the fit cannot be estimated."
        size = f"about {self.seed_difference:.2f}" if self.seed_difference >= 0.01 else "under 0.01"
        return (
            f"{_IN_WORDS[_verdict(self.seed_difference)]}: they would differ by {size} posterior "
            "standard deviations."
        ) + _ONE_CHAIN * (self.verdict != "poor" and not independent_labels(self._fit).any())

    @property
    def details(self) -> str:
        """What R-hat shows, in words. The verdict does not depend on R-hat."""
        if not self.rows:
            return ""
        worst = max(self.rows, key=lambda row: row["r_hat"])
        text = f"The largest R-hat is {r_hat_in_words(worst['r_hat'])}, for {worst['name']}."
        if worst["r_hat"] <= _HIGH_R_HAT:
            return text
        if not (n_others := independent_labels(self._fit).max()):
            return f"{text} The two halves of the only chain differ, so it mixes slowly."
        return (
            f"{text} The chains stay in separate modes, so R-hat stays high however long they run. "
            f"The fit pools {n_others + 1} groups of chains, and the verdict judges the pooled "
            "predictions."
        )

    def to_record(self) -> dict[str, Any]:
        """The diagnosis as JSON values, in which an infinite R-hat is null."""
        names = ("verdict", "seed_difference", "warnings", "remedy", "n_chains", "n_draws", "ess")
        rows = [row | {"r_hat": _finite(row["r_hat"])} for row in self.rows]
        record = {name: getattr(self, name) for name in names}
        return record | {"r_hat": _finite(self.r_hat), "rows": rows}

    def __str__(self) -> str:
        return "\n".join(filter(None, [self.summary, *self.warnings, self.details]))


def diagnose(posterior: Any) -> Diagnosis:
    """Check the convergence of a fit, by the Monte Carlo error of its predictions at new points.

    Args:
        posterior: A posterior or an emulator. If there are several outputs or curves, the one with
            the largest error is reported.

    Returns:
        A `Diagnosis`, with the `verdict` ("good", "rough", "poor" or "unchecked"), the
        `seed_difference` behind it, a `remedy`, and `r_hat` and `ess`.

    Examples:
        >>> import bayesego as be
        >>> X = be.designs.random_lhd(20, 2, rng=0)
        >>> posterior = be.GP().fit(X, X[:, 0] ** 2 + X[:, 1], rng=0)
        >>> be.diagnose(posterior).verdict
        'good'
    """
    if isinstance(posterior, Posterior):
        return _diagnosed([posterior])
    found = {name: _diagnosed(block.fits) for name, block in posterior.fitted_blocks.items()}
    name = max(found, key=lambda name: found[name].seed_difference or 0.0)
    said = (
        f"For {n}: " * (len(found) > 1) + w for n in {name: 0} | found for w in found[n].warnings
    )
    return dataclasses.replace(found[name], warnings=tuple(said))


def warn_if_poor(posterior: Any) -> None:
    """Issue a `ConvergenceWarning`, attributed to the caller's caller, if the verdict is poor."""
    if (found := diagnose(posterior)).verdict == "poor":
        warnings.warn(f"{found.summary} {found.warnings[0]}", ConvergenceWarning, stacklevel=3)


def r_hat_in_words(r_hat: float) -> str:
    """Format R-hat. Its exact value means nothing once the chains do not overlap."""
    return f"{r_hat:.2f}" if r_hat < _STUCK_R_HAT else f"over {_STUCK_R_HAT:g}"


def _diagnosed(fits: list[Posterior]) -> Diagnosis:
    """Diagnose one output's fit, or the fits of a curve's basis weights, weighted by variance."""
    fits = list(map(_as_sampled, fits))
    if (fit := fits[0]).n_draws == 1 or not np.ptp(fit.data.y):
        return Diagnosis(fit)
    if fit.n_draws < _LEAST_DRAWS:
        remedy = more_sampling(fit, too_few_draws=True)
        few = f"{fit.n_draws} draws are too few to check. {in_words(remedy)}"
        return Diagnosis(fit, warnings=(few,), remedy=remedy)
    totals, scatters, variances = np.transpose([seed_difference_of(each) for each in fits])
    ranges = np.array([np.ptp(each.data.y) for each in fits])
    weights = variances * (ranges / ranges.max()) ** 2 + 1e-300
    worst = np.argmax(weights * totals**2)
    difference, fit = float(np.sqrt(np.average(totals**2, weights=weights))), fits[worst]
    if not math.isfinite(difference):
        return Diagnosis(fit)
    verdict, notes = _verdict(difference), _divergences(fit)
    remedy = more_sampling(fit, too_few_draws=scatters[worst] > max(GOOD, 0.7 * totals[worst]))
    if verdict == "poor":
        notes.insert(0, f"The Monte Carlo error is large. {in_words(remedy)}")
    verdict = "rough" if notes and verdict == "good" else verdict
    return Diagnosis(fit, verdict, difference, tuple(notes), remedy)


def _as_sampled(fit: Posterior) -> Posterior:
    shaped: Unconstrained[Posterior] | None = fit.ability(Unconstrained)
    return shaped.unconstrained() if shaped else fit


def _verdict(seed_difference: float) -> Verdict:
    return "good" if seed_difference <= GOOD else "rough" if seed_difference <= ROUGH else "poor"


def _finite(value: float | None) -> float | None:
    return None if value == math.inf else value


def _divergences(posterior: Posterior) -> list[str]:
    if not (count := int(np.sum(stats_of(posterior).get("diverging", 0)))):
        return []
    surrogate: Any = posterior.surrogate
    adjustable = surrogate.has_setting("target_accept") and surrogate.target_accept < 0.99
    remedy = in_words({"target_accept": 0.99}) if adjustable else "Narrow the priors."
    return [
        f"{count} of {posterior.n_draws} NUTS transitions diverged, so part of the posterior may "
        f"have been missed. {remedy}"
    ]
