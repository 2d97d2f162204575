"""`bayesego study`: run or resume a replicated comparison."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from bayesego._progress import progress
from bayesego.cli import options, output
from bayesego.errors import InputError

if TYPE_CHECKING:
    from bayesego.study.results import Results

# The columns of the summary that are shown in a terminal, where not all of them fit.
_SHOWN = {"problem", "method", "replicates", "mean", "median", "log_regret", "reached"}
_SHOWN |= {"step_seconds", "size", "failed", "rmse", "crps", "coverage", "fit_seconds"}


def command(
    spec: Annotated[
        Path,
        Argument(
            metavar="SPEC",
            help="The study's TOML file. Or its records file (study.zip), to remake the report.",
        ),
    ],
    workers: Annotated[
        int | None,
        Option(min=1, metavar="N", help="The number of worker processes. Default: one per core."),
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
    ] = None,
    problems: Annotated[
        list[str] | None, Option(metavar="A,B,...", help="Run only these problems or groups.")
    ] = None,
    methods: Annotated[
        list[str] | None, Option(metavar="A,B,...", help="Run only these methods.")
    ] = None,
    replicates: Annotated[
        int | None, Option(min=1, metavar="N", help="Override the spec's number of replicates.")
    ] = None,
    folder: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FOLDER",
            help="The results folder. Default: NAME.results for NAME.toml.",
        ),
    ] = None,
    report_only: Annotated[
        bool,
        Option("--report-only", help="Write the report from the stored records, and run nothing."),
    ] = False,
    no_report: Annotated[
        bool, Option("--no-report", help="Run the replicates, but write no report or CSV files.")
    ] = False,
    export: Annotated[
        bool, Option("--export", help="Also write the figures as PDF and SVG, and tables as LaTeX.")
    ] = False,
    pack: Annotated[
        bool,
        Option("--pack", help="Only pack the stored records into one file, and print its path."),
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Compare optimisers or surrogates over many replicates.

    Each replicate is stored as soon as it ends, so repeating the command runs only those that are
    missing. The records end up in one file, NAME.results/records/study.zip, which you can share.
    """
    from bayesego import study
    from bayesego.parallel import available_cores
    from bayesego.study.manifest import is_records_file

    runs_replicates = workers or scheduler or problems or methods
    if pack:
        if runs_replicates or report_only or export:
            raise InputError("--pack runs nothing and writes no report. Use it on its own.")
        path = str(study.pack(spec, output=folder, replicates=replicates))
        if as_json:
            output.show_json({"records": path})
        else:
            output.show_text(path)
        return
    if report_only and no_report:
        raise InputError("--report-only cannot be combined with --no-report. Remove one of them.")
    if export and no_report:
        raise InputError("--export cannot be combined with --no-report. Remove one of them.")
    if is_records_file(spec):
        if runs_replicates:
            raise InputError(
                f"{spec} holds a study's records but not its code, so nothing can be run from it. "
                "Remove --workers, --scheduler, --problems and --methods, or give the spec."
            )
        report_only = True
    with redirect_stdout(sys.stderr):  # users' modules may print as they load
        if report_only:
            results = study.load(spec, output=folder, replicates=replicates)
        else:
            results = _run(
                spec,
                output=folder,
                workers=workers or (None if scheduler else available_cores()),
                scheduler=scheduler,
                problems=_names(problems),
                methods=_names(methods),
                replicates=replicates,
            )
    _explain(results)
    if not any(entry.records for entry in results.entries):
        source = spec if is_records_file(spec) else results.folder
        output.say(f"Error: {source} holds no finished replicate of this study.")
        raise Exit(2 if report_only else 1)
    if not no_report:
        from bayesego.report.study import write_study

        output.say("Wrote " + ", ".join(map(str, write_study(results, export=export))) + ".")
    summary = results.summary()
    if sys.stdout.isatty() and not as_json:
        varied = {name for name in ("noise_ratio", "design") if len(set(summary.get(name, ()))) > 1}
        summary = summary[[name for name in summary if name in _SHOWN | varied]]
    output.show_rows(summary, as_json, digits=4)


def _run(spec: Path, **settings: Any) -> "Results":
    from bayesego import study

    try:
        with progress("Replicates") as update:
            results = study.run(spec, progress=lambda n, total: update(n, total=total), **settings)
    except KeyboardInterrupt:
        output.say("Interrupted. The finished replicates are stored. Repeat the command to resume.")
        raise
    output.say(
        f"Ran {results.n_run:,} replicate(s)." if results.n_run else "Nothing was left to run."
    )
    return results


def _names(lists: list[str] | None) -> list[str] | None:
    return [name.strip() for text in lists for name in text.split(",")] if lists else None


def _explain(results: "Results") -> None:
    for note in results.notes:
        output.say(note)
    for (problem, method), rows in results.failures().groupby(["problem", "method"], sort=False):
        output.warn(
            f"{len(rows)} replicate(s) of {method} on {problem} failed. "
            f"Replicate {rows.replicate.iloc[0]}: {rows.error.iloc[0]}"
        )
