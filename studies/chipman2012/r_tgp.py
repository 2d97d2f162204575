"""The paper's rivals as the R package tgp itself runs them, as an outside optimiser."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from bayesego.designs import random_lhd
from bayesego.study import Trial

STEP = """
arguments <- commandArgs(TRUE)
set.seed(as.integer(arguments[2]))
runs <- as.matrix(read.table("runs.txt"))
fit <- getExportedValue("tgp", arguments[1])(
  X = runs[, -1, drop = FALSE], Z = runs[, 1], XX = as.matrix(read.table("candidates.txt")),
  BTE = c(2000, 6000, 20), nug.p = c(1, 10, 1, 1e5), improv = c(1, 1), krige = FALSE, verb = 0
)
cat("\\n", which.max(fit$improv$improv))
"""


def optimise(trial: Trial, model: str, n_candidates: int) -> None:
    rng = np.random.default_rng(trial.seed)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "step.R").write_text(STEP)
        while trial.remaining:
            candidates = random_lhd(n_candidates, trial.dim, rng=rng)
            np.savetxt(folder / "runs.txt", np.column_stack([trial.y, trial.X]))
            np.savetxt(folder / "candidates.txt", candidates)
            command = ["Rscript", "step.R", model, str(rng.integers(2**31))]
            answer = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True)
            trial(candidates[int(answer.stdout.split()[-1]) - 1])
