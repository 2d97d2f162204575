"""The default length of the GP's chains.

The lengths come from a fixed cost model and never from a clock, so that a seed gives the same draws
however busy the machine is.
"""

from typing import NamedTuple

from bayesego.surrogates.effort import Effort, length_factor

# Nominal seconds that the rounds of a default chain may take.
_COLD_BUDGET = 20.0
_WARM_BUDGET = 2.0
_STAGE_BUDGET = 2.5
_START_BUDGET = 2.5  # for each chain that a standard fit pools; expensive chains are fewer


class Schedule(NamedTuple):
    n_burn: int
    n_draws: int
    thin: int
    stages: tuple[tuple[int, int], ...]  # (runs, rounds) of each subset before a cold burn-in
    n_starts: int = 1  # the chains among which the draws are divided


def round_cost(n: int, dim: int) -> float:
    """The approximate time of one round on one core, in seconds."""
    return 5e-6 + n**2 * (2 + dim / 10) * 1e-9 + n**3 * 8e-12


def default_schedule(n: int, dim: int, warm: bool, n_draws: int | None, weight: int) -> Schedule:
    """The schedule of a quick fit.

    Its rounds grow with the dimension and `weight`, within a budget.
    """
    sweep = weight * (dim + 1)
    # With many runs the draws barely differ, and each one makes prediction more expensive.
    usual_draws = max(min(100, 40_000 // n) // (2 if warm else 1), 10)
    n_burn, thin = (30 * sweep, 3 * sweep) if warm else (200 * sweep, 8 * sweep)
    affordable = (_WARM_BUDGET if warm else _COLD_BUDGET) / round_cost(n, dim)
    share = min(affordable / (n_burn + thin * usual_draws), 1.0)

    stages = []
    size = n // 2
    while size >= 150 and not warm:
        rounds = min(100 * sweep, int(_STAGE_BUDGET / round_cost(size, dim)))
        stages.append((size, max(rounds, 2 * (dim + 1))))
        size //= 2
    return Schedule(
        n_burn=max(round(n_burn * share), 10),
        n_draws=usual_draws if n_draws is None else n_draws,
        thin=max(round(thin * share), 1),
        stages=tuple(reversed(stages)),
    )


def with_effort(
    quick: Schedule, effort: Effort, warm: bool, n_starts: int, seconds: float, n_chains: int
) -> Schedule:
    """Apply an effort: first more chains, up to `n_starts`, and then longer ones.

    `seconds` is the nominal time of one round.
    """
    factor = length_factor(effort, warm)
    if effort == "quick" or warm:
        return quick._replace(n_burn=factor * quick.n_burn, thin=factor * quick.thin)
    kept = quick.n_draws * quick.thin / 2  # each chain's rounds after its burn-in
    share = _START_BUDGET / (seconds * (quick.n_burn + kept))
    n_starts = max(min(n_starts, int(n_starts * share)), 1)
    n_starts *= 2 if effort == "thorough" else 1
    n_draws = quick.n_draws * min(n_starts, 4 if n_chains == 1 else 2)
    thin = max(round(kept * n_starts / n_draws), quick.thin)
    return Schedule(factor * quick.n_burn, n_draws, factor * thin, quick.stages, n_starts)
