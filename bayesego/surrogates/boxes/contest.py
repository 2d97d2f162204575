"""Whether a fit gets boxes, and in how many of its draws: runs that are held out decide.

The evidence alone would not do. It rewards digits far from any edge, which either kind of model
can buy by fencing in runs. So the two are stacked by CRPS (Yao, Vehtari, Simpson and Gelman 2018).
"""

from dataclasses import replace
from threading import Event
from typing import NamedTuple

import numpy as np

from bayesego._types import Array
from bayesego.parallel import side_by_side
from bayesego.surrogates.adaptive.chain import Chain
from bayesego.surrogates.adaptive.curvature import condition
from bayesego.surrogates.adaptive.decoding import Prior
from bayesego.surrogates.adaptive.layout import FEATURES, slots
from bayesego.surrogates.adaptive.likelihood import Runs
from bayesego.surrogates.adaptive.schedule import Schedule
from bayesego.surrogates.adaptive.starts import cold_chains, moved_to
from bayesego.surrogates.adaptive.unseen import Seen, mend_steps
from bayesego.surrogates.boxes.chain import BoxChain, less_boxes
from bayesego.surrogates.boxes.search import find_boxes, go_on, log_evidence, start_on_few
from bayesego.surrogates.boxes.shapes import Boxes
from bayesego.surrogates.crps import crps
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.transforms import TaperedWarp

LEAST_SITES = 80  # fewer leave too few to hold out
WITHOUT = ("warp", *FEATURES)  # the parts that a draw with boxes lacks
_HELD_OUT, _SHARES = 0.2, 4
_FEW = 60  # held-out runs, which can miss every edge: boxes may then get half by their evidence
_PLAIN_SWEEPS, _LEAD = 20, 5.0  # of the scout's rival, and over its log evidence
_ROUNDS = 4  # of adding runs that the chain has not seen
_SPARE = 2  # empty boxes, which the exact sampler may fill


class Share(NamedTuple):
    chains: list[Chain] | list[BoxChain]
    n_draws: int


def scout(priors: tuple[Prior, Prior], runs: Runs, rng: np.random.Generator) -> Boxes | None:
    """Boxes that are worth a contest: steps could not stand for them, and they beat a plain start.

    A process adapts to the boxes that it is given, so even on a smooth response some survive.
    """
    surface = start_on_few(priors[1], runs, rng)
    found = find_boxes(surface, runs)
    if len(found.boxes.heights):  # with noise, a search often stops half way
        found = max(found, find_boxes(surface, runs), key=log_evidence)
    counts = found.boxes.faces.sum(axis=1)
    if len(counts) <= len(FEATURES["steps"]) and (counts == 1).all():
        return None
    plain = Chain.start(priors[0], surface.runs, rng)
    plain.burn(_PLAIN_SWEEPS)
    lead = log_evidence(found) - moved_to(runs, plain).log_evidence()
    return found.boxes if lead > _LEAD else None


def contest(
    priors: tuple[Prior, Prior], seen: Seen, plan: Schedule, rng: np.random.Generator, stop: Event
) -> list[Share]:
    """Chains without boxes and with them, burnt in."""
    runs, order = seen.runs, rng.permutation(len(seen.rows))
    test, train = (runs.subset(np.sort(k)) for k in np.split(order, [int(_HELD_OUT * len(order))]))

    def boxed_starts(on: Runs, count: int) -> list[BoxChain]:
        return side_by_side(
            lambda own, _: find_boxes(start_on_few(priors[1], on, own), on), rng.spawn(count)
        )

    plain, boxed = cold_chains(priors[0], train, plan, rng, stop), boxed_starts(train, _SHARES)
    forecasts = [_forecast(chain.model(), train, test, None) for chain in plain]
    rivals = [_forecast(chain.surface.model(), train, test, chain.boxes) for chain in boxed]
    share = _best_share(forecasts, rivals, test.u)
    in_doubt = share < 0.5 and len(test.u) < _FEW
    if stop.is_set():
        raise InterruptedError

    def settled(chain: Chain, _: Event) -> Chain:
        chain = moved_to(runs, chain)
        chain.settle(plan.n_burn // 3, plan.tuned)
        return mend_steps(chain, seen)

    if share < 1:
        plain = side_by_side(settled, plain)
    if share or in_doubt:
        boxed = side_by_side(lambda chain, _: go_on(replace(chain, runs=runs)), boxed)
    if in_doubt and max(map(log_evidence, boxed)) > max(map(Chain.log_evidence, plain)):
        share = 0.5
    if n_boxed := round(plan.n_draws * share):
        boxed += boxed_starts(runs, max(min(plan.n_starts, n_boxed) - _SHARES, 0))
        boxed = side_by_side(lambda chain, _: _ready(chain, seen, plan), boxed[:n_boxed])
    return [Share(plain, plan.n_draws - n_boxed), Share(boxed, n_boxed)]


def _forecast(model: Array, train: Runs, test: Runs, boxes: Boxes | None) -> Array:
    """The centre, scale and bend of a model's prediction of each test run."""
    fit = condition(model, train if boxes is None else less_boxes(train, boxes))
    fit.sigma2, (loc, scale) = fit.squares / fit.n_free, np.empty((2, len(test.u)))
    fit.predict(test.X + 0.5, np.arange(len(loc)), True, loc, scale)
    bend = np.full(len(loc), np.expm1(model[slots(test.X.shape[1]).warp]))
    return np.array([loc if boxes is None else loc + boxes.at(test.X), scale, bend])


def _best_share(plain: list[Array], boxed: list[Array], u: Array) -> float:
    """Boxes must gain half a standard error, so that they seldom win by luck."""
    size, scores = len(plain) * len(boxed), []
    for k in range(_SHARES + 1):
        draws = np.array((plain * size)[: (_SHARES - k) * size] + (boxed * size)[: k * size])
        warp = TaperedWarp(0.0, 1.0, draws[:, 2, :1])
        # By the root, since the few runs beside an edge would else outweigh all the others.
        each = crps(Predictive(draws[:, 0], draws[:, 1], warp=warp), u)
        scores.append(np.sqrt(np.maximum(each, 0.0)))
    changes = np.array(scores) - scores[0]
    means, errors = changes.mean(axis=1), changes.std(axis=1) / np.sqrt(len(u))
    return int(np.argmin(np.where(means + errors / 2 <= 0, means, np.inf))) / _SHARES


def _ready(chain: BoxChain, seen: Seen, plan: Schedule) -> BoxChain:
    """The end of a start's burn-in."""
    for k in range(_ROUNDS + 1):
        if not (more := seen.with_misfits(chain.surface, chain.boxes)):
            break
        seen, chain = more, replace(chain, runs=more.runs)
        if k < _ROUNDS:  # the process must allow for those that are left
            chain = go_on(chain)
    runs = seen.with_nearest(chain.boxes.distances(seen.every_run.X)).runs
    chain = replace(chain, runs=runs, boxes=chain.boxes.join(Boxes.blank(_SPARE, runs.X.shape[1])))
    chain.settle(plan)
    return chain
