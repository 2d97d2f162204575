"""The default numbers of chains, sweeps and draws."""

from typing import NamedTuple

from bayesego.surrogates.effort import Effort, length_factor

# Above this many runs, a chain is first burnt in on a subset.
WHOLE_RUNS = 200
# The number of chains that a fit begins with, and the most that it runs to reduce its Monte Carlo
# error.
_STARTS = {"quick": (4, 4), "standard": (8, 16), "thorough": (16, 81)}


class Schedule(NamedTuple):
    n_burn: int
    n_draws: int
    thin: int
    n_searches: int = 1  # rounds of basin hopping in each chain
    n_starts: int = 1
    most_starts: int = 1
    most_sites: int = 1000  # the most sites that a chain is fitted to


def warm_schedule(n: int, effort: Effort) -> Schedule:
    share, factor = min(1.0, 100 / n), length_factor(effort, warm=True)
    return Schedule(
        factor * round(2 * share**0.7), factor * round(max(8 * share**0.5, 3)), 1, factor
    )


def cold_schedule(n: int, effort: Effort, n_chains: int) -> Schedule:
    """The schedule of a new fit. With more runs a sweep costs about n^3 more, so fewer are made."""
    share, factor = min(1.0, (120 / n) ** 0.75), length_factor(effort, warm=False)
    n_burn, n_draws = max(14 * share**1.5, 1), max(64 * share, 12)
    first, most = _STARTS[effort]
    if n > WHOLE_RUNS:
        first, most = first // 2, max(round(most * share / 2), first // 2)
    starts = (max(-(-count // n_chains), 2) for count in (first, most))
    if effort == "quick":
        return Schedule(round(max(n_burn / 2, 1)), round(n_draws / 2), 1, 1, *starts)
    twice = 1 + (effort == "thorough")
    return Schedule(round(factor * n_burn), round(factor * n_draws), twice, twice, *starts)
