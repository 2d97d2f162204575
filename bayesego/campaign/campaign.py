"""`Campaign`, which proposes runs and records their results."""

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
    """Bayesian optimisation with an ask-and-tell interface, and a record of every run.

    Call `ask` for a run, evaluate it, and pass its result to `tell`. Or call `run`, which does all
    three for a Python function.

    Args:
        inputs: A dict that maps each input's name to a pair (low, high), or to an input object such
            as `Real`, `Integer` or `Choice`. A list gives unnamed inputs. If it is omitted, the
            inputs are inferred from `candidates`, or from the distributions of a `Failure`.
        path: The SQLite file in which to keep the campaign. By default it is kept in memory. An
            existing file is resumed, together with any changes made to it. Its surrogate, `noise`,
            `keep_penalties`, `limits`, `constraints`, `fixed`, `candidates` and known shapes are
            kept unless you give them again.
        surrogate: The surrogate model, as a name, an object or a model file. The default is "auto".
        step_model: The model that is fitted in each iteration. "simplified", the default, saves
            time by not looking for floors, boxes or heteroscedastic noise. "full" is the model that
            `emulator()` fits.
        goal: What to look for, such as `Pareto`, `Robust` or `Contour`. By default it is the
            minimum of the response.
        rng: A seed or a NumPy generator. By default a new seed is drawn, and stored.
        n_init: The number of runs in the initial design, towards which runs made elsewhere also
            count. For d inputs the default is 3d + 3, but at most 2d + 10. With numeric inputs, it
            is d + 3 for several objectives or with output constraints. It is d + 4 for `Robust`
            with output constraints. For one objective, with candidates or mostly categorical
            inputs, it is at most the greater of 2d and 10.
        design: Your own initial design, as rows, dicts or a DataFrame.
        corners: Whether to include the lowest and the highest corner in the initial design.
        maximize: Whether to maximise the response instead of minimising it.
        noise: Whether repeating a run gives a different value.
        error: The known standard error of the response. Give the name of the output that holds it,
            or one number for all runs, or a dict of those by output. It implies `noise`.
        keep_penalties: Whether to treat values such as 99999 as real results. By default they count
            as failed runs.
        monotone: A dict that says, for up to three inputs, whether the response is "increasing" or
            "decreasing" in that input; or a dict of such dicts by output.
        response_range: A range (low, high) that the response never leaves, with None for an open
            end; or a dict of such ranges by output.
        response: The name of the output to optimise, or to apply the goal to.
        limits: Output constraints, as a dict that maps an output's name to (low, high), with None
            where there is no bound.
        constraints: Input constraints, as strings such as "a + b <= 1".
        fixed: Inputs to hold at one value for the time being, by name.
        was: For each input that is new to a stored campaign, its value in the earlier runs.
        candidates: The only designs that may be proposed, as rows, dicts, a DataFrame or a file.
            False removes the stored candidates.
        criterion: The acquisition function. "ei" is expected improvement with local refinement and
            restarts, and "ei1" is plain expected improvement. The others are "ei2" (or another
            power of the improvement), "pi" (probability of improvement), "lcb" (lower confidence
            bound) and "thompson" (Thompson sampling).
        search: How the acquisition function is maximised: "local", "lhd" (over a Latin hypercube)
            or, for kriging, "exact" (branch and bound).
        n_candidates: The number of points at which each search evaluates the acquisition function.
        warm_start: Whether each fit continues the MCMC chains of the previous one.

    Examples:
        >>> import bayesego as be
        >>> campaign = be.Campaign({"x": (0.0, 1.0)}, rng=0)
        >>> for _ in range(12):
        ...     run = campaign.ask()
        ...     run = campaign.tell(run, (run.x["x"] - 0.3) ** 2)
        >>> round(campaign.best.x["x"], 2)
        0.3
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
        """Open an existing campaign, with its stored settings.

        Args:
            path: The campaign's file.

        Returns:
            The campaign, ready to be read or continued.
        """
        campaign = cls.__new__(cls)
        campaign._ledger = Ledger.open(path)
        return campaign

    @property
    def path(self) -> Path | None:
        """The campaign's file, or None if it is kept in memory."""
        return self._ledger.store.path

    @property
    def space(self) -> Space:
        """The inputs and their constraints."""
        return self._plan.space

    @property
    def goal(self) -> Goal:
        """The campaign's goal."""
        return self._plan.goal

    @property
    def outputs(self) -> list[str]:
        """The outputs that each run must return: the responses, then the constrained outputs."""
        return list(self._plan.outputs)

    @property
    def signs(self) -> dict[str, int]:
        """A dict that maps each of the goal's responses to -1 if it is maximised, or else to 1."""
        return dict(self._plan.signs)

    @property
    def settings(self) -> dict[str, Any]:
        """The current settings, as JSON values."""
        return self._plan.settings.in_force()

    @property
    def runs(self) -> list[Run]:
        """All the runs, in the order of their ids."""
        with self._ledger.store.transaction() as records:
            return records.runs()

    @property
    def pending(self) -> list[Run]:
        """The runs that have been proposed but have no result yet."""
        with self._ledger.store.transaction() as records:
            return records.pending()

    @property
    def best(self) -> Run | None:
        """The best feasible run; None if there is none yet, or if the goal has no single best."""
        return self._look().best

    def summary(self) -> Summary:
        """Summarise the result so far.

        Returns:
            A summary with the result in words as `text`, a DataFrame as `table`, and the numbers by
            name as `values`.
        """
        evidence = self._look()
        summary, notes = evidence.summary, evidence.models.notes.values()
        rows = library.labelled_rows(summary.rows, evidence.plan.settings.labels)
        return dataclasses.replace(summary, text=" ".join([summary.text, *notes]), rows=rows)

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
        """Propose the next run, or a batch of runs, and record them as pending.

        Args:
            n: The number of runs to propose.
            budget: Do not propose a run once the campaign has this many.
            max_cost: Do not propose a run that would take the campaign's `cost` above this.
            given: The current values of inputs that you cannot control, such as today's humidity,
                by name.

        Returns:
            One `Run` if `n` is omitted, and otherwise a list of them. A run's `x` is a dict of its
            input values.

        Raises:
            Exhausted: The budget or a finite space is used up.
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
        """Record the result of a run.

        Args:
            run: A run from `ask`, its id, or the inputs of a run that was made elsewhere.
            y: The result: a number, one number for each response, or a dict of outputs, which may
                also hold strings and arrays. A string such as ">5000" is a censored result. NaN,
                infinity, None, `pd.NA` or a masked value records a failure. Any other outputs of a
                failed run are still kept and fitted.
            error: The standard error of the result: a number, one for each response, or a dict by
                output. The error of an output y is stored as the output `se(y)`.
            gradient: The derivatives of the response, in the order of the inputs or by name; or a
                dict of those by output. They are stored as outputs such as `d(y)/d(x1)`.
            made: The actual values of any inputs that differed from the proposal, by name.

        Returns:
            The run, as it is stored.
        """
        return telling.tell(self._ledger, [(run, y, made, error, gradient)])[0]

    def tell_many(self, results: Iterable[tuple[Any, ...]]) -> list[Run]:
        """Record several results. If any is invalid, none is recorded.

        Args:
            results: Pairs of `run` and `y` as for `tell`, or triples that add `made`. A `RunFailed`
                in place of `y` records a failure with its reason.

        Returns:
            The runs, as they are stored.
        """
        return telling.tell(self._ledger, results)

    def tell_table(
        self, table: Any, *, error: str | float | None = None, encoding: str | None = None
    ) -> "Told":
        """Record the results in a table, as `bayesego tell --table` does.

        Rows that were recorded before are skipped, so you can pass a growing table again after each
        batch. If any row is invalid, nothing is recorded.

        Args:
            table: A file or a DataFrame with a column for each output, and with `id`, the inputs or
                both. Inputs that accompany an id are recorded as the run's actual values. An empty
                cell is a result that is still to come. NaN is a failure, unless a column `status`
                says "pending".
            error: The column that holds the response's standard errors, or one number for all rows.
            encoding: The encoding of a text file. UTF-8, UTF-16 and cp1252 are detected without it.

        Returns:
            An object with the `runs` that were recorded, and `notes` on the rows and columns that
            were not.
        """
        from bayesego.campaign.running.table_results import tell_table

        return tell_table(self, table, error, encoding)

    def fail(self, run: Run | int | Any, reason: str = "failed") -> Run:
        """Record that a run failed. Later proposals avoid the regions where runs fail.

        Args:
            run: A run, its id or its inputs, as for `tell`.
            reason: Why it failed.

        Returns:
            The run, as it is stored.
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
        """Replace a result that was wrong. The old result stays in `history`.

        Args:
            run: A run or its id. It may be one that failed or was discarded.
            y: The new result, as for `tell`. Outputs that it does not name keep their values.
            reason: Why the result is being replaced.
            error: The standard error, as for `tell`.
            gradient: The derivatives, as for `tell`.
            made: The actual input values, as for `tell`.

        Returns:
            The corrected run.
        """
        return telling.correct(self._ledger, run, y, reason, made, error, gradient)

    def discard(self, run: Run | int, reason: str) -> Run:
        """Exclude a run from all fits and results. It still counts towards the budget.

        Args:
            run: A run or its id. Its result stays in `history`.
            reason: Why it is being discarded.

        Returns:
            The discarded run.
        """
        return telling.discard(self._ledger, run, reason)

    @property
    def history(self) -> list[dict[str, Any]]:
        """Every correction, discarded run and change of settings, in order.

        Each entry is a dict with the keys `time`, `action`, `run`, `before` and `reason`.
        """
        with self._ledger.store.transaction() as records:
            return records.history()

    @property
    def cost(self) -> float:
        """The total cost of the runs. Each costs 1, unless a `Fidelity` gives its cost."""
        return cost_of(self.space, self.runs)

    def add_input(self, name: str, input_: Any, was: Any) -> None:
        """Add an input that has been constant so far.

        Args:
            name: The new input's name.
            input_: Its range or categories, as for `Campaign`.
            was: The value that it had in all the earlier runs.
        """
        self._ledger.change(edits.add_input, name, input_, was)

    def fix(self, name: str, value: Any) -> None:
        """Hold an input at one value.

        Runs at other values are still used in the fits, but cannot be the best run.

        Args:
            name: The input's name.
            value: Its value from now on.
        """
        self._ledger.change(edits.fix, name, value)

    def free(self, name: str) -> None:
        """Let a fixed input vary again.

        Args:
            name: The input's name.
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
        """Add an output constraint or an objective.

        Every later run must return the output. Earlier runs that lack it cannot be the best run.

        Args:
            name: The output's name.
            low: The lowest feasible value.
            high: The highest feasible value.
            goal: "minimize", "maximize" or a wanted value. This makes the output an objective, and
                the campaign's goal `Pareto`.
        """
        self._ledger.change(edits.add_output, name, low, high, goal)

    def drop_output(self, name: str) -> None:
        """Remove an output constraint, or any objective but the first. Its values are kept.

        Args:
            name: The output's name.
        """
        self._ledger.change(edits.drop_output, name)

    def borrow(self, other: "Campaign | str | os.PathLike[str]", level: Any) -> None:
        """Import the results of an earlier campaign on a similar problem, as a fidelity level.

        Args:
            other: The earlier campaign, or its file. Apart from the fidelity, it must have the same
                inputs.
            level: The level of this campaign's `Fidelity` at which to record the runs. It should be
                a level that cannot be run, with the cost None.
        """
        telling.borrow(self._ledger, other._ledger if isinstance(other, Campaign) else other, level)

    def extend(self, points: Any, outcomes: Any) -> None:
        """Add runs that were made elsewhere. If any is invalid, none is added.

        Args:
            points: The inputs of the runs, as rows, dicts or a DataFrame.
            outcomes: The result of each run, as for `tell`, except that None marks a pending run. A
                DataFrame gives one dict of outputs for each row.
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
        """Evaluate `f` on proposed runs until a stopping rule applies.

        Args:
            f: The function to evaluate. It takes a dict of inputs, or an array if the inputs are
                unnamed, and returns a result as for `tell`. If it raises an exception, the run is
                recorded as failed.
            budget: Stop at this many runs, including failed runs and those of earlier calls.
            max_cost: Do not start a run that would take the campaign's `cost` above this.
            workers: The number of runs to evaluate in parallel. The default is 1, or the size of
                the executor.
            executor: "threads", "processes", an `Executor` or a Dask client.
            max_time: Do not start a run after this many seconds.
            target: Stop once the response is at least this good.
            tolerance: Stop when the expected improvement stays below this fraction of the distance
                from the initial design's median to the best value.
            within: Stop when no design is likely to improve on the best run by more than this, in
                the units of the response.
            confidence: The probability that `within` requires.
            patience: The number of consecutive iterations for which `tolerance` or `within` must
                hold.
            retry_on: What identifies a transient failure: exception classes, patterns to search for
                in the message, or exit statuses. Such a failure is retried, and is never attributed
                to the design.
            retries: The maximum number of retries, 5 by default. If it is given without `retry_on`,
                every failure is retried.
            retry_wait: The number of seconds before the first retry. The wait then doubles.
            failure_streak: After this many consecutive failures, repeat a run that succeeded, and
                stop if that fails too.
            callback: A function that is called with the campaign and each run that finishes. If it
                returns true, the campaign stops.

        Returns:
            The reason for stopping, as a sentence.

        Raises:
            InputError: The simulator does not work, or has stopped working. Every result is kept,
                and calling `run` again repeats the affected runs.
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
        """Fit an emulator to the finished runs.

        Args:
            output: The name of any output that the runs returned, or a list of names. The default
                is the goal's response.

        Returns:
            An `Emulator`, which uses your input names and units. For a curve or a list of outputs,
            it emulates them all together.
        """
        from bayesego.campaign.running.emulators import emulator_for

        return emulator_for(self, self._look(), output)

    def max_improvement(self) -> float | None:
        """Compute the largest expected improvement, without changing the campaign.

        Returns:
            The improvement in the units of the response, or None if no surrogate can be fitted yet.
        """
        return self._look().max_improvement()

    def regret_draws(self) -> Array | None:
        """Draw the regret: the amount by which the true optimum improves on the best run.

        For example, the fraction of the draws that are at most 0.01 is the probability that no
        design is better by more than 0.01. The campaign is not changed.

        Returns:
            Posterior draws in the units of the response, or None if no surrogate can be fitted yet.
        """
        return self._look().regret_draws()

    def regret(
        self, within: float | None = None, *, if_quick: bool = False
    ) -> dict[str, Any] | None:
        """Estimate the probability that no design improves on the best run by more than a margin.

        The campaign is not changed.

        Args:
            within: The margin, in the units of the response. The default is the `within` that `run`
                was last given, or else the margin whose probability is 0.9.
            if_quick: Return None unless the goal has a best run, and the fit takes at most a few
                seconds and needs none of your own code.

        Returns:
            A dict with the margin `within`, the `probability`, and both in words as `text`. It is
            None if no surrogate can be fitted yet.
        """
        check(either("within", "--within"), within, Positive | None)
        if if_quick and not is_regret_quick(self._look()):
            return None
        return regret_of(self._look(), within)

    def to_frame(self) -> "pd.DataFrame":
        """List the runs as a table.

        Returns:
            A DataFrame with a row for each run, holding its id, status, inputs, numeric outputs and
            the reason for any failure. A curve has a column for each position, such as
            `velocity@0.78`.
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
