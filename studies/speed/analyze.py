"""Time the whole command `bayesego analyze`, with its page, beside an older release's.

    python -m studies.speed.analyze OLD_FOLDER [TABLE.csv ...]

OLD_FOLDER holds the older `bayesego/`, as `git archive` gives it. The tables are in ../shared/data.
It writes analyze.json, and the table in docs/results/analysis.md.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from studies.pages import fill_page, markdown

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT.parent / "shared" / "data"
TABLES = ("crm_wing_rans.csv", "b777_engine.csv")


def seconds(release: Path, table: str) -> dict[str, float]:
    """By the clock, and of CPU time."""
    command = [sys.executable, "-m", "bayesego", "analyze", str(DATA / table), "-o", "report.html"]
    with tempfile.TemporaryDirectory() as folder:
        start, used = time.perf_counter(), sum(os.times()[2:4])
        environment = os.environ | {"PYTHONPATH": str(release)}
        done = subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
        times = {"clock": time.perf_counter() - start, "cpu": sum(os.times()[2:4]) - used}
    return seconds(release, table) if b"Compiling" in done.stderr else times


def main(old: str, *tables: str) -> None:
    releases = {"old": Path(old).resolve(), "new": ROOT}
    times = {t: {name: seconds(r, t) for name, r in releases.items()} for t in tables or TABLES}
    Path(__file__).with_suffix(".json").write_text(json.dumps(times, indent=1) + "\n")
    rows = [
        (f"`{table}`", *(f"{own['old'][k] / own['new'][k]:.1f}" for k in ("clock", "cpu")))
        for table, own in times.items()
    ]
    print(block := markdown(["Table", "Times faster by the clock", "In CPU time"], rows))
    fill_page("results/analysis.md", {"time": block})


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
