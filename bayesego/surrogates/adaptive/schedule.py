"""How many starts, sweeps and draws a chain is given."""

from typing import NamedTuple

from bayesego.surrogates.effort import Effort, length_factor

# Above this many runs a cold chain burns in on half of them first.
WHOLE_RUNS = 225


class Schedule(NamedTuple):
    n_burn: int
    n_draws: int
    thin: int
    tuned: bool  # whether proposals follow the posterior's curvature
    n_apart: int = 1  # groups of starts that are pooled whatever their evidence
    n_starts: int = 1  # rivals in a group
    n_kept: int = 1  # those of them that go on to many runs
    most_sites: int = 1000  # that the chain sees


def warm_schedule(n: int, effort: Effort) -> Schedule:
    share, factor = min(1.0, (100 / n) ** 1.5), length_factor(effort, warm=True)
    n_burn, n_draws = round(max(16 * share, 2)), round(max(12 * share**0.3, 4))
    thin = round(max(3 * share**0.7, 1))
    return Schedule(factor * n_burn, factor * n_draws, thin, tuned=effort != "quick")


def cold_schedule(n: int, effort: Effort, n_chains: int) -> Schedule:
    """A sweep costs about n^3, and tells more, so there are fewer as the runs grow in number."""
    share, factor = min(1.0, (120 / n) ** 1.5), length_factor(effort, warm=False)
    n_burn, per_start = round(max(120 * share, 4)), round(max(20 * share**0.5, 2))
    thin = round(max(3 * share**0.5, 1))
    if effort == "quick":
        starts = -(-4 // n_chains)
        if n <= WHOLE_RUNS:
            return Schedule(n_burn, 4 * per_start, thin, False, n_apart=starts)
        # Draws from one mode are too sure of themselves, so two pairs of rivals are pooled.
        n_draws = min(max(4000 // n, 4), 12)
        pairs = -(-starts // 2)
        return Schedule(n_burn, n_draws, thin, False, n_apart=pairs, n_starts=min(starts, 2))
    starts = max(8 // n_chains, 4) * (2 if effort == "thorough" else 1)
    kept = starts if n <= WHOLE_RUNS else starts // 2
    n_draws = max(kept * per_start, 8)
    return Schedule(factor * n_burn, n_draws, factor * thin, True, 1, starts, kept)
