"""Building a validated model from the arguments of `calibrate` and `history_match`."""

import warnings
from typing import Any

import numpy as np
from scipy import special

from bayesego.analysis.calibration.model import Model
from bayesego.analysis.calibration.observed import Simulated
from bayesego.analysis.calibration.reading import read_observed
from bayesego.emulator.sources import calibration_goal, emulator_of, results_of
from bayesego.errors import InputError
from bayesego.space import Choice
from bayesego.space.distribution_forms import Distributions
from bayesego.tables.names import match


def model_of(
    source: Any,
    observed: Any,
    error: Any,
    priors: Distributions,
    discrepancy: Any,
    error_length: Any,
    along: str | None,
    **options: Any,
) -> Model:
    """The model for the arguments of `calibrate`. A campaign's goal supplies those not given."""
    goal = calibration_goal(source)
    if observed is None and goal is None:
        raise InputError("Give the observed data, as a dict of outputs or as a table.")
    if observed is None:
        if error is not None or along is not None:
            raise InputError(
                "The goal's measurements already have their errors and positions. To change "
                "those, give the observed data again."
            )
        observed = goal.measurements
        discrepancy = goal.discrepancy if discrepancy is None else discrepancy
        error_length = goal.error_length if error_length is None else error_length
    if (given := results_of(source)) is not None:  # only the observed outputs need to be fitted
        measured = read_observed(observed, source.space, error, along, Simulated.of_results(given))
        names = (match(name, list(given)) for name in dict.fromkeys(measured.outputs))
        emulator = emulator_of(source, list(filter(None, names)) or None)
    else:
        emulator = emulator_of(source)
        simulated = Simulated.of_outputs(emulator.table)
        measured = read_observed(observed, emulator.space, error, along, simulated)
    return Model(emulator, measured, priors, discrepancy, error_length, **options)


def check_data(model: Model) -> list[str]:
    """Warn of unused measurements and of extrapolation, and return the notes on the data.

    A prior that lies mostly beyond the runs is refused.
    """
    emulator, scores = model.emulator, special.ndtri((np.arange(400) + 0.5) / 400)
    notes = [*model.unused, *model.notes]
    for text in model.unused:
        warnings.warn(text, stacklevel=3)
    for name, input_ in emulator.space.inputs.items():
        is_prior = name in model.space.names
        if isinstance(input_, Choice) or (is_prior and name not in model.prior.distribution.given):
            continue
        values = (
            model.prior.distribution.marginals[name].at_scores(scores)
            if is_prior
            else model.each.settings[name]
        )
        seen, coded = input_.encode(emulator.runs[name]), input_.encode(values)
        # A design stops short of its bounds, and a campaign's may keep well within them.
        low, high = min(seen.min(), 0.0), max(seen.max(), 1.0)
        rim = max(0.05, 1 / len(seen)) * (high - low)
        beyond = float(((coded < low - rim) | (coded > high + rim)).mean())
        text = (
            f"{beyond:.0%} of the {'prior' if is_prior else 'observed settings'} of {name!r} lies "
            f"outside the range of the runs, {emulator.runs[name].min():.6g} to "
            f"{emulator.runs[name].max():.6g}, where the emulator has to extrapolate. "
            f"{'Narrow the prior' if is_prior else 'Check their units'}, or add runs there."
        )
        if beyond >= 0.5 and (is_prior or beyond == 1):
            raise InputError(text)
        if beyond > 0.05 * is_prior:
            warnings.warn(text, stacklevel=3)
            notes.append(text)
    return notes
