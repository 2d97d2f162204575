"""Tempered sequential Monte Carlo, for a standard normal prior and any likelihood.

Del Moral, Doucet and Jasra (2006), J. R. Statist. Soc. B 68, 411-436. The likelihood is raised to a
power that grows in stages, each of which halves the effective sample size. After each stage the
particles are resampled and then moved by MCMC.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.sampling.mixtures import Mixture, fit_mixture, pooled

_MOST_STAGES = 80
_COMPONENTS = 8
_MOST_UNMOVED = 0.15  # moves continue until at most this fraction of the particles has not jumped


class Particles(NamedTuple):
    """Equally weighted draws. `log_evidence` is -inf if every particle had zero likelihood."""

    Z: Array
    log_likelihood: Array
    log_evidence: float


def temper(
    log_likelihood: Callable[[Array], Array],
    dim: int,
    n: int,
    rng: np.random.Generator,
    *,
    rounds: int = 6,
    last_rounds: int | None = None,
) -> Particles:
    """Sample from the prior times the likelihood. `log_likelihood` must be vectorised over rows.

    Each stage makes at most `rounds` pairs of moves, and the last stage `last_rounds`.
    """
    return anneal(
        lambda Z, _: np.stack([np.zeros(len(Z)), log_likelihood(Z)]),
        1,
        rng.standard_normal((n, dim)),
        rng,
        rounds,
        last_rounds or 2 * rounds,
    )


def anneal(
    ends: Callable[[Array, int], Array],
    n_legs: int,
    Z: Array,
    rng: np.random.Generator,
    rounds: int,
    last_rounds: int,
) -> Particles:
    """Temper along a path of likelihoods, from a flat one through `n_legs` legs to the target.

    `ends(Z, leg)` gives the log likelihoods at which a leg starts and ends, as two rows. `Z` holds
    draws of the prior. If the likelihoods are zero outside a region and `Z` lies within it, the
    evidence is that of the prior conditioned on the region.
    """
    n, log_evidence = len(Z), 0.0
    fitted: list[tuple[float, Mixture]] = []
    for leg in range(n_legs):

        def evaluate(Z: Array, leg: int = leg) -> Array:
            return np.nan_to_num(ends(Z, leg), nan=-np.inf, neginf=-np.inf)

        logs, power = evaluate(Z), 0.0
        if not np.isfinite(logs[1]).any():
            return Particles(Z, logs[1], -np.inf)
        for stage in range(1, _MOST_STAGES + 1):
            gains = logs[1] - logs[0]
            rise = 1 - power if stage == _MOST_STAGES else _next_increment(gains, 1 - power)
            power, has_arrived = power + rise, rise == 1 - power
            log_evidence += special.logsumexp(rise * gains) - np.log(n)
            kept = resample(special.softmax(rise * gains), n, rng)
            is_last = has_arrived and leg == n_legs - 1
            fitted.append((1.0 if leg else power, fit_mixture(Z[kept], _COMPONENTS, rng)))
            limits = (last_rounds, _MOST_UNMOVED / 10) if is_last else (rounds, _MOST_UNMOVED)
            Z, logs = _moved(
                Z[kept], logs[:, kept], power, _proposal(fitted), evaluate, *limits, rng
            )
            if has_arrived:
                break
    return Particles(Z, logs[1], float(log_evidence))


def resample(weights: Array, n: int, rng: np.random.Generator) -> Array:
    """Systematic resampling: return `n` row indices, in a random order."""
    ends = np.cumsum(weights)
    places = (rng.random() + rng.permutation(n)) / n * ends[-1]
    return np.minimum(np.searchsorted(ends, places, side="right"), len(weights) - 1)


def _next_increment(logs: Array, most: float) -> float:
    """The increase in power, up to `most`, that halves the effective sample size."""
    logs = logs[np.isfinite(logs)]
    logs = logs - logs.max()

    def keeps_half(rise: float) -> bool:
        weights = np.exp(rise * logs)
        return bool(weights.sum() ** 2 >= len(logs) / 2 * (weights @ weights))

    if keeps_half(most):
        return most
    low, high = -700.0, np.log(most)
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (middle, high) if keeps_half(np.exp(middle)) else (low, middle)
    return float(np.exp(low))


def _proposal(fitted: list[tuple[float, Mixture]]) -> Mixture:
    """Build the independence proposal from the mixtures fitted at recent stages.

    A narrow mode has few particles while the power is low, and could lose them all by chance. So
    small components get extra weight, and the components of earlier stages are kept, narrowed as a
    normal mode would be at the current power.
    """
    power, latest = fitted[-1]
    earlier = [m._replace(roots=m.roots * np.sqrt(then / power)) for then, m in fitted[-4:-1]]
    parts = [
        m._replace(shares=np.sqrt(m.shares) / np.sqrt(m.shares).sum()) for m in (latest, *earlier)
    ]
    wide = parts[0].with_tails(0.1, 1 + 2 / np.sqrt(latest.means.shape[1]))
    return pooled([wide, *parts[1:]], [1.0, *[0.05] * len(earlier)])


def _moved(
    Z: Array,
    logs: Array,
    power: float,
    mixture: Mixture,
    evaluate: Callable[[Array], Array],
    rounds: int,
    staying: float,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Move the particles by independence proposals and differential-evolution proposals.

    The first kind, drawn from the mixture, carries mass between modes. The second (ter Braak 2006)
    follows shapes that the mixture fits badly.
    """
    n, dim, others = len(Z), Z.shape[1], Z.copy()
    stayed, size = np.ones(n, dtype=bool), 1.7 / np.sqrt(dim)

    def try_move(trial: Array, log_ratio: Array | float) -> Array:
        trial_logs = evaluate(trial)
        log_prior = ((Z**2).sum(axis=1) - (trial**2).sum(axis=1)) / 2
        first, last = trial_logs - logs
        gain = power * last + ((1 - power) * first if power < 1 else 0.0)
        taken = np.log(rng.random(n)) < gain + log_prior + log_ratio
        Z[taken], logs[:, taken] = trial[taken], trial_logs[:, taken]
        return taken

    for _ in range(rounds):
        trial = mixture.place(rng.random(n), rng.standard_normal((n, dim)))
        stayed &= ~try_move(trial, mixture.logpdf(Z) - mixture.logpdf(trial))
        if stayed.mean() <= staying:
            break
        a, b = others[rng.integers(n, size=(2, n))]
        steps = size * np.exp(rng.uniform(-1.5, 0.0, (n, 1))) * (a - b)
        size *= np.exp(2 * (try_move(Z + steps, 0.0).mean() - 0.3))
    return Z, logs
