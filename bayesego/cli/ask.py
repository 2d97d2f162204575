"""`bayesego ask`: the next runs of a campaign, for a shell or a job script."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from bayesego.cli import campaigns, options, output
from bayesego.errors import MAX_ROWS, InputError

if TYPE_CHECKING:
    from bayesego.campaign.campaign import Campaign


def command(
    path: campaigns.CampaignFile,
    n: Annotated[
        int,
        Option(
            "-n",
            min=0,
            max=MAX_ROWS,
            metavar="N",
            help="The number of runs to propose. Give 0 to apply --spec without proposing any.",
        ),
    ] = 1,
    spec: Annotated[
        Path | None,
        Option(metavar="FILE", help="Create the campaign from this spec, or bring it up to date."),
    ] = None,
    budget: Annotated[
        int | None,
        Option(
            min=1, metavar="N", help="The total number of runs allowed. Default: the spec's budget."
        ),
    ] = None,
    max_cost: options.MaxCost = None,
    given: options.Given = None,
    out: options.RowsOutput = None,
    as_json: options.Json = False,
) -> None:
    """Propose a campaign's next runs, and record them as pending.

    The table has each run's id and inputs. With -o FILE.xlsx, it also has an empty column for each
    result. Fill those in, and record them with `bayesego tell CAMPAIGN --table FILE.xlsx`.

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
    while label in (*campaign.space.names, *campaign.outputs):
        label = f"run_{label}"
    _check_recorded(out, campaign, label)
    held = read_assignments(given, campaign.space.names)
    runs = campaign.ask(n, budget=budget, max_cost=max_cost, given=held)
    rows = [{label: run.id} | run.x for run in runs]
    frame = frame_of(rows, [label, *campaign.space.names])
    frame = with_labels(frame, campaign.settings, [run.x for run in runs])
    if out is not None:
        blank = _result_columns(campaign) if out.suffix.lower() == ".xlsx" else []
        output.deliver_rows(frame.reindex(columns=list(dict.fromkeys([*frame, *blank]))), out)
    if out is None or as_json:
        output.show_rows(frame, as_json)


def _result_columns(campaign: "Campaign") -> list[str]:
    """The outputs, and the columns that hold their standard errors."""
    errors = [name for name in campaign.settings.get("error", {}).values() if isinstance(name, str)]
    # A derived response is not entered, and the curves behind it need a column for each position.
    return [*campaign.outputs[bool(campaign.goal.sources()) :], *errors]


def _check_recorded(path: Path | None, campaign: "Campaign", label: str) -> None:
    """Refuse to replace a table in which results have been entered but not yet recorded."""
    from bayesego.tables.names import match_each
    from bayesego.tables.table import open_table

    if path is None or not path.is_file():
        return
    try:
        table = open_table(path)
        ids = table.numbers(label).tolist() if label in table.names else []
    except InputError:
        return
    pending = {run.id: run for run in campaign.pending}
    for name, column in match_each(_result_columns(campaign), table.names).items():
        for number, is_blank in zip(ids, table.is_blank(column), strict=False):
            if number in pending and not is_blank and name not in pending[number].outputs:
                raise InputError(
                    f"{path} has a result for run {number:.0f} that would be lost. Record it first "
                    "with `bayesego tell CAMPAIGN --table FILE`, or name another file."
                )
