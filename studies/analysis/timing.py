"""Time the whole command `bayesego analyze` on flyer_plate.csv: 1,000 runs of 11 inputs.

python studies/analysis/timing.py DATA_FOLDER [SURROGATE ...]
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MAIN = "import sys, bayesego.cli; sys.exit(bayesego.cli.main())"


def seconds(table: Path, surrogate: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["analyze", str(table), "-s", surrogate, "-o", f"{folder}/report.html"]
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", MAIN, *arguments], check=True, capture_output=True)
        return time.perf_counter() - start


def main(folder: str, *surrogates: str) -> None:
    times = {}
    for name in surrogates or ("auto", "bart"):
        seconds(Path(folder, "irsn_train.csv"), name)  # compiles the kernels if need be
        times[name] = round(seconds(Path(folder, "flyer_plate.csv"), name), 1)
    Path(__file__).with_suffix(".json").write_text(json.dumps(times) + "\n")
    print("| Surrogate | Seconds for the page |\n|---|---|")
    print("\n".join(f"| {name} | {value:.0f} |" for name, value in times.items()))


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
