"""An experiment's stored scores: a line of JSON for each case and seed.

Each line has `case`, `seed`, `code` (a digest of our code, or "rival"), `version` (that code in
words), `cpu` (the seconds that the case took) and `scores`.
"""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesego._files import replacing
from bayesego._wording import count
from studies.experiment import ROOT, Experiment
from studies.pages import markdown

RIVAL = "rival"
Record = dict[str, Any]


class Results(NamedTuple):
    """The complete replicates of one version of the code, and all the rivals' scores.

    `ours` and `rivals` are indexed by case and seed, and have a column for each score.
    """

    ours: pd.DataFrame
    rivals: pd.DataFrame
    seeds: list[int]
    version: str

    @property
    def paired(self) -> pd.DataFrame:
        """Our scores, with the rivals' on the same cases and seeds."""
        return self.ours.join(self.rivals)

    @property
    def caption(self) -> str:
        return f"*{count(len(self.seeds), 'replicate')}, measured with {self.version}.*"

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
        return f"{markdown(header, rows)}\n\n{self.caption}"


class Records:
    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.path = experiment, ROOT / "studies" / f"{experiment.name}.jsonl"
        text = self.path.read_text() if self.path.exists() else ""
        self.lines: list[Record] = [json.loads(line) for line in text.splitlines()]

    def done(self, code: str) -> set[tuple[str, int]]:
        return {(line["case"], line["seed"]) for line in self.lines if line["code"] == code}

    def complete_seeds(self, code: str) -> list[int]:
        done, cases = self.done(code), self.experiment.cases
        seeds = sorted({seed for _, seed in done})
        return [seed for seed in seeds if all((case, seed) in done for case in cases)]

    def add(self, record: Record) -> None:
        """Store a record. Once new code has a complete replicate, older code's records go."""
        self.lines.append(record)
        code = record["code"]
        is_superseding = code != RIVAL and bool(self.complete_seeds(code))
        self.keep(lambda line: not is_superseding or line["code"] in (code, RIVAL))

    def keep(self, is_wanted: Callable[[Record], bool]) -> None:
        """Rewrite the file in one step, so that a kill leaves it whole."""
        self.lines = [line for line in self.lines if is_wanted(line)]
        with replacing(self.path) as stream:
            stream.write("".join(map(_encode, self.lines)).encode())

    def results(self) -> Results | None:
        """Those of the latest code that has a complete replicate."""
        for code in dict.fromkeys(line["code"] for line in reversed(self.lines)):
            if code != RIVAL and (seeds := self.complete_seeds(code)):
                ours = [x for x in self.lines if x["code"] == code and x["seed"] in seeds]
                ours = [line for line in ours if line["case"] in self.experiment.cases]
                rivals = [line for line in self.lines if line["code"] == RIVAL]
                return Results(_frame(ours), _frame(rivals), seeds, ours[0]["version"])
        return None


def _frame(lines: list[Record]) -> pd.DataFrame:
    keys = [[line[key] for line in lines] for key in ("case", "seed")]
    index = pd.MultiIndex.from_arrays(keys, names=["case", "seed"])
    return pd.DataFrame([line["scores"] for line in lines], index).sort_index()


def _encode(record: Record) -> str:
    return json.dumps(record, separators=(",", ":")) + "\n"


def plain(scores: Any) -> Any:
    """The scores as Python's own types, with six significant digits."""
    text = json.dumps(scores, default=lambda value: np.asarray(value).tolist())
    return json.loads(text, parse_float=lambda number: float(f"{float(number):.6g}"))
