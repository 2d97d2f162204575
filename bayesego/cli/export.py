"""`bayesego export`: a campaign's runs as a table, or an emulator as C, ONNX or an FMU."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayesego.cli import options, output
from bayesego.cli.runs import stored_emulator, stored_kind
from bayesego.emulator.export import SUFFIXES
from bayesego.errors import InputError

_REMEDY = "To export the emulator, give -o a name that ends in .c, .onnx or .fmu."


def command(
    path: Annotated[Path, Argument(metavar="FILE", help="A campaign's .db file, or a saved fit.")],
    out: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="The file to write: .csv, .tsv or .xlsx for the runs, or .c, .onnx or .fmu for "
            "the emulator.",
        ),
    ] = None,
    curves: Annotated[
        bool,
        Option(
            "--curves",
            help="Write only the curves, with the columns id, curve, position and value.",
        ),
    ] = False,
    history: Annotated[
        bool,
        Option(
            "--history",
            help="Write the campaign's history of corrections, discarded runs and changes.",
        ),
    ] = False,
    result: Annotated[
        bool,
        Option(
            "--result",
            help="Write only the result so far, such as the Pareto set, as `status` shows it.",
        ),
    ] = False,
    response: Annotated[
        list[str] | None,
        Option(
            "--response",
            "-r",
            metavar="NAME",
            help="An output to include in the exported emulator. For a campaign, it may be "
            "repeated.",
        ),
    ] = None,
    tolerance: Annotated[
        float | None,
        Option(
            metavar="SDS",
            help="How far the exported emulator may differ from the full posterior, in posterior "
            "standard deviations. 0 keeps every draw. Default: 0.2.",
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Export a campaign's runs, or an emulator as C, ONNX or an FMU.

    The suffix of -o decides which is written. The table of runs has the id, status, inputs and
    outputs of each, and the reason for any failure. The exported emulator computes the posterior
    mean and standard deviation.
    """
    output.check_output(out, path)
    if out is not None and out.suffix.lower() in SUFFIXES:
        if curves or history or result or as_json:
            raise InputError(
                f"--curves, --history, --result and --json are for tables, not for {out}."
            )
        _export_emulator(path, out, response, tolerance)
    elif stored_kind(path) == "fit":
        raise InputError(f"{path} is a saved fit, not a campaign with runs to list. {_REMEDY}")
    elif response or tolerance is not None:
        raise InputError(f"--response and --tolerance are not for tables. {_REMEDY}")
    else:
        _export_table(path, out, curves, history, result, as_json)


def _export_emulator(
    path: Path, out: Path, response: list[str] | None, tolerance: float | None
) -> None:
    from bayesego.emulator.export.writing import writer_for

    writer_for(out)  # fail early, before a campaign's surrogate is fitted
    emulator = stored_emulator(path, stored_kind(path) or "fit", response)
    given = {} if tolerance is None else {"tolerance": tolerance}
    output.say(emulator.export(out, **given))


def _export_table(
    path: Path, out: Path | None, curves: bool, history: bool, result: bool, as_json: bool
) -> None:
    from bayesego.campaign.campaign import Campaign
    from bayesego.campaign.observations.frames import curves_frame, history_frame
    from bayesego.tables.write import can_be_read_back

    campaign = Campaign.open(path)
    if curves + history + result > 1:
        raise InputError("Give only one of --curves, --history and --result.")
    if history:
        frame = history_frame(campaign.history)
    elif result:
        summary = campaign.summary()
        if not summary.rows:
            raise InputError(f"{path} has no table of results to write. {summary.text}")
        frame = summary.table
    else:
        frame = curves_frame(campaign.runs) if curves else campaign.to_frame()
    output.deliver_rows(frame, out, as_json)
    if not can_be_read_back(frame, out):
        output.warn(
            "The table is complete, but exceeds the limits on the tables that bayesego can read. "
            f"Give {path} itself to `analyze` or `calibrate`."
        )
