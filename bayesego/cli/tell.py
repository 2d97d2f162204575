"""`bayesego tell`: record results in a campaign."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bayesego.cli import campaigns, options, output
from bayesego.errors import InputError, RunFailed, unknown

if TYPE_CHECKING:
    from bayesego.campaign.campaign import Campaign
    from bayesego.campaign.run import Run

CONTEXT = {"ignore_unknown_options": True}  # so that -1.5 is a value

_OPTIONS = ["--correct", "--discard", "--error", "--failed", "--table", "--json"]
_FORMS = (
    "Give ID VALUE, or ID NAME=VALUE ..., or NAME=VALUE for every input and output. Put a "
    'censored value such as ">5000" in quotes.'
)


def command(
    path: campaigns.CampaignFile,
    words: Annotated[
        list[str] | None,
        Argument(metavar="RESULT", help="A run's id, then its value or NAME=VALUE pairs."),
    ] = None,
    failed: Annotated[
        str | None, Option(metavar="REASON", help="Record that the run failed, and why.")
    ] = None,
    correct: Annotated[
        str | None, Option(metavar="REASON", help="Replace a result that was recorded before.")
    ] = None,
    discard: Annotated[
        str | None, Option(metavar="REASON", help="Leave the run out of every fit and result.")
    ] = None,
    error: Annotated[
        str | None,
        Option(
            metavar="SE",
            help="The result's standard error or, with --table, the column that holds them.",
        ),
    ] = None,
    table: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A table of results, with a column for each output, and an id or the inputs.",
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Record the result of a run. NaN or an empty value records a failure.

    \b
      bayesego tell wing.db 7 -1.5
      bayesego tell wing.db 7 -1.5 --error 0.02
      bayesego tell wing.db 7 drag=0.02 moment=-0.1
      bayesego tell wing.db 7 ">5000"                     (censored; the shell needs the quotes)
      bayesego tell wing.db 7 drag=0.02 "moment<0.01"
      bayesego tell wing.db 7 -1.5 "d(y)/d(span)=0.3"     (a derivative)
      bayesego tell wing.db 7 pressure=cp.csv             (a curve: positions and values)
      bayesego tell wing.db 7 -1.5 span=2.03              (an input's actual value)
      bayesego tell wing.db 7 --failed "did not converge"
      bayesego tell wing.db 7 -1.6 --correct "mistyped"
      bayesego tell wing.db 7 --discard "wrong mesh"
      bayesego tell wing.db span=2 sweep=15 drag=0.03     (a run made elsewhere)
    """
    from bayesego.campaign.campaign import Campaign

    campaign = Campaign.open(path)
    if discard is not None:
        others = (failed, correct, error, table)
        if len(words or ()) != 1 or not (number := "".join(words or ())).isdecimal() or any(others):
            raise InputError("To discard a run, give its id and --discard REASON, and no more.")
        runs = [campaign.discard(int(number), discard)]
        output.say(f"Discarded run {number}. Its result stays in the history.")
    elif table is None:
        (run,) = runs = [_tell_one(campaign, words or [], failed, error, correct)]
        result = f"failed ({run.reason})" if run.y is None else f"{run.y:.6g}"
        if run.y is None and (kept := [name for name in campaign.outputs if name in run.outputs]):
            result += f", with {', '.join(kept)} kept for the fit"
        output.say(f"{'Recorded' if correct is None else 'Corrected'} run {run.id}: {result}.")
    elif words or failed is not None or correct is not None:
        raise InputError("Give either --table or one run, not both.")
    else:
        runs, notes = campaign.tell_table(table, error=error)
        output.say("\n".join([*notes, f"Recorded {len(runs)} run(s) from {table}."]))
    if as_json:
        fields = ("id", "status", "x", "y", "outputs", "reason")
        output.show_json([{name: getattr(run, name) for name in fields} for run in runs])


def _tell_one(
    campaign: "Campaign",
    words: list[str],
    failed: str | None,
    error: str | None,
    correct: str | None,
) -> "Run":
    for word in words:
        if word.startswith("--"):
            raise unknown("option", word, _OPTIONS)
    by_id = bool(words) and words[0].strip().isdecimal()
    named = _by_name(
        words[by_id:], (campaign.goal.sources() or campaign.outputs)[0] if by_id else None
    )
    inputs = _pop_inputs(campaign, named)
    if not (by_id or inputs) or not (named or failed is not None or (inputs and correct)):
        raise InputError(_FORMS)
    run: Any = int(words[0]) if by_id else inputs
    made = _as_made(campaign, run, inputs, correct is not None) if by_id and inputs else None
    if failed is not None and (named or error):
        raise InputError("A failed run has no result. Give either --failed or values.")
    result: Any = {name: _value(name, text) for name, text in named.items()}
    if failed is not None:
        result = RunFailed(failed or "failed")
    known = None if error is None else _number("--error", error)
    if correct is None:
        return campaign.tell(run, result, error=known, made=made)
    return campaign.correct(run, result, correct, error=known, made=made)


def _pop_inputs(campaign: "Campaign", named: dict[str, str]) -> dict[str, str]:
    """Take the inputs out of the named values. The rest are outputs, unless they are misspelt."""
    from bayesego.space.outputs import error_name
    from bayesego.tables.points import refuse_misspelt

    inputs = {name: named.pop(name) for name in campaign.space.names if name in named}
    outputs = [*campaign.goal.sources(), *campaign.outputs]
    known = {*campaign.space.names, *outputs, *map(error_name, outputs)}
    if extra := named.keys() - known:
        extra -= {name for run in campaign.runs for name in run.outputs}
        refuse_misspelt(sorted(extra), known - {*inputs, *named}, "The command")
    return inputs


def _as_made(
    campaign: "Campaign", number: int, inputs: dict[str, str], correcting: bool
) -> dict[str, Any]:
    """A run's actual inputs. They may be far from the proposed ones only in a correction."""
    from bayesego.campaign.observations.table_rows import subject_of

    made = campaign.space.check_some(inputs, "made")
    run = next((run for run in campaign.runs if run.id == number), None)
    if run is None or correcting:
        return made
    subject = subject_of(campaign.space, run, made)
    if subject.run is None:
        asked = ", ".join(f"{name}={run.x[name]}" for name in made)
        raise InputError(
            f"Run {number} has {asked}, far from the values given. If those are right, add "
            "--correct REASON; for another run, leave out the id."
        )
    return subject.made


def _by_name(words: list[str], default: str | None) -> dict[str, str]:
    """Read NAME=VALUE, NAME>VALUE or NAME<VALUE, or a bare value of the `default` output."""
    from bayesego.space.censoring import SIGN, split_sign

    named: dict[str, str] = {}
    for word in words:
        name, value = word.split("=", 1) if "=" in word else (default, word)
        if (sign := re.search(SIGN, word)) and split_sign(word[sign.start() :])[0]:
            name, value = word[: sign.start()].rstrip("= ") or default, word[sign.start() :]
        if not name or name in named:
            raise InputError(f"It is not clear what {word!r} stands for. {_FORMS}")
        named[name] = value
    return named


def _value(name: str, text: str) -> Any:
    """Read a number, a censored result, or the curve in a file."""
    from bayesego.space.censoring import read_bound
    from bayesego.tables import read_table

    if (bound := read_bound(name, text)) is not None:
        return bound
    if not Path(text).suffix[1:].isalpha() or not Path(text).is_file():
        return _number(name, text)
    columns = read_table(text).select_dtypes("number").to_numpy().T
    if len(columns) not in (1, 2):
        raise InputError(
            f"{text} has {len(columns)} columns of numbers. For the curve {name}, give its values, "
            "or its positions and then its values."
        )
    return columns if len(columns) == 2 else columns[0]


def _number(name: str, text: str) -> float:
    from bayesego.simulators.outputs import parse_number
    from bayesego.tables.cells import is_missing

    value = parse_number(text.strip())
    if math.isnan(value) and not is_missing(text.strip()):
        raise InputError(
            f"{name} must be a number, not {text!r}. For a run with no result, use --failed."
        )
    return value
