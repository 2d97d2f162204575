"""Stacking: a mixture of surrogates, weighted by their predictions of held-out runs.

The marginal likelihood alone would be a poor guide. It rewards extra digits of precision far from
any discontinuity, which a model can gain by enclosing tied runs. The weights therefore minimise the
CRPS instead (Yao, Vehtari, Simpson and Gelman 2018).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, ClassVar, Protocol, runtime_checkable

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.sampling.thinning import thinned
from bayesego.surrogates.base import Posterior, Surrogate
from bayesego.surrogates.compose.mixture import mix
from bayesego.surrogates.compose.stacked import Members, StackPosterior, with_last
from bayesego.surrogates.crps import crps
from bayesego.surrogates.data import Data
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.prefixes import prefixed, with_prefix
from bayesego.surrogates.replicates import site_of_each

MOST_GROWTH = 1.25  # a warm start keeps an earlier choice until the runs have grown by this factor
_MOST_MEMBERS, _QUARTERS = 8, 4
_HELD_OUT, _LEAST_SITES = 0.2, 10
_FEW = 60  # fewer held-out sites than this may miss every discontinuity
_MOST_TRAINED = 800  # the most training sites, for members whose chains would use only 1,000 anyway
_MOST_SCORED, _SCORED_DRAWS, _TRIAL_DRAWS = 1000, 32, 8


@runtime_checkable
class Resumes(Protocol):
    """A posterior whose draws come from many chains, all of which can be resumed."""

    def starts(self) -> dict[str, Array]:
        """A warm start that resumes every chain, for a fit to these runs followed by new ones."""

    def log_evidence(self) -> float:
        """The approximate log mass of the best chain's mode, up to a shared constant."""


def _of_all(trait: str, join: Any = all) -> Any:
    return property(lambda stack: join(getattr(member, trait) for member in stack.members))


@dataclass(frozen=True, kw_only=True)
class Stack(Members, kind="stack"):
    """A mixture of surrogates, weighted by how well they predict held-out runs (stacking).

    A fifth of the distinct runs are held out to choose the weights, which are multiples of 1/4.
    Each member that gets a weight is then fitted to all the runs.

    Args:
        members: From 2 to 8 surrogates. The first keeps all the weight unless a mixture beats it by
            half a standard error. With fewer than 10 distinct runs, the weights are equal.
        noise: Whether repeating a run gives a different value. It is passed to every member.

    Examples:
        >>> import bayesego as be
        >>> X = be.designs.random_lhd(30, 1, rng=0)
        >>> stack = be.Stack(members=[be.BART(effort="quick"), be.Kriging()])
        >>> stack.fit(X, X[:, 0] ** 2, rng=0).weights
        array([0., 1.])
    """

    posterior_class: ClassVar[type[Posterior]] = StackPosterior
    max_rows = _of_all("max_rows", min)
    takes_error = _of_all("takes_error")
    takes_gradients = _of_all("takes_gradients")
    local_refinement = _of_all("local_refinement")

    def __post_init__(self) -> None:
        members = self.members if isinstance(self.members, list | tuple) else ()
        are_models = all(isinstance(member, Surrogate) for member in members)
        if not (are_models and 2 <= len(members) <= _MOST_MEMBERS):
            raise InputError(
                f"members must be a list of 2 to {_MOST_MEMBERS} surrogates, such as "
                f"[be.GP(), be.BART()], not {self.members!r}."
            )
        members = tuple(m.replace(noise=True) if self.noise else m for m in members)
        object.__setattr__(self, "members", members)
        object.__setattr__(self, "noise", all(member.noise for member in members))

    def check(self, data: Data) -> None:
        for member in self.members:
            member.check(data)

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        n, state, count = len(data.y), state or {}, len(self.members)
        if warm := len(state.get("weights", ())) == count and is_recent(state["n_weighed"], n):
            weights, held, n = state["weights"], np.empty(0, int), int(state["n_weighed"])
            states = [with_prefix(state, f"{k}.") for k in range(count)]
        else:
            weights, held, states = self._weigh(data, rng)
        samples = {"weights": weights, "held_out": held, "n_weighed": np.array(n)}
        ordered = data.subset(with_last(len(data.y), held))
        for k in np.flatnonzero(weights):
            member = self.members[k]
            if not warm and (n_draws := _n_draws(member, data)):
                member = member.replace(n_draws=max(round(n_draws * weights[k]), 1))
            samples |= prefixed(member.sample(ordered, rng, states[k] or None), f"{k}.")
        return samples

    def _weigh(
        self, data: Data, rng: np.random.Generator
    ) -> tuple[Array, Array, list[dict[str, Array]]]:
        """Return the weights, the held-out rows, and each member's warm start without them."""
        site, count = site_of_each(data.U), len(self.members)
        if (n_sites := site.max() + 1) < _LEAST_SITES:
            return np.full(count, 1 / count), np.empty(0, int), [{}] * count
        all_resume = all(issubclass(member.posterior_class, Resumes) for member in self.members)
        n_held = max(int(_HELD_OUT * n_sites), n_sites - _MOST_TRAINED if all_resume else 0)
        held = np.random.default_rng(0).permutation(n_sites)[:n_held]  # the same for every seed
        train, test = (np.flatnonzero(np.isin(site, held, invert=k)) for k in (True, False))
        trials = [_trial(member, data, train, rng) for member in self.members]
        scored = thinned(test, _MOST_SCORED)
        forecasts = [
            fit.thinned(_SCORED_DRAWS).predict_unit(data.U[scored], True) for fit in trials
        ]
        weights = best_weights(forecasts, data.y[scored])
        if n_held < _FEW and all_resume:
            best = np.argmax([fit.log_evidence() for fit in trials if isinstance(fit, Resumes)])
            if best and weights[best] < 0.5:  # so few held-out runs cannot overrule the evidence
                weights *= 0.5 / (1 - weights[best])
                weights[best] = 0.5
        states = [fit.starts() if isinstance(fit, Resumes) else {} for fit in trials]
        return weights, test, states


def is_recent(n_then: Array | int, n_now: int) -> bool:
    """Whether a choice that was made with `n_then` runs is still valid with `n_now`."""
    return bool(n_then <= n_now < MOST_GROWTH * n_then)


def best_weights(forecasts: Sequence[Predictive], y: Array) -> Array:
    """Choose the weights. A mixture must beat the first member by half a standard error."""
    size, scores = max(len(forecast.loc) for forecast in forecasts), []
    even = [each.take(np.arange(size) * len(each.loc) // size) for each in forecasts]
    choices = list(combinations_with_replacement(range(len(even)), _QUARTERS))
    for choice in choices:
        # Take the square root, or the few runs beside a discontinuity would outweigh all the
        # others.
        scores.append(np.sqrt(np.maximum(crps(mix([even[k] for k in choice]), y), 0.0)))
    changes = np.array(scores) - scores[0]
    means, errors = changes.mean(axis=1), changes.std(axis=1) / np.sqrt(len(y))
    best = choices[np.argmin(np.where(means + errors / 2 <= 0, means, np.inf))]
    return np.bincount(best, minlength=len(even)) / _QUARTERS


def _n_draws(member: Surrogate, data: Data) -> int | None:
    """The number of draws per chain without a warm start, or None if it cannot be set."""
    return member.chain_lengths(data).get("n_draws") if member.has_setting("n_draws") else None


def _trial(member: Surrogate, data: Data, train: Array, rng: np.random.Generator) -> Posterior:
    """Fit a member to the training rows. Resumable chains get a full burn-in but few draws."""
    if issubclass(member.posterior_class, Resumes):
        lengths = member.chain_lengths(data)
        member = member.replace(**lengths | {"n_draws": min(lengths["n_draws"] or 1, _TRIAL_DRAWS)})
    return member.fit_data(data.subset(train), rng)
