"""Many rows, and noise that varies, beside GPBoost and hetgpy.

    python -m studies.speed.scale [METHOD ...]

Needs gpboost, hetgpy and ../shared/data. Each fit has a process of its own, and is
added to scale.json as it ends, and is not repeated. The tables go to docs/results/scale.md.
"""

import json
import os
import resource
import subprocess
import sys
import time
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesego as be
from bayesego._types import Array
from bayesego.surrogates.crps import crps
from studies.convergence.cases import DATA, Case
from studies.pages import fill_page, markdown

STORE = Path(__file__).with_suffix(".json")
OURS = {"Auto": be.Auto, "GP": be.GP, "BART": be.BART}
SIZES = (1000, 3000, 3001, 5000, 20_000, 100_000)
JOBS = [
    *((method, "ebola", n) for method in ("Auto", "GP") for n in SIZES),
    *(("BART", "ebola", n) for n in (5000, 20_000, 100_000)),
    *(("GPBoost", "ebola", n) for n in (20_000, 100_000)),
    ("BART", "flyer_plate", 800),
    *((method, "ato", 5594) for method in ("Auto", "GP", "hetgpy")),
]


def load(name: str, n: int) -> Case:
    rng = np.random.default_rng(0)
    if name == "ato":
        rows = pd.read_csv(DATA / "ato_replicates.csv").set_index("set")
        train, test = (rows.loc[part].to_numpy() for part in ("train", "test"))
        z, new_z = ((part[:, -1] - 43.2228) / np.sqrt(1229.504) for part in (train, test))
        return Case((train[:, :-1] - 1) / 19, z, (test[:, :-1] - 1) / 19, new_z, noise=True)
    if name == "flyer_plate":
        rows = rng.permutation(pd.read_csv(DATA / "flyer_plate.csv").to_numpy())
        U = (rows[:, :-1] - rows[:, :-1].min(axis=0)) / np.ptp(rows[:, :-1], axis=0)
        return Case(U[:n], rows[:n, -1], U[n:], rows[n:, -1])
    problem = be.problems.get(name)
    low, high = np.transpose(problem.bounds)
    new, U = np.split(rng.random((1000 + n, problem.dim)), [1000])
    return Case(U, problem(low + U * (high - low)), new, problem(low + new * (high - low)))


def measure(method: str, name: str, n: int) -> dict[str, Any]:
    case = load(name, n)
    points, back = np.unique(case.new, axis=0, return_inverse=True)

    def run(U: Array, y: Array) -> tuple[be.Predictive, float, float]:
        start = time.process_time()
        if method in OURS:
            fit = OURS[method](noise=case.noise).fit(U, y, bounds=[(0, 1)] * U.shape[1], rng=0)
            middle = time.process_time()
            predictive = fit.predictive(points, noise=True)
        else:
            peer = import_module(f"studies.emulation.peer_{method.lower()}").Regressor()
            peer.fit(U, y)
            middle = time.process_time()
            predictive = be.Predictive(*(part[None] for part in peer.predict(points, True)))
        return predictive, middle - start, time.process_time() - middle

    run(case.U[:60], case.y[:60])  # compiles and imports
    predictive, fit_seconds, predict_seconds = run(case.U, case.y)
    (mean, sd), (low, high) = np.array(predictive.moments())[:, back], predictive.interval(0.9)
    distinct = len(points) == len(back)
    scores = {
        "fit": fit_seconds,
        "predict": predict_seconds,
        "rmse": np.sqrt(np.mean((mean - case.truth) ** 2)) / case.truth.std(),
        "coverage": np.mean((low[back] <= case.truth) & (case.truth <= high[back])),
        "score": -np.mean(((case.truth - mean) / sd) ** 2 + 2 * np.log(sd)),
        "GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
    }
    if distinct:
        scores["crps"] = crps(predictive, case.truth[np.argsort(back)]).mean() / case.truth.std()
    return {"method": method, "problem": name, "rows": n} | {
        key: float(f"{value:.4g}") for key, value in scores.items()
    }


def stored() -> list[dict[str, Any]]:
    return json.loads(STORE.read_text()) if STORE.exists() else []


def tables(records: list[dict[str, Any]]) -> dict[str, str]:
    shown = {
        "rows": ("Rows", "{:,}"),
        "rmse": ("RMSE", "{:.2g}"),
        "crps": ("CRPS", "{:.2g}"),
        "score": ("Score", "{:.3f}"),
        "coverage": ("Coverage", "{:.0%}"),
        "fit": ("Fit, s", "{:.0f}"),
        "predict": ("Predict, s", "{:.1f}"),
        "GB": ("GB", "{:.1f}"),
    }
    blocks = {}
    for name, rows in pd.DataFrame(records).groupby("problem"):
        keys = [key for key in shown if key != ("crps" if name == "ato" else "score")]
        cells = [
            [r["method"], *(shown[k][1].format(r[k]) for k in keys)] for _, r in rows.iterrows()
        ]
        blocks[str(name)] = markdown(["Method", *(shown[key][0] for key in keys)], cells)
    return blocks


def job_of(record: dict[str, Any]) -> tuple[str, str, int]:
    return record["method"], record["problem"], record["rows"]


def main() -> None:
    if sys.argv[1:2] == ["--job"]:
        print(json.dumps(measure(*JOBS[int(sys.argv[2])])))
        return
    one_thread = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    for k, job in enumerate(JOBS):
        if job not in map(job_of, stored()) and job[0] in (sys.argv[1:] or job):
            command = [sys.executable, "-m", "studies.speed.scale", "--job", str(k)]
            output = subprocess.check_output(command, env=os.environ | one_thread, text=True)
            records = [*stored(), json.loads(output.splitlines()[-1])]
            records.sort(key=lambda record: JOBS.index(job_of(record)))
            STORE.write_text("[\n" + ",\n".join(map(json.dumps, records)) + "\n]\n")
    if len(stored()) == len(JOBS):
        fill_page("results/scale.md", tables(stored()))


if __name__ == "__main__":
    main()
