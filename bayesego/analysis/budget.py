"""The numbers of sample paths, points and folds that a report uses at each effort."""

from typing import NamedTuple, get_args

from bayesego.analysis.sampling import budget_for
from bayesego.emulator import Emulator
from bayesego.errors import unknown
from bayesego.surrogates.effort import Effort

_N_PATHS = 48
_FEW_RUNS = 20  # with so few runs, five folds would leave too few in each fit


class Budget(NamedTuple):
    effort: Effort
    n_paths: int
    n_points: int
    n_folds: int | None  # None is the default of `cross_validate`

    @classmethod
    def of(cls, emulator: Emulator, effort: Effort | None) -> "Budget":
        """The budget for an effort. By default, a report on a thorough fit is thorough too."""
        if effort is not None and effort not in get_args(Effort):
            raise unknown("effort", str(effort), get_args(Effort))
        fitted = getattr(emulator.blocks[0].fits[0].surrogate, "effort", None)
        if (effort or fitted) == "thorough":
            return cls("thorough", 200, 2**15, None)
        # Sobol indices share the points among two more sets than there are inputs.
        n_points = min(1024 * max(len(emulator.space.names) + 2, 8), budget_for(emulator))
        return cls("standard", _N_PATHS, n_points, 5 if len(emulator.y) > _FEW_RUNS else None)

    @property
    def of_validation(self) -> Effort:
        """Cross-validation needs many fits, so it uses the next lower effort."""
        return "standard" if self.effort == "thorough" else "quick"
