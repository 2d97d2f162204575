"""Remake the figures and tables of docs/results/published.md from the stored replicates.

python -m studies.published
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesego import study
from studies.chipman2012 import claims
from studies.chipman2012.illustration import illustration
from studies.jones1998 import table as jones
from studies.pages import IMAGES, fill_page, markdown, save

if TYPE_CHECKING:
    from bayesego.study.results import Results

HERE = Path(__file__).resolve().parent
CHIPMAN, JONES = HERE / "chipman2012", HERE / "jones1998"


def load(folder: Path) -> Results:
    """The runs stand as they were made, even if a later version changes a default."""
    return study.load(folder / "study.toml", outdated=True)


def chipman_tables() -> dict[str, tuple[list[str], Iterable[Sequence[Any]]]]:
    results = load(CHIPMAN)
    checks = study.load(CHIPMAN / "tgp_check.toml", output=results.folder)
    methods = list(dict.fromkeys(m for c in results.contests.values() for m in c.entries))
    save(illustration(), IMAGES / "chipman_illustration.png")
    tables = {"claims": claims.claims_table(results), "tgp": claims.tgp_table(results, checks)}
    for name, contest in results.contests.items():
        save(claims.example_figure(contest, methods), IMAGES / f"chipman_{name}.png")
    return tables


def jones_tables() -> dict[str, tuple[list[str], Iterable[Sequence[Any]]]]:
    results = load(JONES)
    if results.contests:
        save(jones.reach_figure(results), IMAGES / "jones_within_1_percent.png")
    return {
        "reach": jones.reach_table(results),
        "stop": jones.stop_table(results),
    }


def main() -> None:
    tables = chipman_tables() | jones_tables()
    fill_page("results/published.md", {name: markdown(*table) for name, table in tables.items()})


if __name__ == "__main__":
    main()
