"""The time of a default fit and 1,000 predictions, beside scikit-learn's GP and GPBoost."""

from functools import partial

from studies.experiment import Experiment, Scores
from studies.records import Results
from studies.scale.measure import predict, smooth
from studies.speed.timing import ratios, seconds

METHODS = {"ours": "Auto", "scikit-learn": "sklearn", "GPBoost": "GPBoost"}


def compare(n: int, seed: int) -> Scores:
    def work(method: str, n: int) -> None:
        predict(method, *smooth(n, seed)[:3]).moments()

    for method in METHODS.values():
        work(method, 30)  # keeps imports and compilation out of the times
    return {label: seconds(work, method, n) for label, method in METHODS.items()}


CASES = {f"{n:,} runs": partial(compare, n) for n in (50, 200, 1000)}
EXPERIMENTS = [Experiment("speed/fit", CASES, range(3), needs=["sklearn", "gpboost"], timed=True)]


def tables(results: Results) -> dict[str, str]:
    return {"fit": ratios(results, "Data", CASES)}
