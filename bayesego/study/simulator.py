"""A simulator's spec as a study's problem."""

import os
from pathlib import Path
from typing import Any

from bayesego.campaign.spec import load_spec
from bayesego.errors import InputError
from bayesego.space import Space
from bayesego.study.fingerprint import digest, files_digest
from bayesego.study.objectives import Objective, StudyProblem
from bayesego.tables import read_toml


def simulator_settings(path: Path) -> dict[str, Any]:
    """What the simulator's own spec says, for where the study is silent."""
    spec = load_spec(path, installed=False)
    said = spec.options | spec.run_options
    return {key: said[key] for key in ("budget", "n_init", "maximize", "noise") if said.get(key)}


def simulator_digest(path: Path) -> str:
    """Hash what defines a simulator: its tables, and the files beside it that they name."""
    spec = read_toml(path)
    program = spec.get("simulator", {})
    words = [*program.get("command", []), program.get("stdin")]
    named = [str(word).replace("{{spec_dir}}/", "") for word in words if word]
    local = [
        name
        for name in named
        if not Path(name).is_absolute() and os.path.isfile(path.parent / name)
    ]
    copied = [*program.get("templates", []), *program.get("files", [])]
    files = [files_digest(path.parent / name.replace("\\", "/")) for name in (*local, *copied)]
    tables = [spec.get(key) for key in ("inputs", "constraints", "simulator", "outputs")]
    return digest([tables, list(spec.get("inputs", ())), files])


def simulator_objective(problem: StudyProblem) -> Objective:
    path = problem.folder / problem.settings["simulator"]
    spec = load_spec(path)
    if spec.simulator is None or spec.options.keys() & {"goal", "candidates"}:
        raise InputError(
            "A study needs a [simulator] and one output to optimise, and takes no [goal] or "
            f"candidates. Change {path}."
        )
    if simulator_digest(path) != problem.simulator_digest:
        raise InputError(f"{path} was edited while the study ran. Run the study again.")
    return Objective(
        spec.simulator,
        Space(spec.inputs, spec.options.get("constraints", ())),
        maximize=problem.maximize,
        noise=problem.settings.get("noise", False),
        response=spec.options["response"],
        limits=spec.options.get("limits") or {},
    )
