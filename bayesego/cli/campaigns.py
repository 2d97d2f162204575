"""Helpers for the commands that report on a campaign, in words, as JSON and as a plot."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from bayesego.cli import output
from bayesego.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesego.campaign.campaign import Campaign
    from bayesego.campaign.goals.base import Summary

CampaignFile = Annotated[Path, Argument(metavar="CAMPAIGN", help="The campaign's .db file.")]

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def counts(campaign: "Campaign") -> dict[str, int]:
    found = Counter(run.status for run in campaign.runs)
    statuses = ["done", "failed", "pending", *found.keys() & {"discarded"}]
    return {"runs": found.total(), **{key: found[key] for key in statuses}}


def describe_counts(campaign: "Campaign") -> str:
    (_, total), *each = counts(campaign).items()
    cost = f", at a cost of {campaign.cost:g}" if campaign.space.fidelity else ""
    return f"{total} run(s): {', '.join(f'{n} {status}' for status, n in each)}{cost}"


def result_record(campaign: "Campaign", summary: "Summary") -> dict[str, Any]:
    """The state of a campaign, for `--json`."""
    best = campaign.best
    fields = ("id", "x", "y", "outputs", "interval")
    return {
        "campaign": campaign.path,
        **counts(campaign),
        "best": None if best is None else {name: getattr(best, name) for name in fields},
        "result": {"text": summary.text, "rows": summary.rows, "values": summary.values},
    }


def check_picture(path: Path | None, *sources: Path | None) -> None:
    if path is not None and path.suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(
            f"Cannot write a plot to {path}. End its name in one of {', '.join(_PLOT_SUFFIXES)}."
        )
    output.check_output(path, *sources)


def save_figure(figure: "Figure", path: Path) -> None:
    from bayesego._files import replacing
    from bayesego.report.style import styled

    with replacing(path) as stream:
        styled(figure.savefig)(stream, format=path.suffix[1:].lower(), dpi=130)


def save_picture(campaign: "Campaign", path: Path) -> None:
    from bayesego.report.progress import progress_figure

    save_figure(progress_figure(campaign), path)
    output.say(f"Progress plot: {path}")
