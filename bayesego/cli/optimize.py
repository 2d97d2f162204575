"""`bayesego optimize`: run or resume a campaign."""

import math
import shlex
import sys
import time
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bayesego._progress import Update, progress
from bayesego.cli import campaigns, options, output
from bayesego.errors import MAX_ROWS, InputError

if TYPE_CHECKING:
    from bayesego.campaign.campaign import Campaign
    from bayesego.campaign.run import Run
    from bayesego.campaign.spec import Spec


def _option(metavar: str, text: str, *names: str, **settings: Any) -> Any:
    return Option(*names, metavar=metavar, help=text, **settings)


def command(
    spec: Annotated[
        Path | None,
        Argument(
            metavar="SPEC",
            help="A TOML file that describes the inputs, the program and the outputs.",
        ),
    ] = None,
    problem: Annotated[
        str | None, _option("NAME", "Optimise this built-in test problem instead of a spec.")
    ] = None,
    path: Annotated[
        Path | None,
        _option(
            "FILE",
            "The campaign file. The run folders and the progress plot are written beside it. "
            "Default: SPEC's name with .db. A campaign on a --problem is saved only if you give "
            "this.",
            "--campaign",
        ),
    ] = None,
    budget: Annotated[
        int | None,
        _option("N", "The total number of runs, including earlier ones.", min=1, max=MAX_ROWS),
    ] = None,
    max_cost: options.MaxCost = None,
    n_init: Annotated[
        int | None, _option("N", "The number of runs in the initial design.", min=0)
    ] = None,
    surrogate: options.Surrogate = None,
    seed: options.Seed = None,
    noise: options.Noise = False,
    criterion: options.Criterion = None,
    search: Annotated[
        str | None,
        _option(
            "NAME",
            "How to maximise the acquisition function: local (the default), lhd (over a Latin "
            "hypercube of candidates) or, for kriging, exact (branch and bound).",
        ),
    ] = None,
    candidates: Annotated[
        Path | None, _option("FILE", "A table of the only designs that may be proposed.")
    ] = None,
    workers: Annotated[
        int | None, _option("N", "The number of simulations to run in parallel.", min=1)
    ] = None,
    scheduler: Annotated[
        str | None, _option("ADDRESS", "Run the simulations on the Dask cluster at this address.")
    ] = None,
    max_time: Annotated[
        float | None, _option("SECONDS", "Do not start any run after this many seconds.")
    ] = None,
    target: Annotated[
        float | None, _option("Y", "Stop once the response is at least this good.")
    ] = None,
    tolerance: Annotated[
        float | None,
        _option(
            "FRACTION",
            "Stop when the expected improvement stays below this fraction of the response's "
            "spread.",
        ),
    ] = None,
    within: Annotated[
        float | None,
        _option("Y", "Stop when no design is likely to improve on the best run by more than this."),
    ] = None,
    confidence: options.Confidence = None,
    retries: Annotated[
        int | None, _option("N", "Retry a failed run up to N times, with increasing waits.", min=0)
    ] = None,
    plot: Annotated[
        Path | None, _option("FILE", "Write the progress plot to this .png, .svg or .pdf file.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Run Bayesian optimisation on a simulator or a test problem.

    Run the same command again to resume. Options given here override the settings in the spec.
    """
    if (spec is None) == (problem is None):
        raise InputError("Give either a spec file or --problem NAME, such as --problem branin.")
    from bayesego._settings import check_table
    from bayesego.campaign import spec_keys
    from bayesego.campaign.campaign import Campaign
    from bayesego.parallel import connect

    if spec is None:
        setup, f = _from_problem(str(problem), path)
    else:
        path = path or spec.parent / f"{spec.stem}.db"
        setup, f = _from_spec(spec, path, installed=scheduler is None)
    campaigns.check_picture(plot, spec, path)
    settings = setup.options | _given(
        n_init=n_init, surrogate=surrogate, rng=seed, noise=noise or None, criterion=criterion
    )
    settings |= _given(search=search, candidates=candidates)
    rules = setup.run_options | _given(
        budget=budget,
        max_cost=max_cost,
        workers=workers,
        max_time=max_time,
        target=target,
        tolerance=tolerance,
        within=within,
        confidence=confidence,
        retries=retries,
    )
    check_table(rules, spec_keys.RUN)
    if not rules.keys() & {"budget", "max_cost", "max_time", "target", "tolerance", "within"}:
        raise InputError("Say when to stop: give --budget, or budget = N at the top of the spec.")
    with nullcontext() if scheduler is None else connect(scheduler) as executor:
        campaign = Campaign(setup.inputs, path=path, **settings)
        try:
            reason = _run(campaign, f, rules | {"executor": executor})
        except KeyboardInterrupt:
            output.say(_how_to_resume(campaign, path))
            raise
    _report(campaign, reason, as_json)
    _plot_and_suggest_report(campaign, path, plot)


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _from_spec(file: Path, path: Path, installed: bool) -> "tuple[Spec, Callable[..., Any]]":
    from bayesego.campaign.spec import load_spec

    spec = load_spec(file, installed=installed)
    if spec.simulator is None:
        raise InputError(
            f"{file} has no [simulator] to run. Add one, or run the simulations yourself: "
            f"bayesego ask {shlex.quote(str(path))} --spec {shlex.quote(str(file))}"
        )
    return spec, spec.simulator.keeping(_beside(path, "runs"))


def _from_problem(name: str, path: Path | None) -> "tuple[Spec, Callable[..., Any]]":
    from bayesego import problems
    from bayesego.campaign.problem_spec import problem_spec

    problem = problems.get(name)
    spec = problem_spec(problem, path)
    finite = math.isfinite(problem.minimum)
    minimum = f"known minimum {problem.minimum:.6g}" if finite else "no finite minimum"
    output.say(f"{problem.name}: {problem.dim} input(s), {minimum}.")
    return spec, problem


def _beside(path: Path, what: str) -> Path:
    return path.expanduser().parent / f"{path.name.removesuffix('.db')}-{what}"


def _run(campaign: "Campaign", f: Callable[..., Any], rules: dict[str, Any]) -> str:
    if campaign.runs:
        output.say(f"Resuming {campaign.path}, which has {campaigns.describe_counts(campaign)}.")
    with progress("Optimising", rules.get("budget"), _n_ended(campaign)) as update:
        reporter = _ProgressReporter(
            update, {run.id for run in campaign.runs if run.status == "done"}
        )
        return campaign.run(f, **{"budget": MAX_ROWS, **rules}, callback=reporter)


class _ProgressReporter:
    """A callback that advances the progress bar, and reports a failure or a new best run."""

    def __init__(self, update: Update, earlier: set[int]) -> None:
        self.update, self.earlier = update, earlier
        self.best: Run | None = None
        self.note = ""
        self.next_refresh = 0.0

    def __call__(self, campaign: "Campaign", run: "Run") -> None:
        if run.status == "failed":
            output.say(f"Run {run.id} failed: {_shorten(run.reason or '')}")
        if (started := time.monotonic()) >= self.next_refresh:
            self._refresh_best(campaign, started)
        self.update(_n_ended(campaign), self.note)

    def _refresh_best(self, campaign: "Campaign", started: float) -> None:
        """Read the best run again, since another process may have changed the campaign."""
        best, last = campaign.best, self.best
        self.best = best
        if not campaign.goal.ranks_runs:
            # Finding a recommendation takes a search, so limit it to a tenth of the elapsed time.
            self.next_refresh = started + 10 * (time.monotonic() - started)
        if best is None:
            self.note = ""
        elif not best.id:
            self.note = f"best {best.y:.6g} (estimated from {_n_ended(campaign)} runs)"
        elif best.interval is not None:  # the next iteration reuses this fit
            self.note = f"best {best.y:.6g} (estimated)"
        else:
            self.note = f"best {campaign.outputs[0]} = {best.y:.6g}"
            if best.id not in self.earlier and (last is None or last.id != best.id):
                output.say(f"Run {best.id}: new {self.note}")


def _n_ended(campaign: "Campaign") -> int:
    return sum(run.status != "pending" for run in campaign.runs)


def _shorten(reason: str) -> str:
    """Return only the cause. The program's own output is in the campaign and the run's folder."""
    return reason.partition("; the program said")[0]


def _how_to_resume(campaign: "Campaign", path: Path | None) -> str:
    if path is None:
        return "Interrupted. To make a campaign resumable, give --campaign FILE."
    return (
        f"Interrupted. {path} keeps its {_n_ended(campaign)} finished run(s). "
        "Run the same command again to resume."
    )


def _report(campaign: "Campaign", reason: str, as_json: bool) -> None:
    summary = campaign.summary()
    output.say(f"{reason} The campaign has {campaigns.describe_counts(campaign)}.")
    if as_json:
        output.show_json(campaigns.result_record(campaign, summary) | {"reason": reason})
        return
    (output.show_text if sys.stdout.isatty() else output.say)(summary.text)
    if summary.rows:
        output.show_rows(summary.table)


def _plot_and_suggest_report(campaign: "Campaign", path: Path | None, plot: Path | None) -> None:
    if picture := plot or (path and _beside(path, "progress.png")):
        campaigns.save_picture(campaign, picture)
    if path is None:
        output.say("To keep the runs and a progress plot, give --campaign FILE.")
    else:
        output.say(f"For a report: bayesego analyze {shlex.quote(str(path))} -o report.html")
