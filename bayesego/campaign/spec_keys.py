"""The keys that each table of a spec may hold, with the type of each."""

from typing import Annotated, Literal

from msgspec import Meta

from bayesego._settings import HUGE, Count, Finite, NonNegative, Table, Text, Texts, Whole
from bayesego.campaign.settings.options import Method, RunOptions, StepModel, typed_fields

_Seconds = Annotated[float, Meta(gt=0, lt=HUGE, description="a positive number of seconds")]
_Column = Annotated[Text | Count, Meta(description="a column's name, or its number from 1")]
_Points = Annotated[
    Text | Annotated[list[Table], Meta(min_length=1)],
    Meta(description="the name of a file, or a list of points such as [{ a = 1.0, b = 2.0 }]"),
]

# At the top of a spec these apply to the response, and in an output's table to that output.
SHAPE = {
    "monotone": Annotated[Table, Meta(description='a table such as { T = "decreasing" }')],
    "response_range": Annotated[
        tuple[float, float], Meta(description="a low and a high end, such as [0, 1] or [0, inf]")
    ],
}
# Passed to Campaign under the same names.
CAMPAIGN = {
    "surrogate": Annotated[Text | Table, Meta(description="a name, a file or a table")],
    "step_model": StepModel,
    "n_init": Whole,
    "design": _Points,
    "noise": bool,
    "keep_penalties": bool,
    "constraints": Texts,
    **SHAPE,
    "candidates": _Points,
    **typed_fields(Method),
}
# Passed to Campaign.run.
RUN = typed_fields(RunOptions) | {
    "target": Finite,
    "retry_on": Annotated[
        Text | Count | list[Text | Count],
        Meta(description="a list of patterns and exit statuses, such as ['no licen[cs]e', 75]"),
    ],
}
TOP = {
    **RUN,
    "seed": Whole,
    **CAMPAIGN,
    **dict.fromkeys(["inputs", "simulator", "outputs", "goal"], Table),
}
SIMULATOR = {
    "command": Annotated[
        list[str | Finite],
        Meta(
            description='a list of arguments, such as ["ngspice", "-b", "filter.cir"] '
            "(no shell reads it)"
        ),
    ],
    "templates": Texts,
    "files": Texts,
    "stdin": Text,
    "env": Annotated[
        dict[Annotated[str, Meta(pattern=r"\A[^=\x00]+\Z")], str | Finite],
        Meta(description='a table of variables, such as { OMP_NUM_THREADS = "1" }'),
    ],
    "timeout": _Seconds,
    "ignore_exit_status": bool,
    "failure": Text,
}
OUTPUT = {
    "pattern": Text,
    "file": Text,
    "formula": Text,
    "column": _Column,
    "along": _Column,
    "error": Annotated[
        Text | NonNegative, Meta(description="the name of another output, or a number of 0 or more")
    ],
    "goal": Annotated[
        Literal["minimize", "maximize", "minimise", "maximise"] | Finite,
        Meta(description='"minimize", "maximize", or a wanted value as a number without quotes'),
    ],
    "low": Finite,
    "high": Finite,
    **SHAPE,
}
ELSEWHERE = {
    "at the top of the spec. Move it above the first [table].": TOP,
    "to the simulator. Move it under [simulator].": SIMULATOR,
}
