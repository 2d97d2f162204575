"""Fitting one method to one replicate of a problem, and scoring its predictions."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego.analysis.scores import score
from bayesego.analysis.validation import summarise
from bayesego.campaign.goals.explore import Explore
from bayesego.errors import Exhausted, InputError
from bayesego.study.cases import Case, Split
from bayesego.study.fingerprint import digest
from bayesego.study.methods import Method
from bayesego.study.objectives import Objective
from bayesego.study.predictors import SurrogatePredictor, WrongShape, predictor
from bayesego.study.store import Record
from bayesego.study.trial import cpu_time
from bayesego.surrogates.predictive import Predictive

_CANDIDATES = 300  # among which a regressor's next run is chosen

_warmed_up: set[str] = set()


def score_replicate(case: Case, method: Method, replicate: int, kept: Mapping[str, Any]) -> Record:
    """Fit and score one replicate. `kept` holds the stored training and test runs, if any."""
    method.check_unedited()
    seed, added = case.seed(replicate), bool(case.settings["noise_ratio"])
    noisy = added or case.settings.get("noise", False)
    record: Record = {"replicate": replicate}
    if case.is_table:
        runs = case.table()
        splits, noisy = case.splits(runs, replicate), noisy or runs.has_replicates
        record["data"], of_runs = _data_digest(splits), True
    else:
        objective = case.objective(replicate)
        split, noise_sd = _sampled(case, method, replicate, kept)
        # Without noise, what a model cannot resolve still counts towards its uncertainty.
        knows_truth = objective.truth is not None if objective.noise else added
        of_runs = not knows_truth or (added and case.settings.get("noisy_test", False))
        splits = [split]
        record["data"] = _data_digest(splits)
    _warm_up(method, splits[0].U.shape[1])
    if method.design_on(case) == "sequential":
        record["design_s"], split = _extend(split, case, method, objective, noise_sd, replicate)
        splits = [split]

    tables, fitting, predicting = [], 0.0, 0.0
    for U, y, test_U, test_y in splits:
        model, start = predictor(method, seed, noisy), cpu_time()
        model.fit(U, y)
        fitting += cpu_time() - start
        for rows in model.blocks(len(test_y)):
            start = cpu_time()
            predictive = model.predict(test_U[rows], of_runs)
            predicting += cpu_time() - start
            tables.append(_point_scores(predictive, test_y[rows]))
    table = pd.concat(tables)
    record |= {"n": round(np.mean([len(s.y) for s in splits])), "n_test": len(table)}
    times = {"fit_s": fitting / len(splits), "predict_s": predicting / len(splits)}
    return record | _short(_mean_scores(table), 5) | _short(times, 3)


def runs_digest(case: Case, method: Method, replicate: int) -> str:
    """The `data` that a record of this replicate has, from runs made afresh."""
    return _data_digest([_sampled(case, method, replicate, {})[0]])


def refusal(case: Case, method: Method, dim: int) -> str | None:
    """Why a regressor cannot be made, or its answers cannot be scored. None if they can."""
    try:
        predictor(method, 0, False)
    except InputError as error:
        return str(error)
    for n in (30, 200 if case.budget == "all" else case.budget):
        try:
            is_point = _is_point(_trial_fit(method, n, dim))
        except Exception as error:
            # scikit-learn checks its settings only as it fits.
            if isinstance(error, WrongShape) or type(error).__name__ == "InvalidParameterError":
                return str(error)
            continue  # it may need more runs, or else its replicates will show it as failed
        if is_point and method.design_on(case) == "sequential":
            return 'A sequential design needs an sd or draws. Set design = "maximin" for it.'
        break
    return None


def _trial_fit(method: Method, n: int, dim: int) -> Predictive:
    U = np.random.default_rng(0).random((n + 7, dim))
    model = predictor(method, 0, False)
    with warnings.catch_warnings(action="ignore"):
        model.fit(U[:n], 3 + np.sin(3 * U[:n]).mean(axis=1))
        return model.predict(U[n:], True)


def _warm_up(method: Method, dim: int) -> None:
    """Keep imports and compilation out of the times of a process's first fit."""
    if (key := digest([method.identity(), method.defaults])) not in _warmed_up:
        _warmed_up.add(key)
        with suppress(Exception):
            _trial_fit(method, 10, min(dim, 2))


def _sampled(
    case: Case, method: Method, replicate: int, kept: Mapping[str, Any]
) -> tuple[Split, float]:
    """The runs with their added noise, and the sd of that noise."""
    design = method.design_on(case)
    samples = [kept.get(role) or s.runs(replicate) for role, s in case.samples(method).items()]
    U, y, test_U, test_y = (np.array(sample[key]) for sample in samples for key in ("U", "y"))
    spread = (test_y if design == "sequential" else y).var(ddof=1)  # n_init runs are too few
    sd = float(np.sqrt(case.settings["noise_ratio"] * spread))
    y = y + case.rng(replicate, "noise").normal(0, sd, len(y))
    if case.settings.get("noisy_test"):
        test_y = test_y + case.rng(replicate, "test noise").normal(0, sd, len(test_y))
    return Split(U, y, test_U, test_y), sd


def _extend(
    first: Split, case: Case, method: Method, objective: Objective, sd: float, replicate: int
) -> tuple[float, Split]:
    """Let the method choose the other runs, and count the CPU seconds that it takes to.

    A surrogate follows the goal `Explore`. A regressor runs its most uncertain candidate.
    """
    space, seed, noisy = objective.space, case.seed(replicate), objective.noise or sd > 0
    noise, rng = case.rng(replicate, "later noise"), np.random.default_rng(seed)
    U, y, seconds = first.U, first.y, 0.0
    model, campaign = predictor(method, seed, noisy), None
    if isinstance(model, SurrogatePredictor):
        campaign = replace(objective, noise=noisy).campaign(
            n_init=0, rng=seed, surrogate=model.surrogate, goal=Explore()
        )
        for x, value in zip(space.decode(U), y, strict=True):
            campaign.tell(x, value)
    with suppress(Exhausted):
        for _ in range(case.budget - len(y)):
            start = cpu_time()
            if campaign:
                run = campaign.ask()
                x = run.x
            else:
                model, candidates = predictor(method, seed, noisy), space.sample(_CANDIDATES, rng)
                model.fit(U, y)
                (x,) = space.decode(candidates[model.predict(candidates, False).sd().argmax()])
            seconds += cpu_time() - start
            value = objective.evaluate(x).y + noise.normal(0, sd)
            if campaign:
                campaign.tell(run, value)
            if np.isfinite(value):
                U, y = np.vstack([U, space.encode([x])]), np.append(y, value)
    return float(f"{seconds:.3g}"), first._replace(U=U, y=y)


def _is_point(predictive: Predictive) -> bool:
    return predictive.scale is None and len(predictive.loc) == 1


def _point_scores(predictive: Predictive, y: Array) -> pd.DataFrame:
    table = pd.DataFrame(score(predictive, y))
    if _is_point(predictive):
        return table.assign(low=np.nan, high=np.nan)
    if predictive.scale is None:  # draws have no density, so the normal of their moments stands in
        table["log_score"] = -Predictive(predictive.mean()[None], predictive.sd()[None]).logpdf(y)
    return table


def _mean_scores(table: pd.DataFrame) -> dict[str, float]:
    scores = summarise(table) | {
        "median_crps": table.crps.median(),
        "width": (table.high - table.low).mean(),
        "scale": table.actual.std(),
    }
    if not np.isfinite([scores["rmse"], scores["crps"]]).all():
        raise InputError("The method's predictions are NaN or infinite.")
    if table.low.isna().all():
        del scores["coverage"]
    return scores


def _short(values: Mapping[str, float], digits: int) -> Record:
    """JSON has no NaN, which is left out, and no infinity, which is kept as text."""
    texts = {name: f"{value:.{digits}g}" for name, value in values.items() if not np.isnan(value)}
    return {name: text if "inf" in text else float(text) for name, text in texts.items()}


def _data_digest(splits: list[Split]) -> str:
    """A digest that shows whether two methods got the same runs, to five significant figures."""
    return digest([[f"{v:.5g}" for v in (*split.y, *split.test_y)] for split in splits])[:6]
