"""Independent solves, here or on any `concurrent.futures` executor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Executor
from functools import partial
from typing import TypeVar

from .errors import Diagnostic, ProblemError, SolveError, SymfemError, collecting_warnings, warn
from .progress import progress

Result = TypeVar("Result")
Task = tuple[str, Callable[[], Result]]  # the label names the run in messages
_MOST_NAMED = 5


def with_diagnostics(work: Callable[[], Result]) -> tuple[Result, list[Diagnostic]]:
    """A worker's warnings would be seen by nobody, so they travel back with its result."""
    with collecting_warnings(silent=True) as doubts:
        return work(), doubts


def attempt_all(
    tasks: Sequence[Task[Result]], executor: Executor | None
) -> list[Result | Exception]:
    """Each run's result or its failure, in order. One failure does not stop the others."""
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise ProblemError(f"executor is a concurrent.futures executor, not {executor!r}.")
    futures = [executor.submit(with_diagnostics, work) for _, work in tasks] if executor else []
    waits = [future.result for future in futures] or [
        partial(with_diagnostics, work) for _, work in tasks
    ]
    # A worker can also be lost, in whatever way its executor reports that.
    expected = (Exception, CancelledError) if executor else (SymfemError,)
    results: list[Result | Exception] = []
    try:
        with progress("Solving") as report:
            for (label, _), wait in zip(tasks, waits, strict=True):
                try:
                    result, doubts = wait()
                except expected as error:
                    results.append(error)
                    continue
                results.append(result)
                for code, message in doubts:
                    warn(code, f"With {label}: {message}")
                report(len(results) / len(tasks))
    finally:
        for future in futures:
            future.cancel()
    return results


def failure_of(
    tasks: Sequence[Task[Result]], results: Sequence[Result | Exception]
) -> SymfemError | None:
    """One error that names the runs that failed."""
    failed = [
        (task[0], o) for task, o in zip(tasks, results, strict=True) if isinstance(o, Exception)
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


def run_all(tasks: Sequence[Task[Result]], executor: Executor | None) -> list[Result]:
    results = attempt_all(tasks, executor)
    if failure := failure_of(tasks, results):
        raise failure
    return [result for result in results if not isinstance(result, Exception)]
