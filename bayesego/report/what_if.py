"""Predictions on a grid, which a report's sliders look up, so any surrogate works offline."""

import base64
import functools
import hashlib
from importlib import resources
from typing import Any

import numpy as np

from bayesego._wording import digits_between, number
from bayesego.analysis.sampling import budget_for
from bayesego.analysis.scores import LEVEL
from bayesego.analysis.survey import Survey
from bayesego.report.axes import across
from bayesego.space import Choice
from bayesego.surrogates.data import InCube

_MOST_SLIDERS, _MOST_STOPS = 6, 61


@functools.cache
def script() -> tuple[str, str]:
    """The report's only script, and the hash by which its security policy allows it."""
    text = (resources.files("bayesego.report") / "templates" / "what_if.js").read_text("utf-8")
    return text, base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def what_if(survey: Survey) -> dict[str, Any]:
    """The sliders of the leading inputs, the values at which the rest are held, and the grid."""
    emulator, space = survey.emulator, survey.inputs.space
    budget, sizes = budget_for(emulator) // 2, dict[str, int]()
    for name in survey.ranked[:_MOST_SLIDERS]:
        least = len(across(space.inputs[name], 3))
        if np.prod([*sizes.values(), least]) <= budget:
            sizes[name] = least
    # Slider stops are added, two at a time, to the input whose spacing changes the response most.
    growing = [name for name in sizes if not isinstance(space.inputs[name], Choice)]
    while growing:
        name = max(growing, key=lambda n: (survey.sobol.total[n] + 0.01) ** 0.3 / sizes[n])
        more = len(across(space.inputs[name], sizes[name] + 2))
        if (
            sizes[name] < more <= _MOST_STOPS
            and np.prod(list((sizes | {name: more}).values())) <= budget
        ):
            sizes[name] = more
        else:
            growing.remove(name)
    stops = {name: across(space.inputs[name], size) for name, size in sizes.items()}
    cells = np.indices([len(values) for values in stops.values()]).reshape(len(stops), -1)
    U = np.repeat(space.middle()[None], cells.shape[1], axis=0)
    for (name, values), index in zip(stops.items(), cells, strict=True):
        U[:, space.columns[name]] = space.inputs[name].encode(values)[index]
    values = emulator.posterior.condensed(32).reduce(
        InCube(space.settled(U)),
        lambda p: np.vstack([p.mean(), p.interval(LEVEL)]),
    )
    # Subtract the offset, or single precision would lose a small change on a large value.
    is_log = survey.is_log
    origin, unit = (
        (0.0, float(np.median(emulator.y)))
        if is_log
        else (float(emulator.y.min()), float(np.ptp(emulator.y)))
    )
    doubtful = emulator.support.beyond(U) + 2 * ~space.obeys(U)  # a bit for each warning
    table = np.vstack([np.clip((values - origin) / unit, -1e30, 1e30), doubtful]).T.astype("<f4")
    middle, (held,) = (
        np.ravel_multi_index(
            [len(v) // 2 for v in stops.values()], [len(v) for v in stops.values()]
        ),
        space.decode(space.middle()),
    )
    return {
        "sliders": [{"name": name, "stops": _labels(values)} for name, values in stops.items()],
        "held": [f"{name} = {number(held[name])}" for name in space.names if name not in stops],
        "start": [number(value, survey.digits - 2) for value in values[:, middle]],
        "doubts": [bool(doubtful[middle] & bit) for bit in (1, 2)],
        "data": {
            "table": base64.b64encode(table.tobytes()).decode(),
            "stops": [_labels(values) for values in stops.values()],
            "origin": origin,
            "unit": unit,
            "digits": survey.digits - 2,
            "least": float(emulator.y.min()) / 3 if is_log else None,
        },
    }


def _labels(values: Any) -> list[str]:
    digits = 4 if values.dtype == object else max(digits_between(values.min(), values.max()) + 1, 4)
    return [number(value, digits) for value in values.tolist()]
