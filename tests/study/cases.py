"""Small studies for the tests, with users' code beside them."""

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


def runs(results):
    """The tidy table, less what differs from one run of a study to the next."""
    return results.to_frame().drop(columns="cpu_seconds")
