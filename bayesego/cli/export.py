"""`bayesego export`: a campaign's runs as a table."""

from typing import Annotated

from typer import Option

from bayesego.cli import campaigns, options, output


def command(
    path: campaigns.CampaignFile,
    out: options.RowsOutput = None,
    curves: Annotated[
        bool, Option("--curves", help="Write the curves alone: id, curve, position and value.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Write every run of a campaign: id, status, inputs, outputs and the reason for a failure."""
    from bayesego.campaign.campaign import Campaign
    from bayesego.campaign.frames import curves_frame

    output.check_output(out, path)
    campaign = Campaign.open(path)
    output.deliver_rows(
        curves_frame(campaign.runs) if curves else campaign.to_frame(), out, as_json
    )
