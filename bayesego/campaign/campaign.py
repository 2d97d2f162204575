"""`Campaign`: ask for runs, tell their results."""

import dataclasses
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, overload

from bayesego._settings import Positive, check
from bayesego._types import Array, Seed
from bayesego._wording import either
from bayesego.campaign.goals.base import Goal, Summary
from bayesego.campaign.planning import edits, library
from bayesego.campaign.planning.setup import Setup
from bayesego.campaign.run import Run
from bayesego.campaign.running import telling
from bayesego.campaign.running.evaluator import Evaluator, check_function
from bayesego.campaign.running.ledger import Ledger
from bayesego.campaign.running.loop import Loop
from bayesego.campaign.running.snapshot import Snapshot
from bayesego.campaign.running.stopping import Stopping, is_regret_quick, regret_of
from bayesego.campaign.settings.costs import cost_of
from bayesego.campaign.settings.options import Options, RunOptions, StepModel
from bayesego.errors import MAX_ROWS, RunFailed, check_count
from bayesego.parallel import Pool
from bayesego.simulators.retrying import Retrying
from bayesego.space import Space
from bayesego.surrogates.registry import SurrogateLike

if TYPE_CHECKING:
    import pandas as pd

    from bayesego.campaign.running.table_results import Told
    from bayesego.emulator import Emulator


class Campaign:
    """A sequence of runs towards a goal.

    Args:
        inputs: A dict of `Real`, `Integer`, `Choice` or (low, high) by name, or a list of them.
            If they are omitted, they are inferred from `candidates`. `Failure` needs none.
        path: The file to keep it in; by default it is in memory. An existing one is resumed, with
            its edits, and with the stored models, `noise`, `keep_penalties`, `limits`,
            `constraints`, `fixed`, `candidates` and known shapes unless they are given.
        surrogate: A name, an object or a model file; "auto" by default.
        step_model: The model that chooses the runs. "simplified", the default, spares each step
            the surrogate's search for floors, boxes and heteroscedastic noise. "full" is the model
            of `emulator()`.
        goal: Such as `Contour`, `Pareto` or `Calibrate`; by default the minimum.
        rng: A seed or a NumPy generator. By default a new seed is drawn, and stored.
        n_init: The size of the first design; for d inputs 3d + 3, but at most 2d + 10.
            It is d + 3 for several objectives, and d + 4 for `Robust` with limits.
            Runs made elsewhere count towards it.
        design: Your own first design, as rows, dicts or a DataFrame.
        corners: Put the lowest and the highest corner in the first design.
        maximize: Seek the greatest response.
        noise: Whether repeating a run gives another value.
        error: The response's known standard error: the name of the output that holds it, or one
            number for all runs; or a dict of those by output. It implies `noise`.
        keep_penalties: Fit values such as 99999, which otherwise count as failed runs.
        monotone: For up to three inputs, whether the response is "increasing" or "decreasing" in
            it; or a dict of those by output.
        response_range: The (low, high) that the response never leaves, with None for an open end;
            or a dict of those by output.
        response: The output that the goal is about.
        limits: (low, high) for other outputs by name, with None for an open end.
        constraints: Rules on the inputs, such as "a + b <= 1".
        fixed: Inputs that are held at one value for now, by name.
        was: For inputs that are new to a stored campaign, the value that its runs had.
        candidates: The only designs allowed, as rows, dicts, a DataFrame or a file; False for none.
        criterion: "ei" is expected improvement, with local refinement and restarts.
            "ei1" is the textbook criterion. Also "ei2" (or another power), "pi", "lcb", "thompson".
        search: How the criterion is maximised: "local", "lhd", or for kriging "exact", which is
            branch and bound.
        n_candidates: How many points each search scores.
        warm_start: Let each fit's chains go on from the last fit's.
    """

    def __init__(
        self,
        inputs: Any = None,
        *,
        path: str | os.PathLike[str] | None = None,
        surrogate: SurrogateLike = None,
        step_model: StepModel | None = None,
        goal: Goal | Mapping[str, Any] | None = None,
        rng: Seed = None,
        n_init: int | None = None,
        design: Any = None,
        corners: bool = False,
        maximize: bool = False,
        noise: bool | None = None,
        error: str | float | Mapping[str, str | float] | None = None,
        keep_penalties: bool | None = None,
        monotone: Mapping[str, Any] | None = None,
        response_range: Any = None,
        response: str = "y",
        limits: Mapping[str, tuple[float | None, float | None]] | None = None,
        constraints: Sequence[str] | None = None,
        fixed: Mapping[str, Any] | None = None,
        was: Mapping[str, Any] | None = None,
        candidates: Any = None,
        criterion: str = "ei",
        search: str = "local",
        n_candidates: int | None = None,
        warm_start: bool = True,
    ) -> None:
        options = Options(
            inputs=inputs,
            path=path,
            surrogate=surrogate,
            step_model=step_model,
            goal=goal,
            rng=rng,
            n_init=n_init,
            design=design,
            corners=corners,
            maximize=maximize,
            noise=noise,
            error=error,
            keep_penalties=keep_penalties,
            monotone=monotone,
            response_range=response_range,
            response=response,
            limits=limits,
            constraints=constraints,
            fixed=fixed,
            was=was,
            candidates=candidates,
            criterion=criterion,
            search=search,
            n_candidates=n_candidates,
            warm_start=warm_start,
        )
        self._ledger = Ledger.create(options)

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Self:
        """Resume the campaign in the file `path`, with its stored settings."""
        campaign = cls.__new__(cls)
        campaign._ledger = Ledger.open(path)
        return campaign

    @property
    def path(self) -> Path | None:
        """Its file, or None."""
        return self._ledger.store.path

    @property
    def space(self) -> Space:
        """Its inputs and their constraints."""
        return self._plan.space

    @property
    def goal(self) -> Goal:
        """What it seeks."""
        return self._plan.goal

    @property
    def outputs(self) -> list[str]:
        """What each run must give: the goal's responses, then the other outputs with limits."""
        return list(self._plan.outputs)

    @property
    def signs(self) -> dict[str, int]:
        """The goal's responses, each with -1 if it is maximised and 1 otherwise."""
        return dict(self._plan.signs)

    @property
    def settings(self) -> dict[str, Any]:
        """The options in force, as JSON values."""
        return self._plan.settings.in_force()

    @property
    def runs(self) -> list[Run]:
        """Every run, in order."""
        with self._ledger.store.transaction() as records:
            return records.runs()

    @property
    def pending(self) -> list[Run]:
        """The runs that were asked for and have no result yet."""
        with self._ledger.store.transaction() as records:
            return records.pending()

    @property
    def best(self) -> Run | None:
        """The best run within the bounds and limits; None if there is none, or no single one."""
        return self._look().best

    def summary(self) -> Summary:
        """The goal's result: a sentence, a table and the figures in it."""
        evidence = self._look()
        summary, notes = evidence.summary, evidence.models.notes.values()
        return dataclasses.replace(summary, text=" ".join([summary.text, *notes]))

    @overload
    def ask(self, **options: Any) -> Run: ...
    @overload
    def ask(self, n: int, **options: Any) -> list[Run]: ...

    def ask(  # type: ignore[misc]
        self,
        n: int | None = None,
        *,
        budget: int | None = None,
        max_cost: float | None = None,
        given: Mapping[str, Any] | None = None,
    ) -> Run | list[Run]:
        """Choose the next run, or a list of them, and record them as pending.

        Args:
            n: How many runs. Without it, the one run is not in a list.
            budget: Hand out no run once the campaign has this many.
            max_cost: Nor one that would take its `cost` over this.
            given: Inputs that cannot be chosen this time, such as today's humidity.

        Raises:
            Exhausted: A finite space, or the budget, is used up.
        """
        limit = MAX_ROWS if budget is None else check_count("budget", budget, 1, MAX_ROWS)
        check("max_cost", max_cost, Positive | None)
        held = self._plan.check_given(given or {})
        runs = self._ledger.ask(
            1 if n is None else check_count("n", n, 1, MAX_ROWS), limit, False, held, max_cost
        )
        if n is not None and len(runs) < n:
            warnings.warn(f"Only {len(runs)} run(s) were left to ask for.", stacklevel=2)
        return runs[0] if n is None else runs

    def tell(
        self,
        run: Run | int | Any,
        y: Any,
        *,
        error: Any = None,
        gradient: Any = None,
        made: Mapping[str, Any] | None = None,
    ) -> Run:
        """Record a result, and return the run as it is stored.

        Args:
            run: A run, its id, or the inputs of a run made elsewhere.
            y: A number, one for each response, or a dict of outputs, which may also hold texts
                and arrays. NaN, infinity, None, `pd.NA` and a masked value record a failure.
                Any outputs that were measured all the same are kept, and fitted.
            error: The result's standard error, one for each response, or a dict by output. That
                of y is kept as the output `se(y)`.
            gradient: The response's derivatives, in the inputs' order or by name; or a dict of
                those by output. They are kept as outputs such as `d(y)/d(x1)`.
            made: Inputs as they were made, by name, where they differ from those asked for.
        """
        return telling.tell(self._ledger, [(run, y, made, error, gradient)])[0]

    def tell_many(self, results: Iterable[tuple[Any, ...]]) -> list[Run]:
        """Record many results, all or none.

        Args:
            results: Pairs of the `run` and `y` that `tell` takes, or triples with `made`.
                A `RunFailed` records a failure with its reason.
        """
        return telling.tell(self._ledger, results)

    def tell_table(
        self, table: Any, *, error: str | float | None = None, encoding: str | None = None
    ) -> "Told":
        """Record the results in a table, as `bayesego tell --table` does.

        Rows that were told before are passed over, so a growing table can be told again and
        again. Nothing is recorded unless every row is sound.

        Args:
            table: A file or a DataFrame, with a column for each output, and `id`, the inputs or
                both. Inputs beside an id are recorded as they were made. An empty cell is a
                result to come, and NaN a failure, unless a column `status` says "pending".
            error: The column of the response's standard errors, or one number for all.
            encoding: That of a text file, unless it is UTF-8, UTF-16 or cp1252.

        Returns:
            `runs`, those that were recorded, and `notes` on the other rows and columns.
        """
        from bayesego.campaign.running.table_results import tell_table

        return tell_table(self, table, error, encoding)

    def fail(self, run: Run | int | Any, reason: str = "failed") -> Run:
        """Record that a run gave no answer. Later proposals keep away from such runs.

        Args:
            run: As for `tell`.
            reason: Why, in words.
        """
        return self.tell(run, RunFailed(reason))

    def correct(
        self,
        run: Run | int,
        y: Any,
        reason: str | None = None,
        *,
        error: Any = None,
        gradient: Any = None,
        made: Mapping[str, Any] | None = None,
    ) -> Run:
        """Replace a result that was wrong. The old one stays in `history`.

        Args:
            run: A run or its id. It may have failed, or been discarded.
            y: What `tell` takes. Outputs that it does not name keep their values.
            reason: Why, in words.
            error: As for `tell`.
            gradient: As for `tell`.
            made: As for `tell`.
        """
        return telling.correct(self._ledger, run, y, reason, made, error, gradient)

    def discard(self, run: Run | int, reason: str) -> Run:
        """Leave a run out of every fit and result. It stays in `history`, and in the budget.

        Args:
            run: A run or its id.
            reason: Why, in words.
        """
        return telling.discard(self._ledger, run, reason)

    @property
    def history(self) -> list[dict[str, Any]]:
        """Each correction, discard and change: `time`, `action`, `run`, `before`, `reason`."""
        with self._ledger.store.transaction() as records:
            return records.history()

    @property
    def cost(self) -> float:
        """That of all its runs: by the costs of a `Fidelity`, and else 1 each."""
        return cost_of(self.space, self.runs)

    def add_input(self, name: str, input_: Any, was: Any) -> None:
        """Start to vary something that has been constant.

        Args:
            name: Its name.
            input_: Its range or choices, as for `Campaign`.
            was: The value that it had in all the runs so far.
        """
        self._ledger.change(edits.add_input, name, input_, was)

    def fix(self, name: str, value: Any) -> None:
        """Hold an input at one value. Runs at others still inform the fit, but are not named best.

        Args:
            name: The input.
            value: Its value from now on.
        """
        self._ledger.change(edits.fix, name, value)

    def free(self, name: str) -> None:
        """Undo `fix`.

        Args:
            name: The input.
        """
        self._ledger.change(edits.free, name)

    def add_output(
        self,
        name: str,
        *,
        low: float | None = None,
        high: float | None = None,
        goal: str | float | None = None,
    ) -> None:
        """Ask one more output of every run. Earlier runs without it are not named best.

        Args:
            name: Its name.
            low: The least value that it may have.
            high: The greatest.
            goal: "minimize", "maximize" or a wanted value makes it an objective of `Pareto`.
        """
        self._ledger.change(edits.add_output, name, low, high, goal)

    def drop_output(self, name: str) -> None:
        """Stop asking for an output that has limits, or is a later objective. Its values are kept.

        Args:
            name: Its name.
        """
        self._ledger.change(edits.drop_output, name)

    def borrow(self, other: "Campaign | str | os.PathLike[str]", level: Any) -> None:
        """Add the results of an earlier campaign on a similar problem, as one level of fidelity.

        Args:
            other: That campaign or its file. It has the same inputs, but for the fidelity.
            level: Their level here, which should be one that cannot be run.
        """
        telling.borrow(self._ledger, other._ledger if isinstance(other, Campaign) else other, level)

    def extend(self, points: Any, outcomes: Any) -> None:
        """Add many runs made elsewhere, all or none.

        Args:
            points: Their inputs, as rows, dicts or a DataFrame.
            outcomes: What `tell` takes, for each, except that None marks a pending run.
                A DataFrame gives one dict of outputs for each row.
        """
        telling.extend(self._ledger, points, outcomes)

    def run(
        self,
        f: Callable[[Any], Any],
        budget: int | None = None,
        *,
        max_cost: float | None = None,
        workers: int | None = None,
        executor: Executor | str | None = None,
        max_time: float | None = None,
        target: float | None = None,
        tolerance: float | None = None,
        within: float | None = None,
        confidence: float = 0.9,
        patience: int = 3,
        retry_on: Any = (),
        retries: int | None = None,
        retry_wait: float = 10.0,
        failure_streak: int = 5,
        callback: Callable[[Self, Run], Any] | None = None,
    ) -> str:
        """Run `f` until a rule stops the campaign, and say which did.

        Args:
            f: Takes a dict of inputs, or an array if they have no names, and returns what `tell`
                takes. An exception records a failed run.
            budget: Stop at this many runs, counting failed ones and those of earlier calls.
            max_cost: Start no run that would take the campaign's `cost` over this.
            workers: Runs at a time; by default one, or the executor's size.
            executor: "threads", "processes", an `Executor` or a Dask client.
            max_time: Start no run after this many seconds.
            target: Stop at a response this good.
            tolerance: Stop when the expected improvement stays below this share of the spread.
            within: Stop when no design is likely to beat the best run by more than this, in the
                units of the response.
            confidence: The probability that `within` asks for.
            patience: The number of steps in a row at which `tolerance` or `within` must hold.
            retry_on: Signs of a failure that will pass: classes of exception, patterns to find
                in its message, or exit statuses. Such a failure is never held against a design.
            retries: How often such a run is tried again; 5 by default. Given without
                `retry_on`, it applies to every failure.
            retry_wait: Seconds before the first retry. Each wait is twice the last.
            failure_streak: After this many failures in a row, repeat a run that succeeded,
                and stop if that fails too.
            callback: Called with the campaign and each run that ends. True stops the campaign.

        Raises:
            InputError: The simulator does not work, or has stopped working. Every result is
                kept, and calling again repeats the runs that were affected.
        """
        check_function(f, executor)
        options = RunOptions(
            budget=budget,
            max_cost=max_cost,
            workers=workers,
            executor=executor,
            max_time=max_time,
            target=target,
            tolerance=tolerance,
            within=within,
            confidence=confidence,
            patience=patience,
            retry_on=retry_on,
            retries=retries,
            retry_wait=retry_wait,
            failure_streak=failure_streak,
            callback=callback,
        )
        stopping = Stopping(self.goal, options)
        retrying = Retrying(retry_on, retries, retry_wait)
        with self._ledger.store.sole_runner(), Pool(executor, workers) as pool:
            evaluator = Evaluator(f, self._ledger, pool, retrying)
            return Loop(evaluator, stopping, lambda run: callback and callback(self, run)).run()

    def emulator(self, output: str | Sequence[str] | None = None) -> "Emulator":
        """A fit to the finished runs, which takes and gives the user's names and units.

        Args:
            output: Any output that runs gave; by default the goal's. A curve, or a list of
                outputs, gives one emulator of them all.
        """
        from bayesego.campaign.running.emulators import emulator_for

        return emulator_for(self, self._look(), output)

    def max_improvement(self) -> float | None:
        """The largest expected improvement in the units of y, or None while there is no model.

        Reading it changes nothing.
        """
        return self._look().max_improvement()

    def regret_draws(self) -> Array | None:
        """Posterior draws of how far the best design beats the best run, in the units of y.

        The share that is at most 0.01 is the probability that nothing is over 0.01 better. It is
        None while there is no model, and reading it changes nothing.
        """
        return self._look().regret_draws()

    def regret(
        self, within: float | None = None, *, if_quick: bool = False
    ) -> dict[str, Any] | None:
        """The `probability` that no design beats the best run by over `within`, and that as `text`.

        It is None while there is no model. Reading it changes nothing.

        Args:
            within: A margin in the units of y. By default it is the one that `run` was last given,
                or else the margin whose probability is 0.9.
            if_quick: Give None unless the goal has a best run, and the fit takes a few seconds at
                most and needs none of the user's code.
        """
        check(either("within", "--within"), within, Positive | None)
        if if_quick and not is_regret_quick(self._look()):
            return None
        return regret_of(self._look(), within)

    def to_frame(self) -> "pd.DataFrame":
        """One row per run: id, status, inputs, numeric outputs and the reason for a failure.

        A curve has a column for each position, such as `velocity@0.78`.
        """
        from bayesego.campaign.observations.frames import runs_frame

        with self._ledger.transaction() as records:
            plan, runs = self._ledger.plan, records.runs()
        frame = runs_frame(runs, plan.space.names, plan.outputs)
        return library.with_labels(frame, plan.settings.in_force(), [run.x for run in runs])

    def __repr__(self) -> str:
        return f"<Campaign of {len(self.runs)} runs in {self.path or 'memory'}>"

    @property
    def _plan(self) -> Setup:
        return self._ledger.current()

    def _look(self) -> Snapshot:
        return self._ledger.look()
