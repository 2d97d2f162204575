"""The unit of measurement: some cases, each run once in every replicate."""

import os
import shutil
import subprocess
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("BAYESEGO_DATA", ROOT.parent / "shared" / "data"))

Scores = Mapping[str, Any]
Cases = Mapping[str, Callable[[int], Scores]]


@dataclass(frozen=True)
class Experiment:
    """Measurements that are reported together, and so must come from one version of the code.

    Attributes:
        name: `STUDY/PART`. The records are in `studies/STUDY/PART.jsonl`.
        cases: Functions that take a seed and return scores. A replicate runs each case once.
        seeds: The seed of each replicate to run.
        rivals: Cases that do not depend on our code. Their records are kept when the code changes.
        needs: What the cases require: modules, programs, data files, or `R:PACKAGE`.
        timed: Whether the cases measure time, and so must have the machine to themselves.
        delay: The number of rounds that an expensive experiment leaves to the others.
    """

    name: str
    cases: Cases
    seeds: Sequence[int]
    rivals: Cases = field(default_factory=dict)
    needs: Sequence[str] = ()
    timed: bool = False
    delay: int = 0

    @property
    def study(self) -> str:
        return self.name.partition("/")[0]

    def missing(self) -> list[str]:
        return [need for need in self.needs if not _is_available(need)]


def _is_available(need: str) -> bool:
    if need.startswith("R:"):
        command = ["Rscript", "-e", f"library({need[2:]})"]
        return _is_available("Rscript") and not (
            subprocess.run(command, capture_output=True).returncode
        )
    if not need.isidentifier():
        return (DATA / need).exists()
    return bool(find_spec(need) or shutil.which(need))
