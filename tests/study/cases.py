"""Small studies for the tests, with users' code beside them."""

import shutil
import textwrap

USER_CODE = '''
import os
import pathlib
import time

import numpy as np

from bayesego.errors import RunFailed

HERE = pathlib.Path(__file__).parent


def bowl(x, centre=0.3):
    with open(HERE / "calls.log", "a") as log:
        log.write(".")
    return float(((x - centre) ** 2).sum())


def hill(x):
    return 5 - (x["a"] - 2) ** 2 - (x["kind"] == "bad") - abs(x["n"] - 3)


def holed(x):
    if x[0] > 0.5:
        raise RunFailed("no convergence")
    return np.nan if x[0] < 0.1 else x[0]


class Shifted:
    bounds = [(0.0, 1.0)]

    def __init__(self, rng, sd):
        self.rng, self.sd, self.minimum = rng, sd, rng.normal()

    def truth(self, x):
        return self.minimum + x[0]

    def __call__(self, x):
        return self.truth(x) + self.sd * self.rng.normal()


def walk(trial, step=0.1):
    rng = np.random.default_rng(trial.seed)
    while True:
        try:
            trial(np.clip(trial.X[np.nanargmin(trial.y)] + step * rng.normal(size=trial.dim), 0, 1))
        except Exception:
            raise AssertionError("the end of the budget must not look like an error")


def touchy(trial):
    if trial.seed % 2 and not (HERE / "mended").exists():
        raise ZeroDivisionError("<b>odd</b> seed")
    walk(trial)


def crash(trial):
    if trial.seed % 2:
        os._exit(9)
    walk(trial)


def gated(trial):
    """Replicates with odd seeds wait for as long as the file `gate` exists."""
    if trial.seed % 2 and (HERE / "gate").exists():
        (HERE / f"{os.getpid()}.pid").touch()
        while (HERE / "gate").exists():
            time.sleep(0.02)
    walk(trial)


def sleepy(trial):
    time.sleep(0.2)
    trial([0.5] * trial.dim)
    start = time.process_time()
    while time.process_time() < start + 0.05:
        pass
    trial([0.5] * trial.dim)


def count_threads(trial):
    from threadpoolctl import threadpool_info

    assert {library["num_threads"] for library in threadpool_info()} == {1}


def close_enough(trial):
    return trial.y.min() < 0.01
'''

BOWL = """
[problems.bowl]
function = "user:bowl"
bounds = [[0, 1], [0, 1]]
minimum = 0
"""
RANDOM = "[methods.random]\n"


def optimizer(name):
    return f'[methods.{name}]\noptimizer = "user:{name}"\n'


def write_spec(folder, *parts, replicates=3, budget=8, n_init=4):
    folder.mkdir(exist_ok=True)
    if not (folder / "user.py").exists():
        (folder / "user.py").write_text(USER_CODE)
    top = f"replicates = {replicates}\nbudget = {budget}\nn_init = {n_init}\n"
    (folder / "study.toml").write_text(top + "\n".join(map(textwrap.dedent, parts)), "utf-8")
    return folder / "study.toml"


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def unpack(folder):
    """Turn a study's records back into log files, as a kill or an earlier release leaves them."""
    archive = folder / "study.results/records/study.zip"
    shutil.unpack_archive(archive, archive.parent)
    archive.with_suffix(".json").unlink()
    archive.unlink()
    return archive.parent


def runs(results):
    """The tidy table, less what differs from one run of a study to the next."""
    return results.to_frame().drop(columns="cpu_seconds")


MODELS = """
import json
import os
import pathlib

import numpy as np
from scipy import stats


def line(x):
    return 2 * x[0]


def wobbly(x):
    return x[0] + np.random.default_rng().normal()


class Spy:
    def __init__(self, noise):
        self.noise = noise

    def fit(self, X, y):
        self.call = {"X": X.tolist(), "y": y.tolist(), "noise": self.noise}
        self.mean = y.mean()

    def predict(self, X, noise):
        with open(pathlib.Path(__file__).with_name("spy.log"), "a") as log:
            print(json.dumps(self.call | {"new": X.tolist(), "of_runs": noise}), file=log)
        return np.full(len(X), self.mean), 1 + X[:, 0]


class Off:
    def __init__(self, form):
        self.form = form

    def fit(self, X, y):
        if self.form == "crash":
            os._exit(9)
        if self.form == "raise":
            raise np.linalg.LinAlgError("<singular> matrix")

    def predict(self, X):
        mean, sd = 2 * X[:, 0] + 0.3, np.full(len(X), 0.5)
        draws = mean + 0.5 * stats.norm.ppf((np.arange(1000)[:, None] + 0.5) / 1000)
        forms = {"pair": (mean, sd), "draws": draws, "point": mean[:, None], "nan": mean * np.nan}
        forms |= {"short": mean[1:], "transposed": draws.T, "stacked": np.stack([mean, sd])}
        return (forms | {"one_sd": (mean, 0.5), "none": None})[self.form]


def pipeline():
    from sklearn import linear_model, pipeline, preprocessing

    return pipeline.make_pipeline(preprocessing.PolynomialFeatures(), linear_model.BayesianRidge())
"""
LINE = '[problems.line]\nfunction = "adapters:line"\nbounds = [[0, 1]]\n'


def regressor(cls, name=None, options=""):
    return f'[methods.{name or cls}]\nregressor = "adapters:{cls}"\noptions = {{ {options} }}\n'


def write_prediction(folder, *parts, replicates=2, sizes=(8,)):
    folder.mkdir(exist_ok=True)
    (folder / "adapters.py").write_text(MODELS)
    top = f'measure = "prediction"\nreplicates = {replicates}\nsizes = {list(sizes)}\nn_test = 50\n'
    (folder / "study.toml").write_text(top + "\n".join(map(textwrap.dedent, parts)), "utf-8")
    return folder / "study.toml"
