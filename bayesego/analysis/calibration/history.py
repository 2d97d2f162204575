"""History matching: ruling out the parameters that cannot have given the measurements.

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
from bayesego.surrogates.columns import encode
from bayesego.surrogates.predictor import BLOCK_CELLS

_RARE, _PARTICLES = 6, 600  # with fewer survivors in a round, so many particles search for them
_STEEPNESS = 30.0  # the fall in their log density for each standard deviation over the cutoff
_SCREENED = 32  # values that rule out most points before all the values are predicted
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
    """One wave of history matching: a quicker first look than `calibrate`, with no posterior.

    Args:
        emulator: An emulator, a saved one or a campaign.
        observed: The measurements, as for `calibrate`.
        error: Their standard deviation, as for `calibrate`. It cannot be inferred here.
        priors: Where to look; by default over the parameters' ranges.
        discrepancy: The sd by which the simulator may miss reality, or a dict of those by output.
            By default it is the size that a campaign's goal states, or else 0.
        along: The observed table's column of positions.
        cutoff: Parameters are ruled out where an output misses by this many standard deviations.
            With over ten values it is adjusted for their number. At 3, the true parameters are kept
            with a probability of at least 97%.
        previous: The last wave. Parameters must pass that one too.
        rng: A seed or a Generator.
    """
    check("cutoff", cutoff, Positive)
    model = model_of(emulator, observed, error, priors, False, False, along, limit=np.inf)
    if discrepancy is None:
        stated = calibration_goal(emulator).discrepancy if observed is None else None
        discrepancy = 0.0 if isinstance(stated, bool | None) else stated
    if np.isnan(model.errors).any():
        raise InputError("History matching needs error, the measurements' standard deviation.")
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
        raise InputError("The previous wave has other parameters. Start anew without it.")
    notes = check_data(model)
    wave = Wave(model, sizes, cutoff, previous, np.random.default_rng(rng), notes)
    for doubt in wave.doubts:
        warnings.warn(doubt, stacklevel=2)
    return wave


class Wave:
    """What `history_match` found. Print it for the findings.

    Attributes:
        left: The share of the first wave's parameters that no wave has ruled out.
        points: A sample of those.
        notes: How the measurements were read, and which were not used.
        emulator_share: The share of the variance there that is the emulator's. Once it is small,
            another wave will rule out little more.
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
        """`points` and `left` by tempering, for a region that few independent draws would hit."""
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
        """The worst miss in standard deviations. Points above the cutoff are ruled out.

        With over ten values it is the larger of the second worst miss and the worst mean miss of
        neighbouring values, each scaled down to allow for how many are tested.

        Args:
            new: Values of the parameters. Those that an earlier wave ruled out keep its verdict.
        """
        points = as_points(new, self.model.space)
        worst = self.previous.implausibility(points) if self.previous else np.zeros(len(points))
        alive = worst <= self.cutoff
        worst[alive] = self._reduced(points[alive], self._measure)
        return worst

    def design(self, n: int, rng: Seed = 0) -> pd.DataFrame:
        """Runs for the next wave, spread over what is left and over the observed settings.

        Args:
            n: How many.
            rng: A seed or a Generator.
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
        """For each numeric parameter, the `low` and `high` ends of what is left."""
        numbers = self.points.select_dtypes("number")
        return pd.DataFrame({"low": numbers.min(), "high": numbers.max()}).rename_axis("parameter")

    @property
    def doubts(self) -> list[str]:
        """What may make the wave wrong. `history_match` warns of each."""
        found = []
        if not self.left:
            found.append(
                "No setting of the parameters can match the data: even the best that a search "
                "found is ruled out. The simulator, the ranges or the stated errors are wrong."
            )
        for name, fit in self.model.emulator.parts.items():
            if (left_out := fit.leave_one_out()) is not None:
                tails = np.abs(left_out.cdf(fit.data.y) - 0.5) > 0.49865
                if tails.sum() > max(1, 0.05 * len(tails)):
                    found.append(
                        f"Even with hyperparameters that were fitted to all runs, the emulator of "
                        f"{name} misses {tails.sum()} left-out runs by over 3 standard deviations, "
                        "so this wave may rule out the truth. Add runs first."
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
            f"{percent(self.left)} of the parameters' space is not ruled out. There the emulator "
            f"makes up {percent(self.emulator_share)} of the variance. {advice}"
        )
        return "\n".join(
            [
                head,
                self.summary().to_string(float_format="{:.4g}".format),
                *self.doubts,
                *self.notes,
            ]
        )
