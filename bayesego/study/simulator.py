"""What a study must know of a simulator's spec, read without running anything."""

import os
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta

from bayesego._settings import Count, Table, Texts, Whole, check, within
from bayesego.study.fingerprint import digest, files_digest
from bayesego.tables import read_toml

# The keys that are read here. The whole spec is checked before it runs.
_READ = {
    "budget": Count,
    "n_init": Whole,
    "noise": bool,
    "inputs": Table,
    "simulator": Table,
    "outputs": Annotated[dict[str, Table], Meta(description="tables, as in [outputs.y]")],
}
_NAMING = {
    "command": Annotated[list, Meta(description="a list of arguments")],
    "templates": Texts,
    "files": Texts,
}


def simulator_settings(path: Path) -> dict[str, Any]:
    """Defaults from a simulator's spec. It avoids `load_spec`, which would run a model file."""
    spec = read_toml(path, "spec")
    with within(str(path)):
        for key, kind in _READ.items():
            if key in spec:
                check(key, spec[key], kind)
        for key in spec.get("simulator", {}).keys() & _NAMING:
            check(key, spec["simulator"][key], _NAMING[key])
    goals = [output.get("goal") for output in spec.get("outputs", {}).values()]
    spec["maximize"] = "maximize" in goals or "maximise" in goals
    return {key: spec[key] for key in ("budget", "n_init", "maximize", "noise") if spec.get(key)}


def simulator_digest(path: Path) -> str:
    """Hash what defines a simulator: its tables, and the files beside it that they name."""
    spec = read_toml(path, "spec")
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
