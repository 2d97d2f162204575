"""The known standard errors of a campaign's results. Each is stored as an additional output."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesego._settings import NonNegative, admits
from bayesego._types import Array
from bayesego.campaign.observations.outcomes import Result, is_finite
from bayesego.campaign.run import Run
from bayesego.errors import InputError, unknown
from bayesego.space.outputs import error_name, filled

Source = str | float  # another output's name, or the error of every run


def sources_of(error: Any, responses: Sequence[str], outputs: Sequence[str]) -> dict[str, Source]:
    """Check the option `error`, and return the source of each output's standard errors."""
    found = {}
    for output, source in _by_output(error, responses, outputs).items():
        if source in outputs if isinstance(source, str) else not admits(NonNegative, source):
            raise InputError(
                f"The error of {output} must be a number of 0 or more, or the name of an output "
                f"that holds nothing else, not {source!r}."
            )
        found[output] = source if isinstance(source, str) else float(source)
    return found


def with_errors(
    result: Result, error: Any, responses: Sequence[str], outputs: Sequence[str]
) -> Result:
    """Add the errors that `tell` was given to a result. Those of missing outputs are ignored."""
    if error is None or result.outputs.keys().isdisjoint(outputs):
        return result
    stated = {}
    for output, value in _by_output(error, responses, outputs).items():
        if output not in result.outputs:
            continue
        value = np.asarray(value).item() if np.size(value) == 1 else value
        if not admits(NonNegative, value):
            raise InputError(
                f"The standard error of {output} must be a number of 0 or more, not {value!r}. "
                "Nothing was recorded."
            )
        stated[error_name(output)] = float(value)
    return result._replace(outputs=result.outputs | stated)


def stated_errors(runs: Sequence[Run], output: str, source: Source | None) -> Array:
    """Each run's standard error, or NaN. One recorded with the run overrides `source`."""
    found, key = np.full(len(runs), math.nan), error_name(output)
    for i, run in enumerate(runs):
        usual = run.outputs.get(source) if isinstance(source, str) else source
        value: Any = run.outputs.get(key, usual)
        if is_finite(value) and value >= 0:
            found[i] = value
    return found


def note_on_gaps(stated: Array, output: str, source: Source | None) -> str | None:
    n_missing, errors = int(np.isnan(stated).sum()), filled(stated)
    if not n_missing or (errors is None and source is None):
        return None
    where = f" in {source}" if isinstance(source, str) else ""
    lack = f"{n_missing} of {len(stated)} results have no standard error of {output}{where}"
    if errors is None:
        return f"{lack}. Check that name, and that it holds numbers of 0 or more."
    return (
        f"{lack}, and were given {errors[np.isnan(stated)][0]:.2g}, which is typical of the rest."
    )


def _by_output(error: Any, responses: Sequence[str], outputs: Sequence[str]) -> dict[str, Any]:
    if isinstance(error, Mapping):
        for name in error.keys() - set(outputs):
            raise unknown("output", name, outputs)
        return dict(error)
    values = list(error) if np.ndim(error) else [error]
    if len(values) != len(responses):
        raise InputError(
            f"Give one error for each of {', '.join(responses)}, or a dict of them by output."
        )
    return dict(zip(responses, values, strict=True))
