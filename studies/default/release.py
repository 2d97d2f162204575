"""The default beside that of an earlier release: `python -m studies.default.release TABLE FOLDER`.

FOLDER holds that release's `bayesego`. Each fit is made by both in turn, on one thread. TABLE is
`accuracy` or `speed`. Records are kept in release.csv, so a run goes on where the last one stopped.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesego as be
from studies.default.responses import FRESH, VARIANTS, make_case, scores

ROOT, RECORDS = Path(__file__).resolve().parents[2], Path(__file__).with_suffix(".csv")
NAMES = list(FRESH)
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
_FIRST_EXAMPLE = (ROOT / "README.md").read_text("utf-8").split("```python")[1].split("```")[0]


def cases(group: str, sizes: list[int | None], first: int) -> list[tuple]:
    """The responses in turn, each time in another variant."""
    return [
        (group, NAMES[k % 16], VARIANTS[(k + k // 16 * 3 + k // 32) % 6], k, n)
        for k, n in enumerate(sizes, first)
    ]


_TIMED = [
    *cases("30 to 200 runs", [30, 45, 60, 80, 100, 125, 160, 200], 200),
    *cases("200 to 400 runs", [240, 290, 340, 400], 208),
    *cases("400 to 5,000 runs", [600, 1000, 2000, 5000], 212),
]
TABLES = {
    "accuracy": [
        *cases("30 to 200 runs", [None] * 64, 256),
        *cases("300 runs", [300] * 8, 72),
    ],
    "speed": _TIMED,
}


def measure() -> None:
    """Fit each case that comes on standard input, and answer with its scores."""
    warnings.simplefilter("ignore")
    os.sched_getaffinity = lambda _: {0}
    first = make_case(FRESH["hinge"], "plain", 0, 90)
    be.Auto(n_draws=8).fit(first.X, first.y + (first.X[:, 0] > 0.5), rng=0)  # loads compiled code
    for line in sys.stdin:
        _, name, variant, seed, n_runs = json.loads(line)
        case, start = make_case(FRESH[name], variant, seed, n_runs), time.process_time()
        fit = be.Auto().fit(case.X, case.y, bounds=[(0, 1)] * case.X.shape[1], rng=seed)
        found = {"seconds": time.process_time() - start, **scores(fit, case)}
        noise = fit.parameters()["noise_sd"].mean() / case.noise_sd if case.noise_sd else np.nan
        print(json.dumps(found | {"noise": noise}), flush=True)


def python(folder: Path, *arguments: str, **more: str) -> subprocess.Popen:
    path = os.pathsep.join([str(folder), str(ROOT)])
    environment = os.environ | _ONE_THREAD | {"PYTHONPATH": path} | more
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([sys.executable, "-P", *arguments], env=environment, text=True, **pipes)


def first_use(folder: Path) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as cache:
        start = time.perf_counter()
        process = python(folder, "-c", _FIRST_EXAMPLE, NUMBA_CACHE_DIR=cache)
        if not process.communicate()[0]:
            raise RuntimeError(f"The README's first example failed in {folder}.")
        return {"seconds": time.perf_counter() - start}


def run(table: str, folders: dict[str, Path]) -> pd.DataFrame:
    records = pd.read_csv(RECORDS).to_dict("records") if RECORDS.exists() else []
    done = {(row["table"], row["group"], row["seed"], row["code"]) for row in records}
    workers = {code: python(folder, __file__, "measure") for code, folder in folders.items()}
    cold = [("The README's first example, with nothing compiled", "", "", 0, None)]
    for case in TABLES[table] + cold * (table == "speed"):
        for code, worker in workers.items():
            if (table, case[0], case[3], code) in done:
                continue
            if case in cold:
                found = first_use(folders[code])
            else:
                print(json.dumps(case), file=worker.stdin, flush=True)
                found = json.loads(worker.stdout.readline())
            labels = dict(zip(("group", "response", "variant", "seed", "runs"), case, strict=True))
            records.append({"table": table, **labels, "code": code, **found})
            pd.DataFrame(records).to_csv(RECORDS, index=False, float_format="%.4g")
    for worker in workers.values():
        worker.communicate()
    return pd.DataFrame(records).query("table == @table").set_index(["code", "seed"])


def row_of(table: str, now: pd.DataFrame, then: pd.DataFrame) -> dict[str, object]:
    if table == "speed":
        ratios = then.seconds / now.seconds
        return {
            "Cases": len(now),
            "Seconds, median": f"{now.seconds.median():.1f}",
            "Times faster": f"{np.exp(np.log(ratios).mean()):.1f}",
            "Range": f"{ratios.min():.1f} to {ratios.max():.1f}",
        }
    ratios = now.crps / then.crps
    each = {
        "Mean coverage": lambda of: f"{of.coverage.mean():.0%}",
        "Under 80%": lambda of: (of.coverage < 0.8).sum(),
        "Least": lambda of: f"{of.coverage.min():.0%}",
        "`noise_sd` over the truth": lambda of: f"{of.noise.median():.2f}".replace("nan", "-"),
    }
    return {
        "Cases": len(now),
        "CRPS ratio": f"{np.exp(np.log(ratios).mean()):.2f}",
        "Its median": f"{ratios.median():.2f}",
        **{name: f"{of(now)} ({of(then)})" for name, of in each.items()},
    }


def main() -> None:
    from studies.pages import fill_page, markdown  # an earlier release may not import it

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=TABLES)
    parser.add_argument("folder", type=Path)
    table, folder = vars(parser.parse_args()).values()
    records = run(table, {"earlier": folder.resolve(), "present": ROOT})
    rows = [
        {"Work": group} | row_of(table, *(own.loc[code] for code in ("present", "earlier")))
        for group, own in records.groupby("group", sort=False)
    ]
    fill_page("results/default.md", {table: markdown(list(rows[0]), [r.values() for r in rows])})


if __name__ == "__main__":
    measure() if sys.argv[1:] == ["measure"] else main()
