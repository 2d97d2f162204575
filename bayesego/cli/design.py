"""`bayesego design`: write a space-filling design, or add points to one."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bayesego._progress import progress
from bayesego.cli import campaigns, options, output
from bayesego.errors import MAX_INPUTS, MAX_ROWS, InputError, check_count, unknown

if TYPE_CHECKING:
    from bayesego._types import Array
    from bayesego.space import Point, Space
    from bayesego.tables import Runs

KINDS = {
    "maximin": "maximin_lhd",
    "maxpro": "maxpro_lhd",
    "random": "random_lhd",
    "midpoint": "midpoint_lhd",
    "symmetric": "symmetric_lhd",
    "low-correlation": "low_correlation_lhd",
    "orthogonal-array": "orthogonal_array_lhd",
    "uniform": "uniform_lhd",
    "sobol": "sobol",
    "halton": "halton",
    "imspe": "imspe",
    "mmspe": "mmspe",
}


def command(
    spec: Annotated[
        Path | None, Argument(metavar="SPEC", help="A spec whose inputs the design covers.")
    ] = None,
    n: Annotated[
        int | None,
        Option("-n", min=1, metavar="N", help="The number of points. Default: 10 per input."),
    ] = None,
    dim: Annotated[
        int | None, Option("--dim", "-d", min=1, metavar="N", help="Use x1, x2, ... from 0 to 1.")
    ] = None,
    bounds: options.Bounds = None,
    constraints: options.Constraints = None,
    kind: Annotated[
        str, Option("--kind", "-k", metavar="NAME", help=f"One of: {', '.join(KINDS)}.")
    ] = "maximin",
    corners: Annotated[
        bool, Option("--corners", help="Include the lowest and the highest corner (maximin).")
    ] = False,
    augment: Annotated[
        Path | None,
        Option(metavar="FILE", help="Add to these points: maximin, maxpro, latin, imspe or mmspe."),
    ] = None,
    response: Annotated[
        str | None,
        Option("--response", "-r", metavar="COLUMN", help="The column of results in --augment."),
    ] = None,
    lengthscale: Annotated[
        float | None,
        Option(metavar="L", help="For imspe and mmspe, as a share of each input's range."),
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the projections: .png, .svg or .pdf.")
    ] = None,
    seed: options.Seed = None,
    out: options.RowsOutput = None,
    as_json: options.Json = False,
) -> None:
    """Write a space-filling design, or add points to one.

    Describe the inputs with SPEC, --bounds or --dim.
    """
    import numpy as np

    from bayesego.designs.placing import Axes
    from bayesego.tables.points import frame_of

    kind = kind.lower().replace("_", "-").removesuffix("-lhd")
    output.check_output(out, spec, augment)
    campaigns.check_picture(plot, spec, augment)
    if plot is not None and plot == out:
        raise InputError("Give --plot a name of its own.")
    space, earlier, runs = _setting(spec, dim, bounds, constraints, augment, response)
    _check_options(kind, corners, lengthscale, space, adding=augment is not None)
    output.check_no_results(out, space.names)
    n = check_count("-n", n or 10 * len(space.names), high=MAX_ROWS)

    axes, rng = Axes(space), np.random.default_rng(seed)
    fixed = axes.encode(earlier)
    settings: dict[str, Any] = {"corners": True} if corners else {}
    if kind in ("imspe", "mmspe"):
        settings["lengthscale"] = lengthscale or _fitted_lengthscales(runs, fixed, rng)
    with progress("Designing"):
        if space.constraints:
            U = axes.fill(kind, n, fixed, rng)
        else:
            U = _build(kind, n, fixed, rng=rng, **settings)
            if kind == "maximin" and space.size < np.inf:
                U = axes.repair(U, fixed, rng)
    points = axes.decode(U)

    _report(np.vstack([fixed, U]), [*earlier, *points], len(earlier))
    if plot is not None:
        _draw(plot, space, points, earlier)
    output.deliver_rows(frame_of(points, space.names), out, as_json)


def _check_options(
    kind: str, corners: bool, lengthscale: float | None, space: "Space", adding: bool
) -> None:
    from bayesego.designs.placing import CONSTRAINED_KINDS

    if kind not in KINDS and not adding:
        raise unknown("kind of design", kind, KINDS)
    if corners and (kind != "maximin" or adding or space.constraints):
        raise InputError("--corners is for a new maximin design without constraints. Drop it.")
    if lengthscale is not None and (kind not in ("imspe", "mmspe") or not lengthscale > 0):
        raise InputError("--lengthscale takes a positive number, with --kind imspe or mmspe.")
    if space.constraints and kind not in CONSTRAINED_KINDS:
        raise InputError(
            f"A {kind} design fills a box, and cannot obey constraints. "
            f"Use one of: {', '.join(CONSTRAINED_KINDS)}."
        )


def _setting(
    spec: Path | None,
    dim: int | None,
    bounds: list[str] | None,
    constraints: list[str] | None,
    augment: Path | None,
    response: str | None,
) -> tuple["Space", list["Point"], "Runs | None"]:
    """The space, the points that are in it already, and their results if a column holds some."""
    from bayesego.space import Space
    from bayesego.tables import read_points, read_runs
    from bayesego.tables.names import spell_constraints

    if response is not None and augment is None:
        raise InputError("--response names a column of the --augment file. Give that too.")
    runs = None
    if augment is not None and response is not None and spec is None and dim is None:
        runs = read_runs(augment, response, bounds=bounds)
        inputs, rules = runs.space.inputs, list[str]()
    else:
        inputs, rules = _inputs(spec, dim, bounds)
    space = Space(inputs, [*rules, *spell_constraints(constraints, list(inputs))])
    if augment is None:
        return space, [], None
    if response is None:
        return space, space.check_all(read_points(augment, space)), None
    runs = runs or read_runs(augment, response, space.names, bounds=space.inputs)
    output.say(runs.describe())
    points = runs.frame[runs.space.names].set_axis(space.names, axis="columns")
    return space, space.check_all(points), runs


def _inputs(
    spec: Path | None, dim: int | None, bounds: list[str] | None
) -> tuple[dict[str, Any], list[str]]:
    from bayesego.tables.bounds import read_wishes

    if (spec is not None) + (dim is not None) + bool(bounds) != 1:
        raise InputError(
            "Describe the inputs in one way: --bounds NAME=LOW:HIGH for each, --dim N, or a spec."
        )
    if spec is not None:
        from bayesego.campaign.spec import load_spec

        loaded = load_spec(spec, installed=False)
        return dict(loaded.inputs), list(loaded.options.get("constraints", ()))
    if dim is not None:
        return {
            f"x{j + 1}": (0.0, 1.0) for j in range(check_count("--dim", dim, 1, MAX_INPUTS))
        }, []
    return {name: wish.to_input(name) for name, wish in read_wishes(bounds).items()}, []


def _fitted_lengthscales(runs: "Runs | None", fixed: "Array", rng: Any) -> "Array | None":
    if runs is None:
        return None
    from bayesego.surrogates.kriging import Kriging

    cube = [(0.0, 1.0)] * fixed.shape[1]
    model = Kriging(correlation="matern52", noise=runs.has_replicates)
    fit = model.fit(fixed[runs.status == "done"], runs.y, bounds=cube, rng=rng)
    # A few runs can make an input look inert; the cap keeps it in the design.
    scales = fit.parameters()["theta"].ravel().clip(1 / 25, None) ** -0.5
    output.say(f"Fitted length scales: {', '.join(f'{scale:.3g}' for scale in scales)}")
    return scales


def _build(kind: str, n: int, fixed: "Array", **settings: Any) -> "Array":
    from bayesego import designs

    if len(fixed):
        return designs.augment(fixed, n, kind=kind, **settings)
    return getattr(designs, KINDS[kind])(n, fixed.shape[1], **settings)


def _report(U: "Array", points: list["Point"], n_earlier: int) -> None:
    from bayesego.designs import quality

    found = quality(U[((U >= 0) & (U <= 1)).all(axis=1)])
    measures = {
        "smallest distance (larger is better)": found.min_distance,
        "MaxPro criterion": found.maxpro,
        "centred discrepancy": found.discrepancy,
        "root-mean-square correlation": found.rms_correlation,
        "largest correlation": found.max_correlation,
    }
    added = f", {len(U) - n_earlier:,} of them new" if n_earlier else ""
    shape = "a Latin hypercube" if found.is_latin else "scaled to the unit cube"
    output.say(f"{len(U):,} points{added}, {shape}:")
    for name, value in measures.items():
        if value == value:
            output.say(f"  {name:38}{value:.4g}")
    distinct = [len({tuple(p.values()) for p in part}) for part in (points, points[:n_earlier])]
    if repeats := len(points) - n_earlier - (distinct[0] - distinct[1]):
        output.warn(f"{repeats:,} point(s) repeat others. Ask for fewer, or use --kind maximin.")


def _draw(path: Path, space: "Space", points: list["Point"], earlier: list["Point"]) -> None:
    from bayesego._files import replacing
    from bayesego.report.design import design_figure
    from bayesego.report.style import styled

    figure = design_figure(space, points, earlier)
    with replacing(path) as stream:
        styled(figure.savefig)(stream, format=path.suffix[1:].lower(), dpi=130)
    output.say(f"Drew the projections in {path}.")
