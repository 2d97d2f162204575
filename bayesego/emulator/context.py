"""An emulator's metadata, such as its constraints and distributions, and how it is saved."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from bayesego._types import Array
from bayesego.emulator.storage import CONTEXT
from bayesego.space import Point, Space
from bayesego.space.distribution_forms import Distributions, distributions_record
from bayesego.surrogates import archive, storage
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.compose.shape import Shape
from bayesego.surrogates.prefixes import with_prefix

_PLAIN = (
    "source",
    "notes",
    "units",
    "sequential",
    "directions",
    "candidates",
    "fixed",
    "limits",
    "crash_fails",
    "reading",
    "contradictions",
    "n_sampled",
    "tolerances",
    "risk",
    "environment",
)


@dataclass(eq=False, repr=False)
class Context:
    """The information about an emulator's runs that all its outputs share.

    Attributes:
        space: The inputs, with their constraints.
        source: The file that the runs came from.
        notes: Remarks for the user on how the runs were read.
        units: The units that the table stated for inputs and outputs, other than in their names.
        sequential: Whether runs were chosen adaptively, from the results of earlier runs.
        campaign: The campaign that chose the runs. It is not saved.
        directions: For each output, whether it is maximised. None or absent means no preference.
        candidates: The only designs that can be made, if there is such a list.
        fixed: The inputs that analyses hold at one value.
        distributions: The default distributions of the inputs in an analysis.
        limits: The output constraints, as (low, high) by output.
        limit_fits: The fits to constrained outputs that have been made so far.
        fit_output: A function that fits a constrained output, given its name.
        failed: The inputs of the runs that crashed.
        crash_fails: Whether a crash counts as a failure in a probability of failure.
        reading: The options with which `update` reads further runs.
        shapes: The known shape of each output or curve that has one.
        contradictions: Warnings that name the runs which contradict a known shape.
        n_sampled: The number of runs at the last complete fit, if `update` has been called.
        tolerances: The manufacturing errors of the design variables, as JSON values.
        risk: The allowed probability of violating an output constraint; None for the default.
        environment: The inputs that cannot be controlled; None for those with a distribution.
    """

    space: Space
    source: str = ""
    notes: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    sequential: bool = False
    campaign: Any = None
    directions: dict[str, bool | None] = field(default_factory=dict)
    candidates: list[Point] = field(default_factory=list)
    fixed: Point = field(default_factory=dict)
    distributions: Distributions = field(default_factory=dict)
    limits: dict[str, Any] = field(default_factory=dict)
    limit_fits: dict[str, Posterior] = field(default_factory=dict)
    fit_output: Callable[[str], Posterior | None] | None = None
    failed: pd.DataFrame = field(default_factory=pd.DataFrame)
    crash_fails: bool = True
    reading: dict[str, Any] = field(default_factory=dict)
    shapes: dict[str, Shape] = field(default_factory=dict)
    contradictions: list[str] = field(default_factory=list)
    n_sampled: int | None = None
    tolerances: dict[str, Any] = field(default_factory=dict)
    risk: float | Mapping[str, float] | None = None
    environment: list[str] | None = None

    def adopt(self, other: "Context") -> None:
        """Copy the context of another emulator of the same runs."""
        vars(self).update({each.name: getattr(other, each.name) for each in fields(Context)})

    def follow(self, earlier: "Context") -> None:
        """Copy the parts of an earlier emulator's context that still hold after adding runs."""
        own = {name: getattr(self, name) for name in ("space", "failed", "contradictions")}
        own["notes"] = list(dict.fromkeys([*earlier.notes, *self.notes]))
        if self.space is not earlier.space:  # the other outputs' fits are coded in the old space
            own |= {"limit_fits": {}, "fit_output": None}
        self.adopt(earlier)
        vars(self).update(own, campaign=None)

    def limit_fit(self, output: str) -> Posterior | None:
        """The fit to a constrained output. Files of format 3 and earlier have no such fits."""
        is_new = output not in self.limit_fits
        if is_new and self.fit_output and (fit := self.fit_output(output)) is not None:
            self.limit_fits[output] = fit
        return self.limit_fits.get(output)

    def _metadata(self, own_output: str) -> dict[str, Any]:
        """The context as a fit's metadata, including the fits to other constrained outputs."""
        headers, arrays = dict[str, Any](), dict[str, Array]()
        for name in self.limits:
            if name != own_output and (fit := self.limit_fit(name)) is not None:
                prefix = _prefix(len(headers))
                headers[name], own = storage.pack(fit)
                arrays |= {prefix + key: values for key, values in own.items()}
        record = {name: getattr(self, name) for name in _PLAIN} | {
            "constraints": self.space.constraints,
            "distributions": distributions_record(self.distributions, self.space.inputs),
            "failed": self.space.check_all(self.failed) if len(self.failed) else [],
            "limit_fits": headers,
            "shapes": {name: shape._asdict() for name, shape in self.shapes.items()},
        }
        return {"response": own_output, CONTEXT: record, archive.ARRAYS: arrays}

    @staticmethod
    def of_metadata(metadata: Mapping[str, Any], space: Space) -> "Context":
        """The inverse of `_metadata`. A field that an older file lacks keeps its default."""
        record, arrays = metadata[CONTEXT], metadata.get(archive.ARRAYS, {})
        return Context(
            Space(space.inputs, record["constraints"]),
            distributions=record["distributions"],
            failed=pd.DataFrame(record["failed"], columns=space.names),
            shapes={name: Shape(**own) for name, own in record.get("shapes", {}).items()},
            limit_fits={
                name: storage.unpack(header, with_prefix(arrays, _prefix(k)))
                for k, (name, header) in enumerate(record["limit_fits"].items())
            },
            **{name: record[name] for name in _PLAIN if name in record},
        )


def _prefix(k: int) -> str:
    return f"limit{k}."
