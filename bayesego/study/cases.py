"""A prediction problem at one size, noise level and design, and each replicate's runs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayesego import designs
from bayesego._types import Array
from bayesego.analysis.validation import assign_folds, replicate_groups
from bayesego.errors import InputError, unknown
from bayesego.study.fingerprint import digest, files_digest
from bayesego.study.methods import Method
from bayesego.study.objectives import Objective, StudyProblem
from bayesego.tables import Runs, read_runs

_DESIGNS: dict[str, Any] = {
    "maxpro": designs.maxpro_lhd,
    "random": designs.random_lhd,
    "sobol": designs.sobol,
    "halton": designs.halton,
}
_SAMPLING = ("size", "design", "noise_ratio", "noisy_test", "n_test", "n_init")

_recent: dict[str, dict[str, Any]] = {}  # a cache, since successive methods need the same runs


class Split(NamedTuple):
    """Training runs and test runs. Inputs are in the unit cube."""

    U: Array
    y: Array
    test_U: Array
    test_y: Array


@dataclass(frozen=True)
class Case(StudyProblem):
    """A prediction problem whose `settings` hold one `size`, one `noise_ratio` and one `design`."""

    _NEEDS = "one output to predict, which you can select with response = 'NAME' in the study"

    session: str = ""  # part of the cache key, since a worker may outlive a study and its data

    @property
    def key(self) -> tuple[Any, ...]:
        return self.name, *(self.settings.get(key) for key in ("noise_ratio", "design", "size"))

    def __str__(self) -> str:
        _, ratio, design, size = self.key
        more = f", {design}" * (design not in ("maximin", "folds")) + f", noise {ratio}" * bool(
            ratio
        )
        return f"{self.name} ({size} runs{more})"

    @property
    def budget(self) -> int:
        return self.settings["size"]

    @property
    def is_table(self) -> bool:
        return "table" in self.settings

    @property
    def keeps_runs(self) -> bool:
        """Whether runs are stored. By default they are if they are slow to repeat, or random."""
        by_default = "simulator" in self.settings or self.settings.get("noise", False)
        return not self.is_table and self.settings.get("keep_runs", by_default)

    def identity(self) -> dict[str, Any]:
        # A table may be moved, so the store identifies it by its content instead.
        unused = ("table", "test", "source") if self.is_table else ()
        return {key: value for key, value in super().identity().items() if key not in unused}

    def objective(self, replicate: int) -> Objective:
        return replace(super().objective(replicate), limits={})

    def samples(self, method: Method) -> dict[str, "Case"]:
        """The shared training and test sets, as cases with only the settings that define them."""
        common = {key: value for key, value in self.settings.items() if key not in _SAMPLING}
        train = {"design": method.design_on(self), "size": self.budget}
        if train["design"] == "sequential":
            train["n_init"] = self.settings.get("n_init")
        test = {"design": "random", "size": self.settings["n_test"]}
        return {
            role: replace(self, settings={**common, **own, "role": role})
            for role, own in (("train", train), ("test", test))
        }

    def runs(self, replicate: int) -> dict[str, Any]:
        """Make one of the `samples`: the points `U` and responses `y` of its successful runs."""
        key = digest([self.session, self.name, self.identity(), replicate])
        _recent[key] = runs = _recent.pop(key, None) or self._make_runs(replicate)
        for old in list(_recent)[:-4]:
            _recent.pop(old, None)
        return runs

    def _make_runs(self, replicate: int) -> dict[str, Any]:
        objective, role = self.objective(replicate), self.settings["role"]
        space, design, n = objective.space, self.settings["design"], self.budget
        if design == "sequential":
            design, n = "maximin", max(2, self.n_init(objective))
        rng = self.rng(replicate, f"{role} {design} {n}")
        if design == "maximin":
            U = objective.design(n, rng)
        else:
            U = space.admit(_DESIGNS[design](n, space.dim, rng=rng).round(6))  # to save space
            U = np.vstack([U, space.sample(n - len(U), rng)]) if len(U) < n else U
        outcomes = [objective.evaluate(x) for x in space.decode(U)]
        y = np.array([outcome.score if role == "test" else outcome.y for outcome in outcomes])
        if (done := np.isfinite(y)).sum() < 2:
            reason = next((o.reason for o in outcomes if o.reason), "there are no other points")
            raise InputError(f"Fewer than 2 of the problem's {n} runs gave a value: {reason}")
        return {"U": U[done].tolist(), "y": y[done].tolist()}

    def _response(self, spec: Any) -> str | None:
        name = self.settings.get("response", spec.options.get("response"))
        if spec.simulator and name:
            outputs = [*spec.simulator.outputs, *spec.simulator.formulas]
            if name not in outputs:
                raise unknown("response", name, outputs)
        return name

    def table(self) -> Runs:
        path, settings = self.folder / self.settings["table"], self.settings
        runs = read_runs(
            path, settings.get("response"), settings.get("inputs"), bounds=settings.get("bounds")
        )
        if self.files_digest and table_digest(settings, self.folder) != self.files_digest:
            raise InputError(f"{path} was edited while the study ran. Run the study again.")
        return _uncensored(runs)

    def splits(self, runs: Runs, replicate: int) -> list[Split]:
        """A table's folds, or the table with its test table, cut down to the case's size."""
        U, y, size = runs.U, runs.y, self.settings["size"]
        if "test" in self.settings:
            parts, spare = [(np.ones(len(y), bool), *self._test_table(runs))], "has"
        else:
            groups, folds = replicate_groups(U), self.settings["folds"]
            if (n_distinct := len(set(groups))) < folds:
                raise InputError(
                    f"{runs.source} has {n_distinct} runs with different inputs, too few for "
                    f"{folds} folds. Add runs, or lower folds."
                )
            fold = assign_folds(groups, folds, self.rng(replicate, "folds"))
            parts = [(fold != k, U[fold == k], y[fold == k]) for k in range(folds)]
            spare = f"has, outside one of its {folds} folds,"
        if (fewest := min(part[0].sum() for part in parts)) < (2 if size == "all" else size):
            raise InputError(
                f"{runs.source} {spare} only {fewest} runs, too few for a size of {size}. "
                'Give this problem smaller sizes, or sizes = ["all"].'
            )
        order = self.rng(replicate, "rows").permutation(len(y))  # the sizes are nested
        rows = [order[part[0][order]][: None if size == "all" else size] for part in parts]
        return [Split(U[own], y[own], *part[1:]) for own, part in zip(rows, parts, strict=True)]

    def _test_table(self, runs: Runs) -> tuple[Array, Array]:
        test = read_runs(self.folder / self.settings["test"], runs.response, runs.space.names)
        if not len(_uncensored(test).y):
            raise InputError(f"{test.source} has no finished run to predict. Add some.")
        return runs.space.encode(test.X.set_axis(runs.space.names, axis=1)), test.y


def _uncensored(runs: Runs) -> Runs:
    if runs.sides([runs.response]).any():
        raise InputError(
            f"{runs.source} has censored results, such as >5000, and a study cannot score "
            "predictions against a bound. Remove those rows, or use `bayesego compare`."
        )
    return runs


def table_digest(settings: Mapping[str, Any], folder: Path) -> str | None:
    """The digest of a problem's table and test table, or None if either is missing."""
    files = [folder / settings[key] for key in ("table", "test") if key in settings]
    return digest(list(map(files_digest, files))) if all(map(Path.is_file, files)) else None
