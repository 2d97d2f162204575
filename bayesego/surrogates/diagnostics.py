"""Whether a fit's chains can be trusted."""

import dataclasses
from typing import Any, Literal

import numpy as np

from bayesego._numerics.blas import blas_threads_for
from bayesego._types import Array
from bayesego.sampling.convergence import MIN_DRAWS, summarise
from bayesego.surrogates.abilities import SamplerStats
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.effort import more_effort
from bayesego.surrogates.inference_data import per_input

# Looser than the 1.01 and 400 usual for publishing estimates: a surrogate has a few hundred
# draws, and on so few R-hat strays past 1.01 by chance alone.
MAX_R_HAT = 1.05
POOR_R_HAT = 1.1
MIN_ESS = 100
_STUCK_R_HAT = 1.5
_NEW_POINTS = 50
_PREDICTIONS, _DENSITY = "predictions at new points", "the log density"

Row = dict[str, Any]
Verdict = Literal["good", "rough", "poor", "unchecked"]
_IN_WORDS = {
    "good": "The chains have converged.",
    "rough": "The chains agree roughly on their predictions.",
    "poor": "The chains have not converged, so another seed may give other predictions.",
    "unchecked": "The chains cannot be checked.",
}


@dataclasses.dataclass(frozen=True)
class Diagnosis:
    """What `diagnose` found.

    Attributes:
        n_chains: The number of chains.
        n_draws: The draws in each.
        r_hat: The largest R-hat in `rows`; None if there are no chains to judge.
        ess: The least bulk effective sample size in `rows`, or None likewise.
        rows: The name, mean, sd, r_hat, ess_bulk and ess_tail of each quantity examined.
        warnings: What is wrong, and which setting to change.
        verdict: "poor" if the chains disagree about predictions or the log density, "rough" if
            there is a lesser warning, else "good"; "unchecked" if there is nothing to judge by.
    """

    n_chains: int
    n_draws: int
    r_hat: float | None = None
    ess: float | None = None
    rows: tuple[Row, ...] = ()
    warnings: tuple[str, ...] = ()
    verdict: Verdict = "unchecked"

    @property
    def summary(self) -> str:
        """The verdict and its figures in one line."""
        if self.n_chains * self.n_draws == 1:
            return "The fit is a single estimate, so it has no chains to check."
        size = f"{self.n_chains} chain{'s' * (self.n_chains > 1)} of {self.n_draws} draws"
        figures = "R-hat and effective sample size cannot be estimated"
        if self.r_hat is not None:
            figures = f"R-hat at most {self.r_hat:.2f}, effective sample size {self.ess:.0f}"
        words = _IN_WORDS[self.verdict]
        if self.n_chains == 1 and self.verdict == "good":
            words = "The chain is steady, though it takes several to show a missed mode."
        return f"{words} {size}: {figures}."

    def to_record(self) -> dict[str, Any]:
        """The diagnosis as JSON values."""
        return dataclasses.asdict(self)

    def __str__(self) -> str:
        return "\n".join([self.summary, *self.warnings])


def diagnose(posterior: Any) -> Diagnosis:
    """Judge the chains by their parameters, their log density and their predictions at new points.

    Args:
        posterior: A posterior or an emulator. Of several outputs' fits, the worst is judged.
    """
    if not isinstance(fit := posterior, Posterior):
        found = {name: diagnose(part) for name, part in posterior.parts.items()}
        name = max(found, key=lambda name: (found[name].verdict == "poor", found[name].r_hat or 0))
        said = tuple(
            f"For {name}: " * (len(found) > 1) + warning for warning in found[name].warnings
        )
        return dataclasses.replace(found[name], warnings=said)
    n_chains = fit.n_chains
    n_draws = fit.n_draws // n_chains
    if fit.n_draws == 1:
        return Diagnosis(1, 1)
    if n_draws < MIN_DRAWS:
        short = f"{n_draws} draws a chain are too few to check. Raise n_draws to 100 or more."
        return Diagnosis(n_chains, n_draws, warnings=(short,))
    with blas_threads_for(len(fit.data.y)):
        at_points, density = _rows(_predictions(fit)), _rows(_log_density(fit))
    # The worst of many points is poor by chance, so one in ten of them is excused.
    decisive = _across_points(at_points, _PREDICTIONS, 0.9) + density
    judged = _rows(_scalars(fit)) + decisive
    if not judged:
        return Diagnosis(n_chains, n_draws)
    notes = _mixing_warnings(fit, judged, decisive) + _divergence_warnings(fit)
    poor = any(row["r_hat"] > POOR_R_HAT for row in decisive)
    rows = judged + _across_points(at_points, "the worst prediction", 1.0)
    r_hat, ess = max(row["r_hat"] for row in rows), min(row["ess_bulk"] for row in rows)
    verdict: Verdict = "poor" if poor else "rough" if notes else "good"
    return Diagnosis(n_chains, n_draws, r_hat, ess, tuple(rows), tuple(notes), verdict)


def _scalars(posterior: Posterior) -> dict[str, Array]:
    """Each element of each parameter."""
    scalars = {}
    for name, values in posterior.parameters().items():
        for index in np.ndindex(values.shape[2:]):
            named = per_input(posterior, values)
            label = posterior.data.names[index[0]] if named else ", ".join(map(str, index))
            scalars[f"{name}[{label}]" if index else name] = values[:, :, *index]
    return scalars


def _predictions(posterior: Posterior) -> dict[str, Array]:
    """Each draw's centre at points among the runs. At the runs themselves it would be pinned."""
    runs, rng = posterior.data.U, np.random.default_rng(0)
    low, high = runs.min(axis=0), runs.max(axis=0)
    two_levels = ((runs == low) | (runs == high)).all(axis=0)  # as a category's columns have
    anywhere = rng.uniform(low, high, (_NEW_POINTS, len(low)))
    points = np.where(two_levels, rng.choice(runs, _NEW_POINTS), anywhere)
    predictive = posterior.predict_unit(points, False)
    centres = predictive.to_response(predictive.loc)
    return {str(k): draws.reshape(posterior.n_chains, -1) for k, draws in enumerate(centres.T)}


def _stats(posterior: Posterior) -> dict[str, Array]:
    sampler = posterior.ability(SamplerStats)
    return sampler.sample_stats() if sampler else {}


def _log_density(posterior: Posterior) -> dict[str, Array]:
    """The sampler's own if it keeps one, and else that of the runs under each draw."""
    stats, data = _stats(posterior), posterior.data
    for name in ("lp", "log_marginal_likelihood"):
        if name in stats:
            return {_DENSITY: stats[name]}
    if posterior.predict_unit(data.U[:1], True).scale is None:
        return {}
    total = sum(
        posterior.predict_unit(data.U[rows], True).draw_logpdf(data.y[rows]).sum(axis=1)
        for rows in posterior.blocks(len(data.y))
    )
    return {_DENSITY: np.reshape(total, (posterior.n_chains, -1))}


def _rows(scalars: dict[str, Array]) -> list[Row]:
    # A quantity that never varies, such as a fixed nugget, has nothing to diagnose.
    varying = {k: v for k, v in scalars.items() if np.isfinite(v).all() and v.min() < v.max()}
    return [{"name": name, **summarise(chains.astype(float))} for name, chains in varying.items()]


def _across_points(rows: list[Row], name: str, share: float) -> list[Row]:
    """The figures that this share of the points match or better, with one such point's moments."""
    if not rows:
        return []
    rank = round(share * (len(rows) - 1))
    sizes = {key: sorted(row[key] for row in rows)[-1 - rank] for key in ("ess_bulk", "ess_tail")}
    return [sorted(rows, key=lambda row: row["r_hat"])[rank] | sizes | {"name": name}]


def _mixing_warnings(posterior: Posterior, rows: list[Row], decisive: list[Row]) -> list[str]:
    notes = []
    grave = [row for row in decisive if row["r_hat"] > POOR_R_HAT]
    worst = max(grave or rows, key=lambda row: row["r_hat"])
    if worst["r_hat"] > MAX_R_HAT:
        who = "The chains" if posterior.n_chains > 1 else "The two halves of the chain"
        remedy = _raise(posterior, 10 if grave else 4, "n_burn", "thin")
        if grave and worst["r_hat"] > _STUCK_R_HAT and posterior.surrogate.has_setting("n_chains"):
            remedy += (
                " Chains so far apart may keep to separate modes however long they run: raise "
                f"n_chains from {posterior.n_chains} to {4 * posterior.n_chains} to pool more."
            )
        notes.append(
            f"{who} disagree about {worst['name']} (R-hat {worst['r_hat']:.2f}; under "
            f"{MAX_R_HAT} is good). {remedy}"
        )
    scarcest = min(rows, key=lambda row: row["ess_bulk"])
    if scarcest["ess_bulk"] < MIN_ESS:
        factor = int(np.clip(np.ceil(1.5 * MIN_ESS / max(scarcest["ess_bulk"], 1)), 2, 10))
        # No thinning makes few draws many; after advice on thin, other advice would clash.
        few = posterior.n_draws < 2 * MIN_ESS
        if few:
            factor = -(-2 * MIN_ESS // posterior.n_draws)
        remedy = _raise(posterior, factor, "n_draws" if few else "thin") if few or not notes else ""
        notes.append(
            f"The {posterior.n_draws} draws of {scarcest['name']} are worth about "
            f"{scarcest['ess_bulk']:.0f} independent ones ({MIN_ESS} is enough), so intervals "
            f"are rough. {remedy}".strip()
        )
    return notes


def _divergence_warnings(posterior: Posterior) -> list[str]:
    count = int(np.sum(_stats(posterior).get("diverging", 0)))
    if not count:
        return []
    adjustable = posterior.surrogate.has_setting("target_accept")
    remedy = "Raise target_accept towards 0.99, or narrow" if adjustable else "Narrow"
    return [
        f"{count} of {posterior.n_draws} NUTS steps diverged, so part of the posterior may have "
        f"been missed. {remedy} the priors."
    ]


def _raise(posterior: Posterior, factor: int, *names: str) -> str:
    """Advise larger values for those of the settings that the surrogate has."""
    if "thin" in names and (effort := more_effort(posterior.surrogate)):
        return f'Set effort to "{effort}".'
    lengths = posterior.surrogate.chain_lengths(posterior.data)
    changes = [
        f"{name} from {value} to {max(value, 1) * factor}" if isinstance(value, int) else name
        for name, value in lengths.items()
        if name in names
    ]
    return f"Raise {' and '.join(changes)}." if changes else "Run longer chains."
