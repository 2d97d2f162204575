"""The fits to a campaign's observations: quick ones for its iterations, and its emulators."""

import copy
import dataclasses
import zlib
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.boundary import Limit
from bayesego.acquisition.criteria import Score
from bayesego.acquisition.feasibility import log_within
from bayesego.campaign.models.power_laws import on_simpler_scale
from bayesego.campaign.models.scales import falls_by_decades, for_outputs
from bayesego.campaign.observations.as_made import counts_as_inside
from bayesego.campaign.observations.runs import Observations
from bayesego.campaign.settings.streams import FIT, REPORT, stream
from bayesego.campaign.warm_starts import unpack_state
from bayesego.emulator.dataset import Dataset, Outputs
from bayesego.emulator.fit import fit
from bayesego.space import Space
from bayesego.surrogates.base import Posterior, Surrogate
from bayesego.surrogates.compose.gradients import obstacle
from bayesego.surrogates.compose.shape import Shape
from bayesego.surrogates.compose.transformed import transforms_in, with_transform
from bayesego.surrogates.effort import SEEKS_OPTIMUM, for_constraint, hurried, simplified
from bayesego.surrogates.factorial import with_factorial_priors

if TYPE_CHECKING:
    from bayesego.emulator import Emulator

_WILD = 50.0  # times the range of interest, beyond which results are tempered


class Models:
    """Fits to the observations, each made when it is first needed.

    A fit's random stream depends only on the seed and the number of runs, so looking at a
    posterior never changes what is proposed next.

    Args:
        observations: The runs.
        surrogate: Gives the campaign's surrogate. It is not called until something is fitted.
        seed: The campaign's seed.
        warm_starts: Where the chains of the last iteration's `fits` ended.
        run_space: Where a run that counts may lie, if not just within the observations' space.
        simplify: Whether iterations fit the surrogate's cheaper model.
        optimises: Whether the goal only seeks runs that are good and feasible.
        log_if_decades: Whether to model the log of a response that falls by many decades.
        no_gradients: The goal's reason not to use gradients, if it has one.
        sources: The outputs from which the goal derives its response.
        shapes: The known shape of each output that has one.
        derived: The posterior of such a response, given these models and its sign; or None.
    """

    def __init__(
        self,
        observations: Observations,
        surrogate: Callable[[], Surrogate],
        seed: int,
        warm_starts: Mapping[str, bytes],
        *,
        run_space: Space | None = None,
        simplify: bool = True,
        optimises: bool = False,
        log_if_decades: bool = False,
        no_gradients: str | None = None,
        sources: Sequence[str] = (),
        shapes: Mapping[str, Shape] | None = None,
        derived: Callable[["Models", int], Posterior | None] = lambda *_: None,
    ) -> None:
        self.observations, self._run_space = observations, run_space or observations.space
        self.fits: dict[str, Posterior] = {}  # an iteration's, which the next one continues
        self.careful_fits: dict[str, Posterior] = {}
        self._surrogate, self._seed, self._warm_starts = surrogate, seed, warm_starts
        self._simplify, self._log_if_decades = simplify, log_if_decades
        self.optimises = optimises
        self._no_gradients, self._sources, self._derived = no_gradients, sources, derived
        self.shapes = shapes or {}
        self._emulators: dict[tuple[object, ...], Emulator] = {}

    def holding(self, values: Mapping[str, Any]) -> "Models":
        """The same fits and `eligible` runs, for a next run with some inputs held."""
        other = copy.copy(self)
        other.eligible, other.observations = self.eligible, self.observations.holding(values)
        return other

    @property
    def surrogate(self) -> Surrogate:
        return self._surrogate()

    @cached_property
    def _why_no_gradients(self) -> str | None:
        seen = self.observations
        noisy = any(seen.signed_dataset(output, False).noisy for output in seen.slopes)
        return self._no_gradients or obstacle(self.surrogate, noisy)

    @property
    def notes(self) -> dict[tuple[str, int], str]:
        """The observations' notes, and any about gradients that cannot be used."""
        notes = self.observations.notes
        if self.observations.slopes and self._why_no_gradients:
            notes["", 0] = f"{self._why_no_gradients} They are kept, but not used."
        return notes

    # The fits.

    def posterior(self, output: str) -> Posterior:
        """An iteration's fit to `observed(output)`, which takes points in the unit cube."""
        seen, sign = self.observations, self.observations.signs.get(output, 1)
        if output not in self.fits and output in seen.signs:
            derived = self._derived(self, sign)
            self.fits |= {} if derived is None else {output: derived}
        if output not in self.fits:
            dataset = seen.signed_dataset(output, gradients=not self._no_gradients)
            if shape := self.shapes.get(output):
                signed = shape if sign > 0 else shape.negated()
                dataset = dataclasses.replace(dataset, shapes={output: signed})
            self._warm_fit(output, seen.outputs.index(output), dataset, self._model_of(dataset))
        return self.fits[output]

    def tempered(self, output: str, worst: float) -> Posterior:
        """`posterior`, for a search that has no use for values above `worst`.

        Results that are orders of magnitude above it would hide all the detail below it, so they
        are drawn in before the fit. Their order is kept, and so is every value up to `worst`.
        """
        seen = self.observations
        dataset = seen.signed_dataset(output, gradients=not self._no_gradients)
        spread = worst - dataset.y.min()
        is_exact = not dataset.noisy and dataset.censored is None and dataset.slopes is None
        if not is_exact or output in self.shapes or not 0 < _WILD * spread < np.ptp(dataset.y):
            return self.posterior(output)
        if transforms_in(self._model_of(dataset)):  # a logarithm draws them in already
            return self.posterior(output)
        excess = np.maximum(dataset.y - worst, 0.0) / spread
        y = np.minimum(dataset.y, worst) + spread * np.log1p(np.log1p(excess))
        dataset = dataclasses.replace(dataset, outputs=Outputs.of_one(output, y))
        key, number = f"{output}, tempered", seen.outputs.index(output)
        return self._warm_fit(key, number, dataset, self._model_of(dataset))

    def _model_of(self, dataset: Dataset) -> Surrogate:
        """The surrogate as an iteration fits it to one output, on the scales that suit it."""
        seen, surrogate, output = self.observations, self.surrogate, dataset.response
        sign = seen.signs.get(output, 1)
        is_plain = self._log_if_decades and not transforms_in(surrogate)
        if is_plain and falls_by_decades(seen, output):
            surrogate = with_transform(surrogate, "log" if sign > 0 else "neglog")
        is_sole_objective = self.optimises and list(seen.signs) == [output]
        if is_sole_objective and self._simplify and dataset.slopes is None:
            surrogate = with_factorial_priors(surrogate, seen.space, len(dataset.y), dataset.noisy)
        model = self._quick(for_outputs(surrogate, seen, self._sources, [output], sign))
        if not (self.optimises and self._simplify and model.local_refinement):
            return model
        model = model if output in seen.signs else for_constraint(model)
        # Gradients, known shapes and fidelities are modelled in the inputs as they were given.
        if dataset.slopes is not None or dataset.shapes or seen.space.fidelity:
            return model
        ends = seen.signed_limits(output) if output in seen.limits else ()
        return on_simpler_scale(model, dataset, [end for end in ends if end is not None])

    def surface(
        self,
        key: str,
        surrogate: Surrogate,
        U: Array,
        y: Array,
        error: Array | None,
        rng: np.random.Generator | None = None,
        shape: Shape | None = None,
    ) -> Posterior:
        """A fit to values that a goal derives from the runs. It is quick, unless `rng` is given."""
        seen, errors = self.observations, None if error is None else error[:, None]
        dataset = Dataset(seen.space, U, Outputs.of_one(key, y), errors, noisy=seen.noisy)
        dataset = dataclasses.replace(dataset, shapes={key: shape} if shape else {})
        if rng is None:
            return self._named_fit(key, dataset, surrogate)
        if key not in self.careful_fits:
            self.careful_fits[key] = fit(dataset, surrogate, rng=rng)
        return self.careful_fits[key]

    def emulator(self, names: Sequence[str], careful: bool, several: bool = True) -> "Emulator":
        """An emulator of some outputs in the user's sign. It is cached, so copy it to change it.

        A `careful` one is what `emulate` makes of the same runs with the campaign's seed. Any other
        is made of quick fits. Without `several`, `names` is a single output, and not a curve.
        """
        # These are imported late, because they load pandas.
        from bayesego.campaign.observations.datasets import dataset_of
        from bayesego.emulator.fitting import fit_emulator

        if (key := (*names, careful, several)) in self._emulators:
            return self._emulators[key]
        seen = self.observations
        dataset = dataset_of(seen, names, several, [*seen.outputs, *self._sources])
        # The errors of a derived response are those of the outputs that it is derived from.
        dataset = dataset.allowing_noise(seen.noise_is_stated and bool({*names} & {*self._sources}))
        dataset = dataclasses.replace(dataset, shapes=self.shapes)
        surrogate = for_outputs(self.surrogate, seen, self._sources, names, 1)
        if self._no_gradients or obstacle(surrogate, dataset.noisy):  # `notes` says why
            dataset = dataclasses.replace(dataset, slopes=None)
        if careful:
            emulator = fit_emulator(dataset, surrogate, self._seed)
        else:
            rng = stream(self._seed, REPORT, len(seen.runs))
            emulator = fit_emulator(dataset, surrogate, rng, self._part)
        emulator.notes, emulator.sequential = [*self.notes.values(), *emulator.notes], True
        return self._emulators.setdefault(key, emulator)

    def _part(self, dataset: Dataset, surrogate: Surrogate) -> Posterior:
        return self._named_fit(f"{dataset.response}, among several", dataset, surrogate)

    def _named_fit(self, key: str, dataset: Dataset, surrogate: Surrogate) -> Posterior:
        number = zlib.crc32(key.encode(errors="replace"))
        return self._warm_fit(key, number, dataset, self._quick(surrogate))

    def _quick(self, surrogate: Surrogate) -> Surrogate:
        return simplified(hurried(surrogate)) if self._simplify else hurried(surrogate)

    def _warm_fit(self, key: str, number: int, dataset: Dataset, model: Surrogate) -> Posterior:
        """A fit on the random stream of that `number`, which continues the last iteration's."""
        if key not in self.fits:
            rng = stream(self._seed, FIT, len(self.observations.runs), number)
            state = unpack_state(self._warm_starts[key]) if key in self._warm_starts else None
            if state and self.optimises and model.local_refinement:
                state[SEEKS_OPTIMUM] = np.array(True)
            self.fits[key] = fit(dataset, model, rng=rng, warm_start=state, pooled=False)
        return self.fits[key]

    # What the fits say about the runs, and about new points.

    @property
    def estimated(self) -> bool:
        """Whether `values` come from the posterior."""
        return len(self.observations.done) >= 2 and self.observations.noisy

    def values(self, output: str) -> Array:
        """The observations, or the posterior means that stand in for noisy or censored ones."""
        seen = self.observations
        y, censored = seen.observed(output), seen.censored(output)
        if not (self.estimated or censored.any()) or not seen.can_fit(output):
            return y
        means = self.posterior(output).mean(seen.U)
        return means if self.estimated else np.where(censored * (means - y) > 0, means, y)

    def log_feasible(self, U: Array) -> Array:
        """The log probability that the outputs at U lie within their limits."""
        return sum((weight(U) for weight in self.limit_weights()), np.zeros(len(U)))

    def limit_weights(self) -> list[Score]:
        """For each constrained output, the log probability that it is within its limits."""
        seen = self.observations

        def weight(output: str, U: Array) -> Array:
            within = partial(log_within, limits=seen.signed_limits(output))
            return self.posterior(output).reduce(U, within)

        return [partial(weight, output) for output in filter(seen.can_fit, seen.limits)]

    def limits(self) -> list[Limit]:
        """Each end of each output constraint, with the output's posterior."""
        seen = self.observations
        return [
            Limit(self.posterior(output), value, side)
            for output in filter(seen.can_fit, seen.limits)
            for value, side in zip(seen.signed_limits(output), (-1, 1), strict=True)
            if value is not None
        ]

    @cached_property
    def excess(self) -> Array:
        """How far each run that is done lies outside the limits, in ranges of each output."""
        seen = self.observations
        excess = np.zeros(len(seen.done))
        for output in seen.limits if seen.done else ():
            values = self.values(output)
            outside = np.abs(values - np.clip(values, *seen.signed_limits(output)))
            known = values[~np.isnan(values)]
            spread = (np.ptp(known) if len(known) else 0.0) or 1.0
            excess += np.nan_to_num(outside / spread, nan=np.inf)
            excess += np.finfo(float).tiny * seen.is_unverified(output)
        return excess

    @cached_property
    def eligible(self) -> Array:
        """Which runs that are done may be named best: those within bounds and limits."""
        seen = self.observations
        whole = ~np.isnan([seen.observed(output) for output in seen.outputs]).any(axis=0)
        return counts_as_inside(self._run_space, seen.done) & (self.excess == 0) & whole

    def ranked(self, output: str) -> tuple[Array, Array]:
        """The positions in `done` and the values of the eligible runs, best first.

        A result that is censored on the poor side is left out, since it might be worse than any.
        """
        index = np.flatnonzero(self.eligible & (self.observations.censored(output) <= 0))
        values = self.values(output)[index]
        order = np.argsort(values, kind="stable")
        return index[order], values[order]
