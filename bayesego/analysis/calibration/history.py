"""History matching, which rules out parameter values that cannot have produced the measurements.

Craig, Goldstein, Seheult and Smith (1997); Vernon, Goldstein and Bower (2010).
"""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesego._settings import NonNegative, Positive, check
from bayesego._types import Array, Seed
from bayesego._wording import listing, percent
from bayesego.analysis.calibration.arguments import check_data, model_of
from bayesego.analysis.calibration.implausibility import Implausibility
from bayesego.analysis.calibration.model import Model
from bayesego.designs.augmenting import represent
from bayesego.emulator.points import as_points
from bayesego.emulator.sources import calibration_goal
from bayesego.errors import InputError, check_count
from bayesego.sampling.particles import anneal
from bayesego.space.distribution_forms import Distributions
from bayesego.surrogates.censoring.wrapper import sides_of
from bayesego.surrogates.columns import encode
from bayesego.surrogates.predictor import BLOCK_CELLS

_RARE, _PARTICLES = 6, 600  # with fewer survivors in a round, this many particles search for more
_STEEPNESS = 30.0  # the fall in the particles' log density for each sd above the cutoff
_SCREENED = 32  # this many values rule out most points, before all the values are predicted
_POINTS, _ROUNDS, _ENOUGH = 2**13, 16, 400


def history_match(
    emulator: Any,
    observed: Any = None,
    *,
    error: Any = None,
    priors: Distributions = None,
    discrepancy: float | Mapping[str, float] | None = None,
    along: str | None = None,
    cutoff: float = 3.0,
    previous: "Wave | None" = None,
    rng: Seed = 0,
) -> "Wave":
    """Rule out the parameter values that are implausible given the measurements.

    This is one wave of history matching. It is faster than `calibrate`, but gives no posterior.

    Args:
        emulator: An emulator, a saved fit or a campaign.
        observed: The measurements, as for `calibrate`.
        error: The standard deviation of the measurement error, as for `calibrate`. It must be
            known, either from this argument or from a column of the measurements.
        priors: Distributions that define the region to search. The default is the parameters' whole
            ranges.
        discrepancy: The standard deviation of the model discrepancy, or a dict of those by output.
            The default is the value in a campaign's goal, or else 0.
        along: The column of the measurements that holds the positions along a curve.
        cutoff: Parameter values are ruled out if an output differs from its measurement by more
            than this many standard deviations. With more than ten measured values, it is adjusted
            for multiple testing. At 3, the true parameters are kept with a probability of at least
            97%.
        previous: The previous wave. Anything that it ruled out stays ruled out.
        rng: A seed or a Generator.

    Returns:
        A `Wave`, which describes the remaining region and can propose runs in it.
    """
    check("cutoff", cutoff, Positive)
    model = model_of(emulator, observed, error, priors, False, False, along, limit=np.inf)
    if discrepancy is None:
        stated = calibration_goal(emulator).discrepancy if observed is None else None
        discrepancy = 0.0 if isinstance(stated, bool | None) else stated
    if np.isnan(model.errors).any():
        raise InputError(
            "History matching needs error, the measurements' standard deviation, and cannot infer "
            "it."
        )
    sizes = (
        discrepancy
        if isinstance(discrepancy, Mapping)
        else dict.fromkeys(model.groups, discrepancy)
    )
    for name, size in sizes.items():
        check("discrepancy", size, NonNegative)
        if name not in model.groups:
            raise InputError(
                f"discrepancy names {name!r}, but the outputs are {listing(model.groups)}."
            )
    if previous is not None and previous.model.space.names != model.space.names:
        raise InputError("The previous wave has other parameters. Start again without it.")
    notes = check_data(model)
    wave = Wave(model, sizes, cutoff, previous, np.random.default_rng(rng), notes)
    for text in wave.doubts:
        warnings.warn(text, stacklevel=2)
    return wave


class Wave:
    """The result of `history_match`. Print it to see a summary.

    Attributes:
        left: The share of the first wave's parameter space that no wave has ruled out.
        points: A sample of parameter values from that remaining region.
        notes: How the measurements were read, and which were not used.
        emulator_share: The share of the total variance that is the emulator's uncertainty, in the
            remaining region. Once it is small, another wave will rule out little more.
    """

    def __init__(
        self,
        model: Model,
        discrepancy: Mapping[str, float],
        cutoff: float,
        previous: "Wave | None",
        rng: np.random.Generator,
        notes: list[str],
    ) -> None:
        self.model, self.cutoff, self.previous = model, cutoff, previous
        self.first: Wave = previous.first if previous else self
        self.notes = notes
        sizes = np.array([discrepancy.get(group, 0.0) for group in model.probes.groups])
        self._measure = Implausibility(model, sizes, cutoff)
        prior, kept = self.first.model.prior, list[pd.DataFrame]()
        while len(kept) < _ROUNDS and sum(map(len, kept)) < _ENOUGH:
            kept.append(self._surviving(self._at(prior.sample(_POINTS, rng))))
            if is_rare := sum(map(len, kept)) < _RARE * len(kept):
                break
        self.points = pd.concat(kept, ignore_index=True)
        self.left = len(self.points) / (_POINTS * len(kept))
        if is_rare:
            self.points, self.left = self._searched(rng)
        own = self._measure.own_variance
        shares = self._reduced(self.points[:500], lambda _, v: (v / (v + own)).max(axis=1))
        self.emulator_share = float(np.median(shares)) if self.left else np.nan

    def _at(self, Z: Array) -> pd.DataFrame:
        prior = self.first.model.prior
        return pd.DataFrame(prior.space.decode(prior.coded(Z)))

    def _searched(self, rng: np.random.Generator) -> tuple[pd.DataFrame, float]:
        """Find `points` and `left` by tempering, for a region too small for plain sampling."""
        prior = self.first.model.prior

        def ends(Z: Array, leg: int) -> Array:
            excess = np.maximum(self.implausibility(self._at(Z)) - self.cutoff, 0.0)
            logs = np.where(prior.allows(Z), -_STEEPNESS * excess, -np.inf)
            return np.stack([np.zeros(len(Z)), logs])

        found = anneal(ends, 1, prior.sample(_PARTICLES, rng), rng, 3, 6)
        inside = found.log_likelihood == 0
        points = self._at(found.Z)[inside].drop_duplicates(ignore_index=True)
        return points, float(np.exp(found.log_evidence) * inside.mean())

    def _surviving(self, points: pd.DataFrame) -> pd.DataFrame:
        points = self.previous._surviving(points) if self.previous else points
        if (n := len(self.model.y)) > 2 * _SCREENED:
            some = np.linspace(0, n - 1, _SCREENED).astype(int)
            screen = partial(self._measure.of_values, some=some)
            points = points[self._reduced(points, screen, some) <= self.cutoff]
        return points[self._reduced(points, self._measure) <= self.cutoff]

    def _reduced(
        self,
        points: pd.DataFrame,
        summary: Callable[[Array, Array], Array],
        some: Array | None = None,
    ) -> Array:
        """For each point, a summary of the emulator's means and variances at the measurements."""
        probes = self.model.probes if some is None else self.model.probes[some]
        size, found = int(np.clip(BLOCK_CELLS // len(probes), 1, 1000)), [np.empty(0)]
        for start in range(0, len(points), size):
            parameters = encode(self.model.space, points[start : start + size])
            mean, variance = np.empty((2, len(parameters), len(probes)))
            for block in probes.depending_on(self.model.blocks):
                centre, slopes, leftover, rows = probes.slopes(block, parameters)
                mean[:, rows] = centre
                variance[:, rows] = (slopes**2).sum(axis=2) + (leftover**2).sum(axis=0)
            found.append(summary(mean, variance))
        return np.concatenate(found)

    def implausibility(self, new: Any) -> Array:
        """Compute the largest mismatch with the measurements, in standard deviations.

        With more than ten measured values, it is the larger of the second-largest mismatch and the
        largest mean mismatch of neighbouring values. Both are scaled down for multiple testing.

        Args:
            new: Values of the parameters.

        Returns:
            The implausibility of each point. A point is ruled out if this exceeds the cutoff. One
            that an earlier wave ruled out keeps the value from that wave.
        """
        points = as_points(new, self.model.space)
        worst = self.previous.implausibility(points) if self.previous else np.zeros(len(points))
        alive = worst <= self.cutoff
        worst[alive] = self._reduced(points[alive], self._measure)
        return worst

    def design(self, n: int, rng: Seed = 0) -> pd.DataFrame:
        """Propose runs for the next wave, spread over the remaining region and the settings.

        Args:
            n: The number of runs.
            rng: A seed or a Generator.

        Returns:
            A table with a row for each run and a column for each input.
        """
        check_count("n", n)
        if len(self.points) < n:
            raise InputError(
                f"Only {len(self.points)} points were found that are not ruled out, too few for "
                f"{n} runs. Ask for fewer, or allow for a discrepancy."
            )
        settings, space = self.model.each.settings, self.model.emulator.space
        rows = np.random.default_rng(rng).integers(len(settings), size=len(self.points))
        pool = pd.concat([self.points, settings.iloc[rows].reset_index(drop=True)], axis=1)
        U = encode(space, pool)
        return pd.DataFrame(space.decode(represent(U, n, U[:0])))

    def summary(self) -> pd.DataFrame:
        """The range of each numeric parameter in the remaining region, from `low` to `high`."""
        numbers = self.points.select_dtypes("number")
        return pd.DataFrame({"low": numbers.min(), "high": numbers.max()}).rename_axis("parameter")

    @property
    def doubts(self) -> list[str]:
        """Reasons why this wave may be wrong. `history_match` issues each as a warning."""
        found = []
        if not self.left:
            found.append(
                "No values of the parameters can match the data: even the best values that a "
                "search found are ruled out. The simulator, the ranges or the stated errors are "
                "wrong."
            )
        for name, fit in self.model.emulator.parts.items():
            if (left_out := fit.leave_one_out()) is not None:
                offsets = left_out.cdf(fit.data.y) - 0.5
                tails = np.abs(offsets) > 0.49865
                if (sides := sides_of(fit)) is not None:  # a prediction beyond a bound is no miss
                    tails &= sides * offsets >= 0
                if tails.sum() > max(1, 0.05 * len(tails)):
                    found.append(
                        f"The emulator of {name} is overconfident: it misses {tails.sum()} "
                        "left-out runs by more than 3 standard deviations, even with "
                        "hyperparameters fitted to all the runs. This wave may therefore rule out "
                        "the true parameters. Add runs first."
                    )
        return found

    def __repr__(self) -> str:
        if not self.left:
            return "\n".join([*self.doubts, *self.notes])
        advice = (
            "Another wave should rule out more."
            if self.emulator_share > 0.2
            else "Another wave would add little."
        )
        head = (
            f"{percent(self.left)} of the parameter space is not ruled out. In that region, the "
            f"emulator's uncertainty is {percent(self.emulator_share)} of the total variance. "
            f"{advice}"
        )
        return "\n".join(
            [
                head,
                self.summary().to_string(float_format="{:.4g}".format),
                *self.doubts,
                *self.notes,
            ]
        )
