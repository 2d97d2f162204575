"""A study's methods: a surrogate with its search, a design, or an outside model."""

import copy
import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.campaign.campaign import Campaign
from bayesego.errors import InputError
from bayesego.study.code import Code, accepted
from bayesego.study.fingerprint import code_digest, digest
from bayesego.study.objectives import Objective, StudyProblem
from bayesego.study.spec_keys import SEARCH
from bayesego.study.trial import Trial
from bayesego.surrogates.registry import DEFAULT, NAMES, resolve

_COSMETIC = ("label", "replicates")


@dataclass(frozen=True)
class Method:
    """A table of [methods], as it applies to one problem."""

    name: str
    settings: Mapping[str, Any]
    folder: Path
    code: Code | None = None  # an optimiser, a regressor, or the class of a user's surrogate
    defaults: Mapping[str, Any] = field(default_factory=dict)  # all of the surrogate's settings

    @property
    def label(self) -> str:
        return self.settings.get("label", self.name)

    @property
    def is_one_shot(self) -> bool:
        return self.settings.get("design") == "maximin"

    def design_on(self, case: StudyProblem) -> str:
        return self.settings.get("design", case.settings["design"])

    def identity(self) -> dict[str, Any]:
        """The settings in the spec that affect the method's results."""
        own = {key: value for key, value in self.settings.items() if key not in _COSMETIC}
        return {**own, "source": self.code.identity()} if self.code else own

    def resolved(self, *, run_code: bool) -> "Method":
        """The method with its `defaults` filled in, which checks the surrogate's settings.

        Without `run_code`, a surrogate that needs a user's code is identified by its files alone.
        """
        from bayesego.tables import read_text, read_toml  # late: workers need no pandas

        if "surrogate" not in self.settings or self.code:
            return self
        file, record = self._model_file(), self.settings["surrogate"]
        if file and file.suffix.lower() == ".py":
            read_text(file)  # raises a helpful error if it cannot be read
            return replace(self, defaults={"model": code_digest(file, file.parent)})
        record = read_toml(file) if file else record
        program = record.get("model") if file else None
        if program is None and record.get("kind", DEFAULT) in NAMES:
            return replace(self, defaults=self.model().to_record())
        known = {"settings_digest": digest(record)}
        if file and isinstance(program, str) and program.lower().endswith(".py"):
            source = read_text(file.parent / record.pop("model"))
            known["program_digest"] = hashlib.sha256(source.encode()).hexdigest()[:32]
        built = self.model().to_record() if run_code else {"unbuilt": record}
        return replace(self, defaults=built | known)

    def matches(self, header: Mapping[str, Any]) -> bool:
        """Whether a stored header describes this method.

        A setting that only one version of a surrogate has does not make it another method.
        """
        old, new = dict(header["defaults"]), self.defaults
        if old.get("effort") is None:  # earlier releases left it unset where a preset now names it
            old.pop("effort", None)
        if "settings_digest" not in old:
            new = {**new.get("unbuilt", {}), **new}
            old = {**old, **_program_named_in(old)}
        return digest(header["method"]) == digest(self.identity()) and all(
            digest(old[key]) == digest(new[key]) for key in old.keys() & new.keys()
        )

    def is_unverified(self, header: Mapping[str, Any]) -> bool:
        """Whether only running a model's program would show that it still gives that header."""
        old = {**header["defaults"], **_program_named_in(header["defaults"])}
        return {"unbuilt", "program_digest"} <= self.defaults.keys() - old.keys()

    def model(self, **offered: Any) -> Any:
        """A new surrogate or regressor. A user's class receives what it accepts of `offered`."""
        if not self.code:
            return resolve(self._model_file() or self.settings["surrogate"])
        table = self.settings.get("surrogate", self.settings.get("options", {}))
        options = {k: v for k, v in table.items() if k != "kind" or "regressor" in self.settings}
        maker = self.code.load(or_with="fit")
        if hasattr(maker, "fit") and not isinstance(maker, type):
            if options:
                raise InputError(
                    f"{self.code} is an object. Name its class, or remove the options."
                )
            return copy.deepcopy(maker)
        try:
            return maker(**(accepted(maker, **offered) | options))
        except TypeError as error:
            raise InputError(f"{self.code} does not take these settings: {error}.") from None

    def check_unedited(self) -> None:
        file = self._model_file()
        if file and digest(self.resolved(run_code=True).defaults) != digest(self.defaults):
            raise InputError(f"{file} was edited while the study ran. Run it again.")

    def check(self, objective: Objective, design: Array) -> None:
        """Raise any error that every replicate would otherwise hit later."""
        if "surrogate" in self.settings:
            self._campaign(objective, design, seed=0)
        elif self.code:
            self.code.load()

    def sizes(self, n_init: int, budget: int) -> list[int]:
        """The sizes of the one-shot designs."""
        every = self.settings.get("every", budget)
        return [*range(n_init + every, budget, every), budget] if budget > n_init else []

    def run(self, trial: Trial, objective: Objective, design: Array) -> None:
        """Spend the trial's budget, starting with the shared initial design."""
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
        self.check_unedited()
        return objective.campaign(
            design=objective.space.decode(design),
            surrogate=self.model(),
            rng=seed,
            **{key: self.settings[key] for key in SEARCH if key in self.settings},
        )

    def _model_file(self) -> Path | None:
        name = self.settings.get("surrogate", {}).get("file")
        return self.folder / str(name) if name else None


def _program_named_in(defaults: Mapping[str, Any]) -> dict[str, str]:
    """The module of a model file has a digest of its source in its name."""
    found = re.search(r"model_code\.\w*_([0-9a-f]{32}):", str(defaults))
    return {"program_digest": found[1]} if found else {}


def _follow(campaign: Campaign, trial: Trial) -> None:
    while trial.remaining:
        run = campaign.ask()
        outcome = trial._run(run.x, run.improvement)
        if outcome.outputs:
            campaign.tell(run, outcome.outputs)
        else:
            campaign.fail(run, outcome.reason)
