"""One fit and one EI by each BART package, as near to the paper's settings as each allows.

Each function returns the seconds taken and the noise-free draws at the candidates.
"""

import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import bayesego as be
from bayesego.surrogates.effort import hurried

TREES, CUTS, THIN = 100, 1000, 20
NU, LAMBDA = 3, 0.00779166  # the noise prior, for y of variance 1

Result = tuple[float, np.ndarray]


@dataclass(frozen=True)
class Task:
    X: np.ndarray
    y: np.ndarray
    candidates: np.ndarray
    n_burn: int
    n_draws: int
    seed: int

    def finish(self, started: float, draws: np.ndarray) -> Result:
        """Compute EI from a peer's draws, and stop the clock."""
        np.maximum(self.y.min() - draws, 0).mean(axis=0)
        return time.perf_counter() - started, draws


def bayesego(task: Task) -> Result:
    surrogate = hurried(be.BART(n_trees=TREES, n_burn=task.n_burn, n_draws=task.n_draws, thin=THIN))
    started = time.perf_counter()
    posterior = surrogate.fit(task.X, task.y, rng=task.seed)
    be.expected_improvement(posterior, task.candidates)
    return time.perf_counter() - started, posterior.draws(task.candidates)


def stochtree(task: Task) -> Result:
    """Plain MCMC from single leaves. Its priors are stated for standardised y."""
    from stochtree import BARTModel

    general = {
        "cutpoint_grid_size": CUTS,
        "sigma2_global_shape": NU / 2,
        "sigma2_global_scale": NU * LAMBDA / 2,
        "keep_every": THIN,
        "num_threads": 1,
        "random_seed": task.seed,
    }
    forest = {
        "num_trees": TREES,
        "min_samples_leaf": 1,
        "sample_sigma2_leaf": False,
        "sigma2_leaf_init": float((0.5 * np.ptp(task.y) / task.y.std()) ** 2 / TREES),
    }
    started, model = time.perf_counter(), BARTModel()
    model.sample(
        task.X,
        task.y,
        num_gfr=0,
        num_burnin=task.n_burn,
        num_mcmc=task.n_draws,
        general_params=general,
        mean_forest_params=forest,
    )
    return task.finish(started, model.predict(task.candidates, terms="y_hat").T)


def bartz(task: Task) -> Result:
    from bartz.BART import mc_gbart

    started = time.perf_counter()
    model = mc_gbart(
        task.X,
        task.y.astype(np.float32),
        x_test=task.candidates,
        ntree=TREES,
        k=1.0,
        numcut=CUTS,
        sigest=0.2 * task.y.std(ddof=1),
        nskip=task.n_burn,
        ndpost=task.n_draws,
        keepevery=THIN,
        printevery=None,
        mc_cores=1,
        seed=task.seed,
        bart_kwargs={"init_kw": {"min_points_per_leaf": 1, "min_points_per_decision_node": 2}},
    )
    return task.finish(started, np.asarray(model.yhat_test))


def dbarts(task: Task) -> Result:
    """Timed inside R."""
    program = f"""
        X <- as.matrix(read.table("X")); y <- scan("y"); new <- as.matrix(read.table("candidates"))
        set.seed({task.seed})
        seconds <- system.time({{
            draws <- dbarts::bart(X, y, new, ntree = {TREES}, k = 1, numcut = {CUTS},
                sigest = 0.2 * sd(y), nskip = {task.n_burn}, ndpost = {task.n_draws * THIN},
                keepevery = {THIN}, verbose = FALSE)$yhat.test
            colMeans(pmax(min(y) - draws, 0))
        }})[["elapsed"]]
        writeBin(c(seconds, t(draws)), "out")
    """
    with tempfile.TemporaryDirectory() as folder:
        for name in ("X", "y", "candidates"):
            np.savetxt(Path(folder, name), getattr(task, name))
        Path(folder, "fit.R").write_text(program)
        subprocess.run(["Rscript", "fit.R"], cwd=folder, check=True, capture_output=True)
        out = np.fromfile(Path(folder, "out"))
    return float(out[0]), out[1:].reshape(task.n_draws, -1)
