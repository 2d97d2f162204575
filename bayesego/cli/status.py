"""`bayesego status`: where a campaign stands."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from bayesego.cli import campaigns, options, output

if TYPE_CHECKING:
    from bayesego.campaign.campaign import Campaign

_MOST_LISTED = 10
_CONFIDENCE = 0.9
# These need none of the user's code, and fit so many runs in a few seconds.
_QUICK, _MOST_RUNS = ("auto", "gp", "treed_gp", "kriging", "bart"), 300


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
    """How far the best run may be from the best design; unasked, only if that is quick to say."""
    import numpy as np

    from bayesego._settings import Positive, check
    from bayesego.campaign.running.stopping import describe_chance, has_regret, last_within

    check("--within", within, Positive | None)
    quick = campaign.settings["surrogate"]["kind"] in _QUICK and len(campaign.runs) <= _MOST_RUNS
    if within is None and not (quick and has_regret(campaign.goal)):
        return None
    if (draws := campaign.regret_draws()) is None:
        return None
    bound = float(np.quantile(draws, _CONFIDENCE, method="inverted_cdf"))
    within = within or last_within(campaign._look())
    chance = _CONFIDENCE if within is None else float(np.mean(draws <= within))
    within = within or bound
    return {"within": within, "probability": chance, "text": describe_chance(chance, within)}
