"""Independent solves, here or on any `concurrent.futures` executor."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import CancelledError, Executor
from functools import partial

from ..language.options import Options
from ..pipeline import Pipeline
from ..solvers.trajectory import Trajectory
from .errors import ProblemError, SolveError, SymfemError, collecting_warnings, warn
from .progress import progress

Task = tuple[str, Pipeline, Options]  # the label names the run in messages
_MOST_NAMED = 5


def _run(pipeline: Pipeline, options: Options) -> tuple[Trajectory, list[str]]:
    """A worker's warnings would be seen by nobody, so they travel back with its result."""
    with collecting_warnings(silent=True) as doubts:
        return pipeline.trajectory(options), doubts


def attempt_all(tasks: Sequence[Task], executor: Executor | None) -> list[Trajectory | Exception]:
    """Each run's result or its failure, in order. One failure does not stop the others."""
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise ProblemError(f"executor is a concurrent.futures executor, not {executor!r}.")
    futures = [executor.submit(_run, *task[1:]) for task in tasks] if executor else []
    waits = [future.result for future in futures] or [partial(_run, *task[1:]) for task in tasks]
    # A worker can also be lost, in whatever way its executor reports that.
    expected = (Exception, CancelledError) if executor else (SymfemError,)
    outcomes: list[Trajectory | Exception] = []
    try:
        with progress("Solving") as report:
            for (label, _, _), wait in zip(tasks, waits, strict=True):
                try:
                    trajectory, doubts = wait()
                except expected as error:
                    outcomes.append(error)
                    continue
                outcomes.append(trajectory)
                for doubt in doubts:
                    warn(f"With {label}: {doubt}")
                report(len(outcomes) / len(tasks))
    finally:
        for future in futures:
            future.cancel()
    return outcomes


def failure_of(
    tasks: Sequence[Task], outcomes: Sequence[Trajectory | Exception]
) -> SymfemError | None:
    """One error that names the runs that failed."""
    failed = [
        (task[0], o) for task, o in zip(tasks, outcomes, strict=True) if isinstance(o, Exception)
    ]
    if not failed:
        return None
    lines = [
        f"With {label}: {e if isinstance(e, SymfemError) else repr(e)}"
        for label, e in failed[:_MOST_NAMED]
    ]
    if later := [label for label, _ in failed[_MOST_NAMED:]]:
        lines.append(f"Also with {'; '.join(later)}.")
    kind = (
        ProblemError if all(isinstance(error, ProblemError) for _, error in failed) else SolveError
    )
    return kind("\n".join([f"{len(failed)} of {len(tasks)} runs failed.", *lines]))


def run_all(tasks: Sequence[Task], executor: Executor | None) -> list[Trajectory]:
    outcomes = attempt_all(tasks, executor)
    if failure := failure_of(tasks, outcomes):
        raise failure
    return [outcome for outcome in outcomes if isinstance(outcome, Trajectory)]
