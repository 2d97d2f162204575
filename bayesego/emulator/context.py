"""What an emulator knows besides its fit, and how that is saved with it."""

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
    """The circumstances of an emulator's runs, which all its outputs share.

    Attributes:
        space: The inputs, with their constraints.
        source: The file that the runs came from.
        notes: What the user should know of how the runs were read.
        units: Those that the table stated for inputs and outputs, other than in their names.
        sequential: Whether runs were chosen in the light of others.
        campaign: The campaign that chose them. It is not saved.
        directions: For each output, whether more is better; None or absent if neither direction is.
        candidates: The only designs that can be made, if they are listed.
        fixed: The inputs that analyses hold at one value.
        distributions: How inputs vary in an analysis that is not told otherwise.
        limits: The (low, high) that each output of a good design keeps to.
        limit_fits: Fits to those outputs, as far as they have been made.
        fit_output: Makes such a fit, from the output's name.
        failed: The inputs of the runs that crashed.
        crash_fails: Whether a crash counts as a failure in a probability of failure.
        reading: The options that further runs are to be read with.
        shapes: The known shape of each output or curve that has one.
        contradictions: Sentences that name the runs which contradict those.
        n_sampled: How many runs there were at the last new fit, if `update` has been called.
        tolerances: How the design variables scatter as built, as JSON values.
        risk: The probability with which the limits may be broken; None for the default.
        environment: The inputs that a design cannot choose; None for those with a distribution.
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
        """Take over the circumstances of another emulator of the same runs."""
        vars(self).update({each.name: getattr(other, each.name) for each in fields(Context)})

    def follow(self, earlier: "Context") -> None:
        """Take over those circumstances of an emulator of fewer runs that more runs leave true."""
        own = {name: getattr(self, name) for name in ("space", "failed", "contradictions")}
        own["notes"] = list(dict.fromkeys([*earlier.notes, *self.notes]))
        if self.space is not earlier.space:  # the fits to other outputs are coded by that
            own |= {"limit_fits": {}, "fit_output": None}
        self.adopt(earlier)
        vars(self).update(own, campaign=None)

    def limit_fit(self, output: str) -> Posterior | None:
        """The fit to a limited output. Files of format 3 and earlier hold none."""
        is_new = output not in self.limit_fits
        if is_new and self.fit_output and (fit := self.fit_output(output)) is not None:
            self.limit_fits[output] = fit
        return self.limit_fits.get(output)

    def _metadata(self, own_output: str) -> dict[str, Any]:
        """The context as a fit's metadata, with the fits to limited outputs other than its own."""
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
        """Undo `_metadata`. What a file of an earlier format lacks keeps its default."""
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
