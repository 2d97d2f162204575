"""Surrogates whose answers are known exactly, so that the analyses are tested alone."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

import bayesego as be
from bayesego.analysis import budget, sampling, survey, transforms, validation


class _FormulaPosterior(be.Posterior):
    @property
    def n_draws(self):
        return len(self.surrogate.parameters)

    def predict_unit(self, U, noise):
        low, high = self.data.bounds.T
        settings, X = self.surrogate, low + U * (high - low)
        loc = np.array([settings.formula(X, c) for c in settings.parameters])
        return be.Predictive(loc, np.full_like(loc, settings.sd) if noise else None)


@dataclass(frozen=True, kw_only=True)
class Formula(be.Surrogate):
    """Ignores the runs: draw k is `formula(X, parameters[k])`, with noise of size `sd`."""

    formula: Callable
    parameters: tuple = (0.0,)
    sd: float = 0.1
    posterior_class = _FormulaPosterior

    def sample(self, data, rng, state):
        return {}


def exactly(formula, bounds, parameters=(0.0,), n=40):
    """A posterior that is sure of the formula, up to its parameter."""
    low, high = np.transpose(bounds)
    X = low + (high - low) * be.designs.random_lhd(n, len(bounds), rng=0)
    surrogate = Formula(formula=formula, parameters=tuple(parameters))
    return surrogate.fit(X, formula(X, parameters[0]), bounds=bounds, rng=0)


def lighten_reports(patch, n_points):
    """Few points, paths and folds, and no search for regimes: each has tests of its own."""
    deal = validation._deal
    patch.setattr(sampling, "_FEWEST_POINTS", n_points)
    patch.setattr(sampling, "_MOST_POINTS", n_points)
    patch.setattr(validation, "_deal", lambda n, folds, rng: deal(n, 2, rng))
    patch.setitem(transforms._JUDGE, "n_starts", 1)
    patch.setattr(survey, "find_fronts", lambda emulator, leading: [])
    patch.setattr(budget, "_N_PATHS", 16)


def ishigami(X, _=None):
    return np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2


def smooth_runs(n=40, seed=0):
    """A table whose response is driven by a, then b, and not by c."""
    frame = pd.DataFrame(1 + be.designs.random_lhd(n, 3, rng=seed), columns=["a", "b", "c"])
    return frame.assign(y=5 + 3 * frame.a**2 + np.sin(4 * frame.b))


MIXED = {"r": be.Real(1, 1000, log=True), "n": be.Integer(1, 4), "kind": be.Choice(["p", "q", "s"])}


def mixed_fit():
    """log10(r) + n + (0, 0, 3 by kind), whose parts have the variances 3/4, 5/4 and 2."""

    def formula(X, _):  # the columns are log10(r), n, and one for each kind
        return X[:, 0] + X[:, 1] + 3 * X[:, 4]

    space = be.Campaign(MIXED).space
    frame = pd.DataFrame(space.decode(space.sample(40, 0)))
    frame["y"] = np.log10(frame.r) + frame.n + 3 * (frame.kind == "s")
    return be.emulate(frame, "y", Formula(formula=formula), bounds=MIXED)
