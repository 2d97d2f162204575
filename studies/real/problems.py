"""Design problems that others wrote, from the `bocode` package and from tables of measurements.

Every method sees a problem through a `Task`, which counts its runs. All objectives are minimised.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesego._types import Array
from studies.experiment import DATA

# The mechanical problems of CEC2020 with at most seven inputs and no equality constraint, less the
# robot gripper, whose evaluation is itself an optimisation. They go to the two halves in turn.
DEVELOPMENT = (
    *("CEC2020_p15", "CEC2020_p18", "CEC2020_p20", "CEC2020_p25", "CEC2020_p30"),
    *("RE21", "RE22", "RE33", "RE41", "direct_arylation"),
)
HELD_OUT = (
    *("CEC2020_p17", "CEC2020_p19", "CEC2020_p21", "CEC2020_p29", "CEC2020_p32"),
    *("RE23", "RE34", "RE37", "oer_plate", "photo_pce10"),
)
TABLE_SIGNS = {"direct_arylation": -1, "oer_plate": 1, "photo_pce10": 1}
# COBYQA approaches a constraint from either side, so a violation this small is forgiven.
TOLERANCE = 1e-6


@dataclass
class Task:
    """One replicate. Each row of `results` holds a run's objectives, and then its constraints."""

    name: str
    seed: int
    results: list[Array] = field(default_factory=list)
    objectives: list[str] = field(default_factory=lambda: ["f0"])
    constraints: list[str] = field(default_factory=list)
    budget: int = 50
    batch: int = 1

    @property
    def remaining(self) -> int:
        return self.budget - len(self.results)

    def _record(self, values: Array) -> dict[str, float]:
        self.results.append(values)
        return dict(zip(self.objectives + self.constraints, values.tolist(), strict=True))

    def scores(self) -> Array:
        """The least feasible objective after each run, or NaN while there is none."""
        Y = np.array(self.results[: self.budget])
        feasible = (Y[:, 1:] <= TOLERANCE).all(axis=1)
        return np.fmin.accumulate(np.where(feasible, Y[:, 0], np.nan))


class Simulator(Task):
    """A problem of `bocode`. A run is feasible if no constraint is positive."""

    def __init__(self, name: str, seed: int) -> None:
        import bocode

        self._problem = problem = bocode.get_problem(name)()
        super().__init__(name, seed, budget=10 * problem.dim + 30)
        self.bounds = {f"x{j}": (float(a), float(b)) for j, (a, b) in enumerate(problem.bounds)}
        self.objectives = [f"f{j}" for j in range(problem.num_objectives)]
        self.constraints = [f"g{j}" for j in range(problem.num_constraints)]

    def __call__(self, x: dict[str, float]) -> dict[str, float]:
        import torch

        point = torch.tensor([[x[name] for name in self.bounds]], dtype=torch.float64)
        maximised, constraints = self._problem.evaluate(point)
        return self._record(np.append(-maximised.numpy(), constraints.numpy()))

    def scores(self) -> Array:
        """With several objectives, minus the hypervolume from the published reference point."""
        if len(self.objectives) == 1:
            return super().scores()
        import moocore

        Y, reference = np.array(self.results), -np.array(self._problem.ref_point, dtype=float)
        return -np.array([moocore.hypervolume(Y[: n + 1], reference) for n in range(self.budget)])


class Table(Task):
    """Measured designs, to be run in batches of five. No row is run twice."""

    def __init__(self, name: str, seed: int) -> None:
        super().__init__(name, seed, batch=5)
        table = pd.read_csv(DATA / f"{name}.csv")
        table = table.groupby(list(table.columns[:-1]), sort=False, as_index=False).mean()
        self.designs, self._y = table.iloc[:, :-1], TABLE_SIGNS[name] * table.iloc[:, -1].to_numpy()
        self._untried = np.ones(len(table), dtype=bool)
        self._rng = np.random.default_rng(seed)
        self.is_mixture = len(self.designs.select_dtypes("number").columns) == self.designs.shape[1]

    def __call__(self, x: dict[str, float | str]) -> dict[str, float]:
        """Run the nearest untried row."""
        distance = self._rng.uniform(0, 1e-12, len(self._y))
        for name, column in self.designs.items():
            if isinstance(x[name], str):
                distance += (column != x[name]).to_numpy()
            else:
                distance += ((column.to_numpy() - x[name]) / np.ptp(column.to_numpy())) ** 2
        row = np.argmin(np.where(self._untried, distance, np.inf))
        self._untried[row] = False
        return self._record(self._y[[row]])


def task(name: str, seed: int) -> Simulator | Table:
    return (Table if name in TABLE_SIGNS else Simulator)(name, seed)
