"""`bayesego status`: where a campaign stands."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from bayesego.cli import campaigns, options, output

if TYPE_CHECKING:
    from bayesego.campaign.campaign import Campaign

_MOST_LISTED = 10
_MOST_RUNS = 300  # which a built-in surrogate fits in a few seconds


def command(
    path: campaigns.CampaignFile,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the progress.")] = None,
    within: Annotated[
        float | None,
        Option(metavar="Y", help="Give the probability that no design is over this much better."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Show a campaign's runs and its result so far. It may be running; nothing is changed."""
    from bayesego.campaign.campaign import Campaign

    campaigns.check_picture(plot, path)
    campaign = Campaign.open(path)
    summary = campaign.summary()
    pending = [run.id for run in campaign.pending]
    regret = _regret(campaign, within)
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


def _regret(campaign: "Campaign", within: float | None) -> dict[str, Any] | None:
    """Unasked, it is given only if that is quick, and runs none of the user's code."""
    from bayesego._settings import Positive, check
    from bayesego.surrogates.registry import NAMES

    check("--within", within, Positive | None)
    is_built_in = campaign.settings["surrogate"]["kind"] in NAMES
    is_cheap = is_built_in and campaign.goal.has_regret and len(campaign.runs) <= _MOST_RUNS
    return campaign.regret(within) if is_cheap or within is not None else None
