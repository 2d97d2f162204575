"""History matching: ruling out the parameters that cannot have given the measurements.

Craig, Goldstein, Seheult and Smith (1997); Vernon, Goldstein and Bower (2010).
"""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesego._settings import NonNegative, Positive, check
from bayesego._types import Array, Seed
from bayesego.analysis.calibration.model import Model, check_reach
from bayesego.analysis.calibration.result import model_of
from bayesego.analysis.words import listing, percent
from bayesego.designs.augmenting import represent
from bayesego.emulator.points import as_points
from bayesego.errors import InputError, check_count
from bayesego.space.distribution_forms import Distributions
from bayesego.space.sampling import sobol_sequence
from bayesego.surrogates.columns import encode

_MANY_OUTPUTS = 10  # with more, one of them is excused
_POINTS, _ROUNDS, _ENOUGH = 2**13, 16, 400


def history_match(
    emulator: Any,
    observed: Any = None,
    *,
    error: Any = None,
    priors: Distributions = None,
    discrepancy: float | Mapping[str, float] = 0.0,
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
        along: The observed table's column of positions.
        cutoff: Parameters are ruled out where an output misses by this many standard deviations.
        previous: The last wave. Parameters must pass that one too.
        rng: A seed or a Generator.
    """
    check("cutoff", cutoff, Positive)
    model = model_of(emulator, observed, error, priors, False, False, along)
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
    check_reach(model)
    wave = Wave(model, sizes, cutoff, previous, np.random.default_rng(rng))
    for doubt in wave.doubts:
        warnings.warn(doubt, stacklevel=2)
    return wave


class Wave:
    """What `history_match` found. Print it for the findings.

    Attributes:
        left: The share of the first wave's parameters that no wave has ruled out.
        points: A sample of those.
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
    ) -> None:
        self.model, self.cutoff, self.previous = model, cutoff, previous
        self.first: Wave = previous.first if previous else self
        errors = np.einsum("...jj->...j", model.error_covariance(np.empty((1, 0)))).ravel()
        self._variance = (
            errors + np.array([discrepancy.get(g, 0.0) for g in model.probes.groups]) ** 2
        )
        start, kept = self.first.model, list[pd.DataFrame]()
        while len(kept) < _ROUNDS and sum(map(len, kept)) < _ENOUGH:
            U = start.prior.encode(sobol_sequence(_POINTS, len(start.space.names), rng))
            points = pd.DataFrame(start.space.decode(U))
            kept.append(points[self.implausibility(points) <= cutoff])
        self.points = pd.concat(kept, ignore_index=True)
        self.n_tried = _POINTS * len(kept)
        self.left = len(self.points) / self.n_tried
        variance = self._moments(self.points[:500])[1] if self.left else np.full((1, 1), np.nan)
        self.emulator_share = float(np.median((variance / (variance + self._variance)).max(axis=1)))

    def _moments(self, points: pd.DataFrame) -> tuple[Array, Array]:
        probes, parameters = self.model.probes, encode(self.model.space, points)
        mean, variance = np.empty((2, len(points), len(probes)))
        for block in self.model.blocks:
            for start in range(0, len(points), 1000):
                some = slice(start, start + 1000)
                centre, slopes, leftover, rows = probes.slopes(block, parameters[some])
                mean[some, rows] = centre
                variance[some, rows] = (slopes**2).sum(axis=2) + (leftover**2).sum(axis=0)
        return mean, variance

    def implausibility(self, new: Any) -> Array:
        """The worst output's miss in standard deviations, or with over ten the second worst's.

        Args:
            new: Values of the parameters. Those that an earlier wave ruled out keep its verdict.
        """
        points = as_points(new, self.model.space)
        worst = self.previous.implausibility(points) if self.previous else np.zeros(len(points))
        if (alive := worst <= self.cutoff).any():
            mean, variance = self._moments(points[alive])
            misses = np.sort(np.abs(self.model.y - mean) / np.sqrt(variance + self._variance))
            worst[alive] = misses[:, -2 if misses.shape[1] > _MANY_OUTPUTS else -1]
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
                f"Only {len(self.points)} of {self.n_tried:,} trials are left, too few for {n} "
                "runs. Ask for fewer, or allow for a discrepancy."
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
                f"No setting of the parameters can match the data: all {self.n_tried:,} trials are "
                "ruled out. The simulator, the ranges or the stated errors are wrong, or what is "
                "left is too small to be met."
            )
        for name, fit in self.model.emulator.parts.items():
            if (left_out := fit.leave_one_out()) is not None:
                tails = np.abs(left_out.cdf(fit.data.y) - 0.5) > 0.49865
                if tails.sum() > max(1, 0.05 * len(tails)):
                    found.append(
                        f"The emulator of {name} misses {tails.sum()} of its own runs by over 3 "
                        "standard deviations, so this wave may rule out the truth. Add runs first."
                    )
        return found

    def __repr__(self) -> str:
        if not self.left:
            return "\n".join(self.doubts)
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
            [head, self.summary().to_string(float_format="{:.4g}".format), *self.doubts]
        )
