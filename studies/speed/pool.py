"""How much faster is a study on two workers than on one? Needs two idle cores.

    python studies/speed/pool.py

Times the whole command, start-up included, less only the page. Writes pool.json.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bayesego import study

REPLICATES = 20
SPEC = f"""
replicates = {REPLICATES}
n_init = 10
budget = 38
problems = ["gramacy_lee"]

[methods.bart]
search = "lhd"
n_candidates = 1000
warm_start = false
"""


def seconds(spec: Path, folder: Path, *options: str) -> float:
    main = "import sys; from bayesego.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", main, "study", spec, "--no-report", "-o", folder, *options]
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        spec, warm_up, one, two = (Path(name, part) for part in ("pool.toml", "0", "1", "2"))
        spec.write_text(SPEC)
        seconds(spec, warm_up, "--replicates", "1")  # compiles the kernels, if need be
        times = [seconds(spec, one, "--workers", "1"), seconds(spec, two, "--workers", "2")]
        first, second = (study.load(spec, output=folder).to_frame().y for folder in (one, two))
    result = {"seconds": times, "ratio": times[0] / times[1], "same": first.equals(second)}
    Path(__file__).with_suffix(".json").write_text(json.dumps(result) + "\n")
    print("| Replicates of BART | 1 worker | 2 workers | Speed-up | Same results |")
    print("|---|---|---|---|---|")
    same = "yes" if result["same"] else "no"
    print(
        f"| {REPLICATES} | {times[0]:.1f} s | {times[1]:.1f} s | {result['ratio']:.2f} | {same} |"
    )


if __name__ == "__main__":
    main()
