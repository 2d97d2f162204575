"""`bayesego export`: a campaign's runs as a table."""

from typing import Annotated

from typer import Option

from bayesego.cli import campaigns, options, output
from bayesego.errors import InputError


def command(
    path: campaigns.CampaignFile,
    out: options.RowsOutput = None,
    curves: Annotated[
        bool, Option("--curves", help="Write the curves alone: id, curve, position and value.")
    ] = False,
    history: Annotated[
        bool, Option("--history", help="Write its corrections, discarded runs and changes.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Write every run of a campaign: id, status, inputs, outputs and the reason for a failure."""
    from bayesego.campaign.campaign import Campaign
    from bayesego.campaign.observations.frames import curves_frame, history_frame
    from bayesego.tables.write import can_be_read_back

    output.check_output(out, path)
    campaign = Campaign.open(path)
    if curves and history:
        raise InputError("Give either --curves or --history, not both.")
    if history:
        frame = history_frame(campaign.history)
    else:
        frame = curves_frame(campaign.runs) if curves else campaign.to_frame()
    output.deliver_rows(frame, out, as_json)
    if not can_be_read_back(frame, out):
        output.warn(
            "The table is complete, but over the limits of the tables that bayesego reads. "
            f"Give {path} itself to `analyze` or `calibrate`."
        )
