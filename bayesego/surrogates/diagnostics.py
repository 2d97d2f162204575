"""Whether a fit's chains can be trusted."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.sampling.convergence import MIN_DRAWS, summarise
from bayesego.surrogates.inference_data import SURFACE, per_input
from bayesego.surrogates.posterior import Posterior

# Looser than the 1.01 and 400 usual for publishing estimates: a surrogate has a few hundred
# draws, and on so few R-hat strays past 1.01 by chance alone.
MAX_R_HAT = 1.05
MIN_ESS = 100
_RUNS_CHECKED = 50


@dataclass(frozen=True)
class Diagnosis:
    """The verdict of `diagnose`. `r_hat` and `ess` are None if there are no chains to judge.

    `rows` holds name, mean, sd, r_hat, ess_bulk and ess_tail of each parameter, and of the
    surface at the run where it mixes worst. `n_draws` is per chain.
    """

    n_chains: int
    n_draws: int
    r_hat: float | None = None
    ess: float | None = None
    rows: tuple[dict[str, Any], ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def summary(self) -> str:
        """The figures in one line."""
        if self.n_chains * self.n_draws == 1:
            return "The fit is a single estimate, so it has no chains to check."
        size = f"{self.n_chains} chain{'s' * (self.n_chains > 1)} of {self.n_draws} draws"
        if self.r_hat is None or self.ess is None:
            return f"{size}: R-hat and effective sample size cannot be estimated."
        return f"{size}: R-hat at most {self.r_hat:.2f}, effective sample size {self.ess:.0f}."

    def to_record(self) -> dict[str, Any]:
        """The diagnosis as JSON values."""
        return dataclasses.asdict(self)

    def __str__(self) -> str:
        return "\n".join([self.summary, *self.warnings])


def diagnose(posterior: Posterior) -> Diagnosis:
    """Compute R-hat and effective sample sizes, and say what to change if they are poor.

    Both are the rank-normalised, split-chain forms that ArviZ computes.
    """
    n_chains = posterior.n_chains
    n_draws = posterior.n_draws // n_chains
    if posterior.n_draws == 1:
        return Diagnosis(1, 1)
    if n_draws < MIN_DRAWS:
        short = f"{n_draws} draws a chain are too few to check. Raise n_draws to 100 or more."
        return Diagnosis(n_chains, n_draws, warnings=(short,))
    rows = _rows(_scalars(posterior))
    at_runs = _rows(_surface_scalars(posterior))
    if at_runs:
        worst = max(at_runs, key=lambda row: row["r_hat"])
        scarcest = min(at_runs, key=lambda row: row["ess_bulk"])
        rows += [worst] if worst is scarcest else [worst, scarcest]
    notes = _mixing_warnings(posterior, rows) + _divergence_warnings(posterior)
    r_hat = max((row["r_hat"] for row in rows), default=None)
    ess = min((row["ess_bulk"] for row in rows), default=None)
    return Diagnosis(n_chains, n_draws, r_hat, ess, tuple(rows), tuple(notes))


def _surface(posterior: Posterior, X: Array) -> Array:
    return posterior.draws(X).reshape(posterior.n_chains, -1, len(X))


def _scalars(posterior: Posterior) -> dict[str, Array]:
    """Each element of each parameter as a (chain, draw) array."""
    scalars = {}
    for name, values in posterior.parameters().items():
        for index in np.ndindex(values.shape[2:]):
            named = per_input(posterior, values)
            label = posterior.data.names[index[0]] if named else ", ".join(map(str, index))
            scalars[f"{name}[{label}]" if index else name] = values[:, :, *index]
    return scalars


def _surface_scalars(posterior: Posterior) -> dict[str, Array]:
    """The surface at runs spread over the range of y, the best and the worst among them."""
    y = posterior.data.y
    ranks = np.linspace(0, len(y) - 1, min(len(y), _RUNS_CHECKED)).round().astype(int)
    runs = np.argsort(y, kind="stable")[ranks]
    surface = _surface(posterior, posterior.data.X[runs])
    return {f"{SURFACE}[{run}]": surface[:, :, k] for k, run in enumerate(runs)}


def _rows(scalars: dict[str, Array]) -> list[dict[str, Any]]:
    # A quantity that never varies, such as a fixed nugget, has nothing to diagnose.
    varying = {k: v.astype(float) for k, v in scalars.items() if v.min() < v.max()}
    return [{"name": name, **summarise(chains)} for name, chains in varying.items()]


def _mixing_warnings(posterior: Posterior, rows: list[dict[str, Any]]) -> list[str]:
    if not rows:
        return []
    notes = []
    worst = max(rows, key=lambda row: row["r_hat"])
    if worst["r_hat"] > MAX_R_HAT:
        who = "The chains" if posterior.n_chains > 1 else "The two halves of the chain"
        notes.append(
            f"{who} disagree about {worst['name']} (R-hat {worst['r_hat']:.2f}; under "
            f"{MAX_R_HAT} is good), so another seed may give other predictions. "
            + _raise(posterior, 4, "n_burn", "thin")
        )
    scarcest = min(rows, key=lambda row: row["ess_bulk"])
    if scarcest["ess_bulk"] < MIN_ESS:
        factor = int(np.clip(np.ceil(1.5 * MIN_ESS / max(scarcest["ess_bulk"], 1)), 2, 10))
        setting = "n_draws" if posterior.n_draws < 2 * MIN_ESS else "thin"
        notes.append(
            f"The {posterior.n_draws} draws of {scarcest['name']} are worth about "
            f"{scarcest['ess_bulk']:.0f} independent ones ({MIN_ESS} is enough), so intervals "
            "are rough. " + _raise(posterior, factor, setting)
        )
    return notes


def _divergence_warnings(posterior: Posterior) -> list[str]:
    count = int(np.sum(posterior.sample_stats().get("diverging", 0)))
    if not count:
        return []
    adjustable = hasattr(posterior.surrogate, "target_accept")
    remedy = "Raise target_accept towards 0.99, or narrow" if adjustable else "Narrow"
    return [
        f"{count} of {posterior.n_draws} NUTS steps diverged, so part of the posterior may have "
        f"been missed. {remedy} the priors."
    ]


def _raise(posterior: Posterior, factor: int, *names: str) -> str:
    """Advise larger values for those of the settings that the surrogate has."""
    values = {name: getattr(posterior.surrogate, name, None) for name in names}
    changes = [
        f"{name} from {value} to {max(value, 1) * factor}" if isinstance(value, int) else name
        for name, value in values.items()
        if hasattr(posterior.surrogate, name)
    ]
    return f"Raise {' and '.join(changes)}." if changes else "Run longer chains."
