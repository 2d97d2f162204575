"""Detection of values that look like typing errors."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial.distance import cdist

from bayesego._types import Array, Seed
from bayesego.analysis.fitting import Fitted, as_emulator
from bayesego.analysis.scores import TAILS, score
from bayesego.analysis.validation import cross_validate, fit_again, predict_runs, replicate_groups
from bayesego.emulator import Emulator
from bayesego.sampling.convergence import error_of_mean
from bayesego.space.inputs import Choice
from bayesego.surrogates.effort import Effort
from bayesego.surrogates.monte_carlo import groups_of

_LEAST_RUNS, _MOST_SUSPECTS, _NEIGHBOURS = 10, 8, 300
# In standard errors: how far off a run must be if a common typing error explains it, and if not.
_FAR, _VERY_FAR = 4.0, 7.0
# Leave-one-out predictions are too good for runs with replicates, but a few such runs do no harm.
_FEW_REPLICATES = 0.05
_CLEAR = 1.3  # times the threshold; another seed may not report a smaller miss


class _Suspect(NamedTuple):
    column: str
    value: float
    low: float
    high: float
    hint: str
    mc_error: float = 0.0
    marginal: bool = False


def suspect_rows(
    fit: Fitted, validation: pd.DataFrame | None = None, *, rng: Seed = 0
) -> pd.DataFrame:
    """Find values that may be typing errors, and should be checked against their source.

    A real spike in the response looks the same as an error, so no run is removed. At least ten runs
    are needed.

    Args:
        fit: An emulator, a posterior or a campaign.
        validation: The result of `cross_validate`, if you have it, to avoid repeating it.
        rng: A seed or a Generator.

    Returns:
        A row for each suspect value, indexed like the runs. It has the `column`, the `value`, the
        range from `low` to `high` that the other runs suggest, and a `hint` at the cause.
        `attrs["mc_error"]` is the largest Monte Carlo error of a range's centre, and
        `attrs["marginal"]` says whether some value only just qualifies.
    """
    emulator = as_emulator(fit)
    found = {}
    if len(emulator.y) >= _LEAST_RUNS:
        if emulator.varies:
            validation = screening(emulator) if validation is None else validation
            validation = cross_validate(emulator, rng=rng) if validation is None else validation
            # A quick fit clears most tables. A fit at the original effort must confirm any suspect.
            if len(worst := _worst_runs(emulator, validation)):
                found = dict(_odd_responses(emulator, worst, rng, "quick"))
                found = found and dict(_odd_responses(emulator, worst, rng, None))
        # A stray input also spoils its run's prediction, so it is the better explanation.
        found |= _stray_inputs(emulator)
    rows = sorted(found)
    table = pd.DataFrame([found[row] for row in rows], emulator.runs.index[rows], _Suspect._fields)
    errors, marginal = table.pop("mc_error"), table.pop("marginal")
    table.attrs = {"mc_error": max(errors, default=0.0), "marginal": bool(marginal.any())}
    return table


def screening(emulator: Emulator) -> pd.DataFrame | None:
    """Closed-form leave-one-out predictions, if the surrogate has them.

    Their hyperparameters were fitted to every run, so they are used only to choose runs to examine.
    """
    if replicate_groups(emulator.data.X).max() + 1 < (1 - _FEW_REPLICATES) * len(emulator.y):
        return None
    if (closed := emulator.posterior.leave_one_out()) is None:
        return None
    return pd.DataFrame(score(closed, emulator.y), emulator.runs.index)[emulator.dataset.sides == 0]


def _least_miss(y: Array) -> float:
    """Where a surrogate is nearly exact, a miss of many standard errors can still be tiny."""
    return 0.1 * float(np.subtract(*np.quantile(y, [0.9, 0.1])))


def _worst_runs(emulator: Emulator, validation: pd.DataFrame) -> Array:
    data, y = emulator.dataset, emulator.y
    if len(validation) < len(y):
        validation = validation.reindex(emulator.runs.index)
    errors = (validation.actual - validation.predicted).abs().to_numpy()
    usual = max(np.nanquantile(errors, 0.75), 1e-9 * np.ptp(y), 1e-300)
    oddness = np.maximum(validation.residual.abs().to_numpy() / 3, errors / (4 * usual))
    oddness[~(errors > _least_miss(y))] = 0.0
    if data.error is not None:
        oddness[errors <= _FAR * data.error] = 0.0
    suspects = np.argsort(-oddness)[: min(_MOST_SUSPECTS, len(y) // 8)]
    return suspects[oddness[suspects] > 1]


def _odd_responses(
    emulator: Emulator, suspects: Array, rng: Seed, effort: Effort | None
) -> Iterator[tuple[int, _Suspect]]:
    """Refit without the suspects: a wrong value spoils its neighbours and hides in the noise."""
    data, y = emulator.dataset, emulator.y
    others = np.delete(np.arange(len(y)), suspects)
    closeness = cdist(data.U[suspects], data.U[others]).argsort(axis=1).argsort(axis=1).min(axis=0)
    others = others[np.argsort(closeness, kind="stable")[:_NEIGHBOURS]]
    clean = fit_again(emulator.posterior, data, others, np.random.default_rng(rng), effort)
    predictive = predict_runs(clean, data.subset(suspects))
    lows, middles, highs = (predictive.quantile(p) for p in (TAILS[0], 0.5, TAILS[1]))
    mc_errors = error_of_mean(predictive.draw_quantile(0.5), groups_of(clean))
    for row, low, middle, high, own in zip(suspects, lows, middles, highs, mc_errors, strict=True):
        miss = abs(y[row] - middle)
        error = (high - middle if y[row] > middle else middle - low) / special.ndtri(TAILS[1])
        hint = _likely_typo(y[row], middle, 1.5 * low - 0.5 * middle, 1.5 * high - 0.5 * middle)
        # A run that resembles a neighbour may just be on the other side of a discontinuity.
        around = others[
            np.argsort(cdist(data.U[[row]], data.U[others])[0])[: 3 * emulator.space.dim]
        ]
        alone = np.abs(y[around] - y[row]).min() > miss / 4
        least = max((_FAR if hint else _VERY_FAR) * error, _least_miss(y))
        if (hint or alone) and miss > least:
            hint, marginal = hint or "far from the runs around it", miss < _CLEAR * least
            yield row, _Suspect(emulator.response, y[row], low, high, hint, own, marginal)


def _stray_inputs(emulator: Emulator) -> Iterator[tuple[int, _Suspect]]:
    """Find a lone value that lies more than twice its column's range away from the rest."""
    for name, input_ in emulator.space.inputs.items():
        if isinstance(input_, Choice) or emulator.sequential:  # nobody typed a proposal
            continue
        values = emulator.runs[name].to_numpy(dtype=float)
        for row in {int(values.argmin()), int(values.argmax())}:
            rest = np.delete(values, row)
            low, middle, high = np.quantile(rest, [0, 0.5, 1])
            if low < high and _is_stray(values[row], rest):
                hint = (
                    _likely_typo(values[row], middle, low, high) or "far outside the column's range"
                )
                yield row, _Suspect(name, values[row], low, high, hint)


def _is_stray(value: float, rest: Array) -> bool:
    low, middle, high = np.quantile(rest, [0, 0.5, 1])
    if min(low, value) > 0 and middle < (np.sqrt(low * high) + (low + high) / 2) / 2:
        value, low, high = np.log([value, low, high])  # values spread over decades
    return bool(max(value - high, low - value) > 2 * (high - low))


def _likely_typo(value: float, expected: float, low: float, high: float) -> str:
    """Name a common typing error that would turn a value in [low, high] into this one."""
    if low <= -value <= high:
        return f"the sign may be wrong: {-value:.6g} would fit"
    # Some power of ten brings any value into a range that reaches zero.
    if value and expected / value > 0:
        mended = value * 10.0 ** np.rint(np.log10(expected / value))
        if (
            mended != value
            and low <= mended <= high
            and (low * high > 0 or abs(value) > high - low)
        ):
            return f"the decimal point or unit may be wrong: {mended:.6g} would fit"
    return ""
