"""The goal of learning which parameters match measurements."""

import copy
import dataclasses
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesego._settings import NonNegative, admits
from bayesego._types import Array
from bayesego.acquisition.candidates import distance_to
from bayesego.acquisition.variance import log_variance_reduction
from bayesego.analysis.calibration.model import Model
from bayesego.analysis.calibration.observed import Observed, Simulated
from bayesego.analysis.calibration.priors import Prior
from bayesego.analysis.calibration.reading import read_observed
from bayesego.campaign.goals.base import LEVEL, Goal, Summary, no_result
from bayesego.campaign.models.evidence import Evidence
from bayesego.campaign.settings.streams import REPORT
from bayesego.campaign.strategies.iteration import Iteration
from bayesego.errors import InputError
from bayesego.space import Point, Space
from bayesego.space.distribution_forms import distributions_record
from bayesego.space.outputs import as_curve
from bayesego.tables.names import match

_TARGETS = 160
_BOUND = "measurements"  # the one key of `observed`, once it has been read


@dataclasses.dataclass(frozen=True)
class Calibrate(Goal):
    """The goal of calibration: place runs where they most sharpen the parameters' posterior.

    The arguments are those of `calibrate`. Each run returns the measured outputs by name, and may
    omit some. The campaign's response is `misfit`: the root mean square of the differences between
    a run and the measurements, divided by the measurement errors if those are known.

    Args:
        observed: The measurements. The parameters to calibrate are the inputs that are neither
            given in the measurements nor fixed.
        error: The standard deviation of the measurement error. By default it is inferred.
        priors: Prior distributions, by parameter. Any other parameter is uniform over its range.
        discrepancy: Whether to model a systematic difference between the simulator and reality, or
            the size of that difference.
        error_length: The correlation length of the measurement errors along a curve.
        along: The column of `observed` that holds the positions along a curve.

    Examples:
        >>> goal = be.Calibrate({"period": 2.1}, error=0.05)
        >>> campaign = be.Campaign({"stiffness": (1.0, 20.0)}, goal=goal)
    """

    observed: Any
    _: dataclasses.KW_ONLY
    error: Any = None
    priors: Any = None
    discrepancy: Any = None
    error_length: Any = None
    along: str | None = None

    calibrates = True
    takes_gradients = False
    file_arguments = ("observed",)
    distributions_argument = "priors"

    def __post_init__(self) -> None:
        for name in ("discrepancy", "error_length"):
            value = getattr(self, name)
            if not isinstance(value, bool | None) and not admits(NonNegative, value):
                raise InputError(f"A goal's {name} must be true, false or a number, not {value!r}.")

    @cached_property
    def measurements(self) -> Observed:
        return Observed(**self.observed[_BOUND])

    def bind(self, space: Space) -> "Calibrate":
        is_read = isinstance(self.observed, Mapping) and list(self.observed) == [_BOUND]
        found = read_observed(
            self.measurements if is_read else self.observed, space, self.error, self.along
        )
        for text in () if is_read else found.unused:
            warnings.warn(text, stacklevel=2)
        prior = Prior(space, found, self.priors).distribution
        for name in prior.given:
            values = prior.marginals[name].at_scores(np.array([-1.64, 0.0, 1.64]))
            if not all(map(space.inputs[name].contains, values)):
                raise InputError(
                    f"The prior of {name!r} lies outside that input's range, where no run can go. "
                    "Widen the bounds, or narrow the prior."
                )
        priors = distributions_record(self.priors, prior.space.inputs)
        observed = {_BOUND: dataclasses.asdict(found)}
        return dataclasses.replace(self, observed=observed, error=None, priors=priors)

    def input_distributions(self) -> dict[str, Any]:
        return self.priors or {}

    @property
    def names_responses(self) -> bool:
        return True

    def signs(self, response: str, maximize: bool) -> dict[str, int]:
        return {"misfit": 1}

    def sources(self) -> list[str]:
        return list(dict.fromkeys(self.measurements.outputs))

    def derive(self, x: Point, outputs: Mapping[str, Any], space: Space) -> float:
        """Return the misfit to the measurements whose settings are nearest to the run's."""
        seen, squares = self._suited_to(outputs), list[Array]()
        near = np.ones(len(seen.values), dtype=bool)
        if seen.settings:
            settings = space.part(seen.settings)
            rows = zip(*(seen.settings[name] for name in settings.names), strict=True)
            gaps = distance_to(
                settings.encode([[x[n] for n in settings.names]]), settings.encode(rows)
            )
            near = gaps <= gaps.min() + 1e-12
        values, positions, places, errors = (
            np.array(each, dtype=float)
            for each in (seen.values, seen.positions, seen.places, seen.errors)
        )
        for name, own in self.given_by(outputs).items():
            rows, simulated = near & (np.array(seen.outputs) == name), outputs[own]
            if isinstance(simulated, tuple):
                grid, curve = as_curve(own, simulated)
                by_place = grid is None or np.isnan(positions[rows]).any()
                at = (
                    np.nan_to_num(places[rows], nan=positions[rows])
                    if by_place
                    else positions[rows]
                )
                simulated = np.interp(at, np.arange(len(curve)) if by_place else grid, curve)  # type: ignore[arg-type]
            squares.append(((simulated - values[rows]) / np.nan_to_num(errors[rows], nan=1.0)) ** 2)
        known = np.concatenate(squares)[np.isfinite(np.concatenate(squares))]
        return float(np.sqrt(known.mean())) if len(known) else np.nan

    def _suited_to(self, outputs: Mapping[str, Any]) -> Observed:
        seen = self.measurements
        return seen.given(Simulated.of_results(outputs)) if seen.alternatives else seen

    def given_by(self, outputs: Mapping[str, Any]) -> dict[str, str]:
        """The run's own name for each observed output that it gave."""
        usable = [name for name, value in outputs.items() if isinstance(value, float | tuple)]
        names = dict.fromkeys(self._suited_to(outputs).outputs)
        found = {name: own for name in names if (own := match(name, usable, "output"))}
        if not found:
            raise InputError(
                f"The result has none of the observed outputs, {', '.join(self.sources()[:20])}, "
                f"but {', '.join(outputs) or 'nothing'}. Give them under those names, in the same "
                "units."
            )
        return found

    def measured_points(self, curve: str) -> list[tuple[float, float]]:
        seen = self.measurements
        rows = zip(seen.outputs, seen.positions, seen.places, seen.values, strict=True)
        return [((k or 0) if t is None else t, y) for output, t, k, y in rows if output == curve]

    def emulated(self, evidence: Evidence) -> list[str]:
        return list(self.given_by(_results(evidence)).values())

    def _model(self, evidence: Evidence, careful: bool) -> Model:
        emulator = copy.copy(evidence.models.emulator(self.emulated(evidence), careful))
        emulator.fixed = evidence.plan.open_space.held
        emulator.distributions = self.input_distributions()
        measured = self._suited_to(_results(evidence))
        return Model(emulator, measured, None, self.discrepancy, self.error_length)

    def choose(self, iteration: Iteration) -> tuple[Array, None]:
        """Choose the run that most reduces the emulator's part of the likelihood's covariance.

        The score is tr(C^-1 D), where D is the reduction in the covariance C, averaged over the
        posterior. To second order, this is how far the run is expected to move the posterior.
        """
        rng = iteration.rng
        model, Z = self._model(iteration.evidence, False).conservative_draws(rng)
        probes, site = model.probes, model.probes.sites[1]
        n_sites = len(probes.sites[0])
        U = probes.points(model.parameters(Z)).reshape(len(Z), n_sites, -1)
        at = rng.integers(n_sites, size=len(Z))
        U = U[np.arange(len(Z)), at]
        Z, targets, own = Z[:_TARGETS], U[:_TARGETS], site == at[:_TARGETS, None]
        precision = np.linalg.inv(model.joint(Z)[1])
        region = iteration.region
        if region.pool is None:
            wider = U + 0.3 * (U - rng.permutation(U))
            candidates = np.vstack(
                [region.admit(np.vstack([U, wider[:80]])), region.sample(20, rng)]
            )
        else:
            left = region.fresh(region.pool)
            candidates = left[np.argsort(distance_to(targets, left), kind="stable")[: len(U)]]
        gains = []
        for block in model.blocks if len(candidates) else ():
            _, slopes, _, rows = probes.slopes(block, model.parameters(Z))
            slopes = slopes * own[:, rows, None]
            shares = np.einsum(
                "pik,pij,pjk->kp", slopes, precision[:, rows[:, None], rows], slopes, optimize=True
            )
            for fit, share in zip(block.fits, shares, strict=False):
                weights = share / (fit.sd(targets) ** 2 + 1e-300) + 1e-300
                gain = log_variance_reduction(fit, targets, weights, iteration.pending)(candidates)
                gains.append(
                    np.nan_to_num(gain, nan=-np.inf, neginf=-np.inf) + np.log(weights.sum())
                )
        if gains:
            values = special.logsumexp(gains, axis=0) + iteration.log_weight(candidates)
            if values.max() > -np.inf:
                return candidates[values.argmax()], None
        return iteration.fill_space(), None

    def summarise(self, evidence: Evidence) -> Summary:
        from bayesego._wording import listing
        from bayesego.analysis.calibration.findings import in_words
        from bayesego.analysis.calibration.result import sampled

        if len(evidence.observations.done) < 3:
            return no_result(evidence)
        model = self._model(evidence, True)
        found = sampled(model, 1000, evidence.plan.rng(REPORT), [*model.unused, *model.notes])
        table = found.summary()
        parts = [f"{name} = {in_words(row)}" for name, row in table.iterrows()]
        text = f"The calibrated parameters, with {LEVEL:.0%} intervals: {listing(parts, 20)}."
        if undetermined := table.index[~table.determined].tolist():
            text += f" The data do not determine {listing(undetermined)}."
        rows = table.reset_index().to_dict("records")
        return Summary(
            " ".join([text, *found.doubts, *found.notes]),
            rows,
            {"log_evidence": found.log_evidence},
        )


def _results(evidence: Evidence) -> dict[str, Any]:
    """A value of each output that a finished run gave."""
    done = evidence.observations.done
    return {n: v for run in done for n, v in run.outputs.items() if v is not None}
