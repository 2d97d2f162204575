"""A study's methods: a surrogate with its search, a design, or an outside optimiser."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.campaign.campaign import Campaign
from bayesego.errors import InputError
from bayesego.study.code import Code
from bayesego.study.fingerprint import code_digest, digest
from bayesego.study.objectives import Objective
from bayesego.study.trial import Trial
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.registry import resolve, to_record

SEARCH_KEYS = ("criterion", "search", "n_candidates", "warm_start")
_COSMETIC = ("label", "replicates")


@dataclass(frozen=True)
class Method:
    """A table of [methods], as it applies to one problem."""

    name: str
    settings: Mapping[str, Any]
    folder: Path
    code: Code | None = None  # an optimiser, or the class of a user's surrogate
    defaults: Mapping[str, Any] = field(default_factory=dict)  # all of the surrogate's settings

    @property
    def label(self) -> str:
        return self.settings.get("label", self.name)

    @property
    def is_one_shot(self) -> bool:
        return self.settings.get("design") == "maximin"

    def identity(self) -> dict[str, Any]:
        """All that the spec says of how the method runs."""
        own = {key: value for key, value in self.settings.items() if key not in _COSMETIC}
        return {**own, "source": self.code.identity()} if self.code else own

    def resolved(self) -> "Method":
        """The method with its `defaults` filled in, which checks the surrogate's settings."""
        if "surrogate" not in self.settings or self.code:
            return self
        file = self._model_file()
        if file and file.suffix.lower() == ".py" and file.is_file():
            return replace(self, defaults={"model": code_digest(file, None, file.parent)})
        return replace(self, defaults=to_record(self._surrogate()))

    def check(self, objective: Objective, design: Array) -> None:
        """Raise now what every replicate would raise later."""
        if self.code:
            self.code.load()
        if "surrogate" in self.settings:
            self._campaign(objective, design, seed=0)

    def sizes(self, n_init: int, budget: int) -> list[int]:
        """The sizes of the one-shot designs."""
        every = self.settings.get("every", budget)
        return [*range(n_init + every, budget, every), budget] if budget > n_init else []

    def run(self, trial: Trial, objective: Objective, design: Array) -> None:
        """Spend the trial's budget, starting with the shared first design."""
        if "surrogate" in self.settings:
            _follow(self._campaign(objective, design, trial.seed), trial)
            return
        for x in objective.space.decode(design):
            trial._run(x)
        if self.code:
            optimizer = self.code.load()
            trial._restart_clock()
            optimizer(trial, **self.settings.get("options", {}))
        elif not self.is_one_shot:
            rng = np.random.default_rng(trial.seed)
            while trial.remaining:
                trial(objective.space.sample(1, rng))

    def _campaign(self, objective: Objective, design: Array, seed: int) -> Campaign:
        if self._model_file() and digest(self.resolved().defaults) != digest(self.defaults):
            raise InputError(f"{self._model_file()} was edited while the study ran. Run it again.")
        return objective.campaign(
            design=objective.space.decode(design),
            surrogate=self._surrogate(),
            rng=seed,
            **{key: self.settings[key] for key in SEARCH_KEYS if key in self.settings},
        )

    def _surrogate(self) -> Surrogate:
        table = dict(self.settings["surrogate"])
        if self.code:
            del table["kind"]
            return resolve(self.code.load()(**table))
        return resolve(self._model_file() or table)

    def _model_file(self) -> Path | None:
        name = self.settings["surrogate"].get("file")
        return self.folder / name if name else None


def _follow(campaign: Campaign, trial: Trial) -> None:
    while trial.remaining:
        run = campaign.ask()
        outcome = trial._run(run.x, run.improvement)
        if outcome.outputs:
            campaign.tell(run, outcome.outputs)
        else:
            campaign.fail(run, outcome.reason)
