"""`bayesego export`: a campaign's runs as a table."""

from bayesego.cli import campaigns, options, output


def command(
    path: campaigns.CampaignFile, out: options.RowsOutput = None, as_json: options.Json = False
) -> None:
    """Write every run of a campaign: id, status, inputs, outputs and the reason for a failure."""
    from bayesego.campaign.campaign import Campaign

    output.check_output(out, path)
    output.deliver_rows(Campaign.open(path).to_frame(), out, as_json)
