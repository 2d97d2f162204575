"""A posterior together with the names, units and runs that every analysis speaks of."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesego._types import Array, Seed
from bayesego.campaign.campaign import Campaign
from bayesego.emulator.ties import dependent_inputs
from bayesego.errors import InputError, check_count
from bayesego.space import Space
from bayesego.space.inputs import Real
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.posterior import Posterior
from bayesego.surrogates.registry import NAMES, SurrogateLike, resolve
from bayesego.tables import Runs, read_runs

Table: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Runs

N_PATHS = 100
# A path costs about runs x points, so larger fits are drawn at fewer points.
_WORK, _FEWEST_POINTS, _MOST_POINTS = 2**22, 2**13, 2**15


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A `posterior` over the inputs of `space`, fitted to `runs` of the column `response`.

    Points called U are coded by `space`. `maximize` is None if neither direction is better.
    """

    posterior: Posterior
    space: Space
    runs: pd.DataFrame
    response: str
    maximize: bool | None = None
    campaign: Campaign | None = None
    source: str = ""
    notes: list[str] = field(default_factory=list)

    @property
    def y(self) -> Array:
        return self.posterior.data.y

    @cached_property
    def candidates(self) -> Array | None:
        """The only designs that a campaign allows, if it lists them."""
        listed = self.campaign and self.campaign.settings["candidates"]
        return self.space.encode(listed) if listed else None

    @cached_property
    def dependent(self) -> list[str]:
        """Inputs that the others predict. A campaign has none: its runs cluster by choice."""
        return [] if self.campaign else dependent_inputs(self.space, self.posterior.data.U)

    def native(self, U: Array) -> Array:
        """Coded points as the posterior takes them."""
        low, high = self.posterior.data.bounds.T
        return low + U * (high - low)

    def paths(self, U: Array, n_paths: int, rng: np.random.Generator) -> Array:
        """Joint noise-free draws of the response: (n_paths, len(U))."""
        return self.posterior.draws(self.native(U), check_count("n_paths", n_paths, 2), rng=rng)

    def budget(self, n_points: int | None = None) -> int:
        """The number of points at which an analysis draws its paths."""
        if n_points is not None:
            return check_count("n_points", n_points, 1, 2**20)
        return int(np.clip(_WORK // len(self.y), _FEWEST_POINTS, _MOST_POINTS))

    def labels(self) -> dict[str, Any]:
        """What a result keeps in its `attrs`, for a figure's axes."""
        return {"response": self.response, "inputs": self.space.to_record()}

    def __repr__(self) -> str:
        return f"<Fit of {self.response} to {', '.join(self.space.names)}: {self.posterior!r}>"


Fitted: TypeAlias = Fit | Posterior | Campaign


def fit(
    runs: Table,
    response: str | None = None,
    surrogate: SurrogateLike = None,
    *,
    inputs: Sequence[str] | None = None,
    bounds: Mapping[str, Any] | None = None,
    noise: bool = False,
    maximize: bool | None = None,
    rng: Seed = 0,
) -> Fit:
    """Fit a surrogate to a table, a file or a DataFrame, for the functions of this package.

    Columns and ranges are chosen as on the command line; `bounds` gives inputs by name as
    `Campaign` takes them. Noise is allowed for if replicates differ. A surrogate given by name
    runs two chains.
    """
    table = read(runs, response, inputs, bounds)
    model = with_noise(surrogate, noise or table.has_replicates)
    if hasattr(model, "n_chains") and (surrogate is None or surrogate in NAMES):
        model = model.replace(n_chains=2)  # a lone chain cannot show that it is stuck
    X = pd.DataFrame(table.U, columns=_coded_names(table.space))
    posterior = model.fit(X, table.y, bounds=[(0, 1)] * table.space.dim, rng=rng)
    left_out = [
        f"Left out {len(rows):,} {status} run(s)."
        for status in ("failed", "pending")
        if (rows := table.rows(status))
    ]
    source = table.source if os.path.exists(table.source) else ""
    notes = [*left_out, *table.notes]
    return Fit(posterior, table.space, table.X, table.response, maximize, None, source, notes)


def as_fit(source: Fitted, response: str | None = None) -> Fit:
    """Give a campaign or a bare posterior its names. `response` picks a campaign's output."""
    if isinstance(source, Fit):
        return source
    if isinstance(source, Campaign):
        return _of_campaign(source, response or source.outputs[0])
    if isinstance(source, Posterior):
        return _of_posterior(source, response or source.metadata.get("response", "y"))
    raise InputError(
        f"Expected a fit, a posterior or a campaign, not {type(source).__name__}. "
        "For a table, call bayesego.analysis.fit(table, response) first."
    )


def read(
    runs: Table, response: str | None, inputs: Sequence[str] | None, bounds: Any = None
) -> Runs:
    return runs if isinstance(runs, Runs) else read_runs(runs, response, inputs, bounds=bounds)


def with_noise(surrogate: SurrogateLike, noise: bool) -> Surrogate:
    model = resolve(surrogate)
    return model.replace(noise=True) if noise and not model.noise else model


def _of_campaign(campaign: Campaign, output: str) -> Fit:
    posterior, space = campaign.posterior(output), campaign.space
    done = [run for run in campaign.runs if run.status == "done"][: len(posterior.data.y)]
    runs = pd.DataFrame([run.x for run in done], [run.id for run in done], space.names)
    maximize = campaign.signs[output] < 0 if output in campaign.signs else None
    name = _distinct(output, space)
    return Fit(posterior, space, runs, name, maximize, campaign, str(campaign.path or ""))


def _of_posterior(posterior: Posterior, response: str) -> Fit:
    data = posterior.data
    if "space" in posterior.metadata:  # `bayesego fit` saved it, with whole numbers as reals
        records = posterior.metadata["space"].items()
        space = Space({n: r | {"integer": False} if "low" in r else r for n, r in records})
        runs = pd.DataFrame(space.decode(data.U))
    else:
        ranges = (Real(low, high) for low, high in data.bounds.tolist())
        space = Space(dict(zip(data.names, ranges, strict=True)))
        runs = pd.DataFrame(data.X, columns=space.names)
    return Fit(posterior, space, runs, _distinct(response, space))


def _distinct(response: str, space: Space) -> str:
    return _distinct(f"{response} (response)", space) if response in space.names else response


def _coded_names(space: Space) -> list[str]:
    """A name for each coded column, so that the surrogate's own messages use the user's words."""
    names = []
    for name, input_ in space.inputs.items():
        values = getattr(input_, "values", ())
        names += [f"{name} = {value!r}" for value in values] if input_.width > 1 else [name]
    return names
