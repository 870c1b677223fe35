"""`sweep`: one solution for each combination of given values."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from functools import partial
from itertools import product
from math import prod
from typing import Any

from ..base import limits
from ..base.errors import ProblemError, listing, suggestion
from ..base.options import Options
from ..base.parallel import attempt_all, failure_of
from ..language.options import is_sequence
from ..language.statement import given_key
from ..pipeline import Pipeline
from .running import PipelineJob, run
from .solution import Solution
from .solving import delivered


def sweep(
    pipeline_with: Callable[[dict[str, Any]], Pipeline],
    given: Mapping[str, Any],
    executor: Executor | None,
    options: Mapping[str, Any],
) -> list[Solution]:
    pipelines, tasks = [], []
    for values in _combinations(given):
        pipelines.append(pipeline := pipeline_with(values))
        label = ", ".join(f"{name} = {value}" for name, value in values.items())
        tasks.append((label, partial(_solve, pipeline, pipeline.options(options))))
    _check_used(given, pipelines)
    results = attempt_all(tasks, executor)
    solutions = [result if isinstance(result, Solution) else None for result in results]
    if failure := failure_of(tasks, results):
        failure.results = solutions
        failure.add_note(
            "This error's `results` holds every solution, with None for each run that failed."
        )
        raise failure
    return [solution for solution in solutions if solution]


def _solve(pipeline: Pipeline, options: Options) -> Solution:
    estimator, shortfall = run(PipelineJob(pipeline), options)
    estimator.forget()
    return delivered(estimator, shortfall, Solution._of)


def _combinations(given: Mapping[str, Any]) -> list[dict[str, Any]]:
    if not isinstance(given, Mapping) or not given or not all(map(is_sequence, given.values())):
        raise ProblemError(
            f'sweep takes a list of values for each name, as in {{"k": [1, 2, 3]}}, not {given!r}.'
        )
    lists = [list(values) for values in given.values()]
    if not 0 < (count := prod(map(len, lists))) <= limits.SWEEP_RUNS:
        raise ProblemError(f"A sweep has from 1 to {limits.SWEEP_RUNS:,} runs, not {count:,}.")
    return [dict(zip(given, values, strict=True)) for values in product(*lists)]


def _check_used(given: Mapping[str, Any], pipelines: list[Pipeline]) -> None:
    """A misspelt name would give the same solution many times over."""
    used = {name for own in {p.strong: p for p in pipelines}.values() for name in own.used_given}
    for name, _ in map(given_key, given):
        if name not in used:
            raise ProblemError(
                f'The problem does not use "{name}". It uses '
                f"{listing(sorted(used))}.{suggestion(name, used)}"
            )
