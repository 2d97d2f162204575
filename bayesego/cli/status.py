"""`bayesego status`: show a campaign's progress and its result so far."""

from pathlib import Path
from typing import Annotated

from typer import Option

from bayesego.cli import campaigns, options, output

_MOST_LISTED = 10


def command(
    path: campaigns.CampaignFile,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write a progress plot to this .png, .svg or .pdf file."),
    ] = None,
    within: Annotated[
        float | None,
        Option(
            metavar="Y",
            help="Report the probability that no design improves on the best run by more than "
            "this.",
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Show a campaign's progress and its result so far.

    The campaign is not changed, so you can use this while it is running.
    """
    from bayesego.campaign.campaign import Campaign

    campaigns.check_picture(plot, path)
    campaign = Campaign.open(path)
    summary = campaign.summary()
    pending = [run.id for run in campaign.pending]
    regret = campaign.regret(within, if_quick=within is None)
    if as_json:
        record = campaigns.result_record(campaign, summary)
        output.show_json(record | {"pending_ids": pending, "regret": regret})
    else:
        output.show_text(f"{path} has {campaigns.describe_counts(campaign)}.")
        if pending:
            more = ", ..." if len(pending) > _MOST_LISTED else ""
            output.show_text(f"Pending: {', '.join(map(str, pending[:_MOST_LISTED]))}{more}")
        if failed := [run for run in campaign.runs if run.status == "failed"]:
            output.show_text(f"Last failure, run {failed[-1].id}: {failed[-1].reason}")
        for name, value in campaign.settings.get("fixed", {}).items():
            output.show_text(f"Fixed: {name} = {value}")
        if amended := sum(entry["action"] in ("correct", "discard") for entry in campaign.history):
            output.show_text(
                f"{amended} result(s) were corrected or discarded; see `export --history`."
            )
        output.show_text(summary.text)
        if regret is not None:
            output.show_text(regret["text"])
        if summary.rows:
            output.show_table(summary.table)
    if plot is not None:
        campaigns.save_picture(campaign, plot)
