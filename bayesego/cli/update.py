"""`bayesego update`: add runs to a saved fit."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayesego._wording import count
from bayesego.cli import options, output
from bayesego.cli.fit import protect_tables


def command(
    fit: Annotated[Path, Argument(metavar="FIT", help="A fit saved by `bayesego fit`.")],
    path: options.RunsFile,
    out: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FIT",
            help="Save the updated fit to this file. Default: overwrite FIT.",
        ),
    ] = None,
    error: options.Error = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Add runs to a saved fit, keeping all its settings.

    Runs that are already in the fit are skipped, so RUNS may be the whole of a growing table.
    """
    from bayesego.emulator import Emulator

    out = out or fit
    output.check_output(out, path)
    protect_tables(out)
    earlier = Emulator.load(fit)
    emulator = earlier.update(path, error=error, rng=seed)
    emulator.save(out)
    for note in emulator.notes[len(earlier.notes) :]:
        output.say(note)
    n_runs, n_added = len(emulator.runs), len(emulator.runs) - len(earlier.runs)
    if as_json:
        output.show_json({"file": out, "n_runs": n_runs, "n_added": n_added})
    output.say(f"Added {count(n_added, 'run')}, which makes {n_runs:,}. Saved {out}.")
