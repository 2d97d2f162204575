"""`bayesego design`: write a space-filling design, or add points to one."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bayesego.cli import campaigns, options, output
from bayesego.errors import MAX_INPUTS, InputError, check_count

if TYPE_CHECKING:
    from bayesego.designs.measures import Quality

_KINDS = (
    "The kind of design, which is one of: maximin, maxpro, random, midpoint, symmetric, "
    "low-correlation, orthogonal-array, uniform, sobol, halton, imspe, mmspe."
)


def command(
    spec: Annotated[
        Path | None,
        Argument(
            metavar="SPEC", help="A spec from which to take the inputs and their constraints."
        ),
    ] = None,
    n: Annotated[
        int | None,
        Option("-n", min=1, metavar="N", help="The number of points. Default: 10 per input."),
    ] = None,
    dim: Annotated[
        int | None,
        Option(
            "--dim",
            "-d",
            min=1,
            metavar="N",
            help="Use N inputs named x1, x2, ..., each from 0 to 1.",
        ),
    ] = None,
    bounds: options.Bounds = None,
    constraints: options.Constraints = None,
    kind: Annotated[str, Option("--kind", "-k", metavar="NAME", help=_KINDS)] = "maximin",
    corners: Annotated[
        bool,
        Option(
            "--corners",
            help="Include the lowest and the highest corner. Only for a maximin design.",
        ),
    ] = False,
    augment: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Add points to the design in this table. --kind may then be maximin, maxpro, "
            "latin, imspe or mmspe.",
        ),
    ] = None,
    response: Annotated[
        str | None,
        Option(
            "--response",
            "-r",
            metavar="COLUMN",
            help="The column of results in --augment. For imspe and mmspe, the length scales are "
            "estimated from it.",
        ),
    ] = None,
    lengthscale: Annotated[
        float | None,
        Option(
            metavar="L",
            help="The kernel's length scale for imspe and mmspe, as a fraction of each input's "
            "range.",
        ),
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Plot each pair of inputs, as .png, .svg or .pdf.")
    ] = None,
    seed: options.Seed = None,
    out: options.RowsOutput = None,
    as_json: options.Json = False,
) -> None:
    """Write a space-filling design, or add points to one.

    Describe the inputs with SPEC, --bounds or --dim.
    """
    import numpy as np

    from bayesego.designs import plan
    from bayesego.space import Space
    from bayesego.tables import read_points, read_runs

    output.check_output(out, spec, augment)
    campaigns.check_picture(plot, spec, augment)
    if plot is not None and plot == out:
        raise InputError("--plot and -o name the same file. Give --plot a name of its own.")
    rng, earlier = np.random.default_rng(seed), None
    scales: Any = lengthscale
    if response is None:
        inputs, rules = _inputs(spec, dim, bounds)
        earlier = None if augment is None else read_points(augment, Space(inputs))
    elif augment is None:
        raise InputError("--response names a column of the --augment file, so give --augment too.")
    else:
        inputs, rules = _inputs(spec, dim, bounds) if spec or dim else ({}, [])
        runs = read_runs(augment, response, list(inputs), bounds=inputs or bounds)
        output.say(runs.describe())
        inputs = inputs or runs.space.inputs
        earlier = runs.frame[runs.space.names].set_axis(list(inputs), axis="columns")
        if lengthscale is None and kind.lower() in ("imspe", "mmspe"):
            from bayesego.analysis import lengthscales

            scales = lengthscales(runs, rng=rng).tolist()
            output.say(f"Fitted length scales: {', '.join(f'{scale:.3g}' for scale in scales)}")
    output.check_no_results(out, list(inputs))
    rules += constraints or ()
    design = plan(
        inputs,
        n,
        constraints=rules,
        kind=kind,
        corners=corners,
        augment=earlier,
        lengthscale=scales,
        rng=rng,
    )
    _report(design.attrs["quality"], len(design), 0 if earlier is None else len(earlier))
    if plot is not None:
        from bayesego.report.design import design_figure

        space = Space(inputs)
        old = [] if earlier is None else space.check_all(earlier)
        campaigns.save_figure(design_figure(space, space.check_all(design), old), plot)
        output.say(f"Plotted the design in {plot}.")
    output.deliver_rows(design, out, as_json)


def _inputs(
    spec: Path | None, dim: int | None, bounds: list[str] | None
) -> tuple[dict[str, Any], list[str]]:
    from bayesego.tables.bounds import read_overrides

    if (spec is not None) + (dim is not None) + bool(bounds) != 1:
        raise InputError(
            "Describe the inputs in one way only: with --bounds NAME=LOW:HIGH for each input, "
            "with --dim N, or with a spec."
        )
    if spec is not None:
        from bayesego.campaign.spec import load_spec

        loaded = load_spec(spec, installed=False)
        return dict(loaded.inputs), list(loaded.options.get("constraints", ()))
    if dim is not None:
        return {
            f"x{j + 1}": (0.0, 1.0) for j in range(check_count("--dim", dim, 1, MAX_INPUTS))
        }, []
    return {name: override.to_input(name) for name, override in read_overrides(bounds).items()}, []


def _report(found: "Quality", n_new: int, n_earlier: int) -> None:
    measures = {
        "smallest distance (larger is better)": found.min_distance,
        "MaxPro criterion": found.maxpro,
        "centred discrepancy": found.discrepancy,
        "root-mean-square correlation": found.rms_correlation,
        "largest correlation": found.max_correlation,
    }
    added = f", {n_new:,} of them new" if n_earlier else ""
    shape = "a Latin hypercube" if found.is_latin else "scaled to the unit cube"
    output.say(f"{n_new + n_earlier:,} points{added}, {shape}:")
    for name, value in measures.items():
        if value == value:
            output.say(f"  {name:38}{value:.4g}")
