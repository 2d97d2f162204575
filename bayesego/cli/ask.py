"""`bayesego ask`: the next runs of a campaign, for a shell or a job script."""

from pathlib import Path
from typing import Annotated

from typer import Option

from bayesego.cli import campaigns, options, output
from bayesego.errors import MAX_ROWS


def command(
    path: campaigns.CampaignFile,
    n: Annotated[
        int,
        Option(
            "-n", min=0, max=MAX_ROWS, metavar="N", help="How many runs; 0 only applies --spec."
        ),
    ] = 1,
    spec: Annotated[
        Path | None,
        Option(metavar="FILE", help="Create the campaign from this spec, or bring it up to date."),
    ] = None,
    budget: Annotated[
        int | None,
        Option(min=1, metavar="N", help="Hand out no run beyond this many. Default: the spec's."),
    ] = None,
    max_cost: options.MaxCost = None,
    given: options.Given = None,
    out: options.RowsOutput = None,
    as_json: options.Json = False,
) -> None:
    """Choose the next runs, record them as pending, and print their ids and inputs.

    When the budget or the allowed designs are used up, the exit status is 2.
    """
    from bayesego.campaign.campaign import Campaign
    from bayesego.campaign.planning.library import with_labels
    from bayesego.campaign.spec import load_spec
    from bayesego.tables.names import read_assignments
    from bayesego.tables.points import frame_of

    output.check_output(out, path, spec)
    if spec is None:
        campaign = Campaign.open(path)
    else:
        setup = load_spec(spec, installed=False)
        campaign = Campaign(setup.inputs, path=path, **setup.options)
        budget = budget or setup.run_options.get("budget")
        max_cost = max_cost or setup.run_options.get("max_cost")
    if n == 0:
        output.say(f"{path} is ready, with {campaigns.describe_counts(campaign)}.")
        if as_json:
            output.show_json([])
        return
    label = "id"
    while label in campaign.space.names:
        label = f"run_{label}"
    held = read_assignments(given, campaign.space.names)
    runs = campaign.ask(n, budget=budget, max_cost=max_cost, given=held)
    rows = [{label: run.id} | run.x for run in runs]
    frame = frame_of(rows, [label, *campaign.space.names])
    output.deliver_rows(with_labels(frame, campaign.settings, [r.x for r in runs]), out, as_json)
