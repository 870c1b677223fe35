"""`solve`, `discretize` and `modes`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..adaptivity.estimator import Estimator
from ..base.errors import SolveError
from ..fem.starts import interpolated_start
from ..language.options import real_number, whole_number
from ..language.statement import read_name
from ..pipeline import Pipeline, start
from .modes import Modes
from .noise import with_noise
from .running import PipelineJob, run
from .solution import Solution
from .system import System

Result = TypeVar("Result")


def discretize(pipeline: Pipeline, given: Mapping[str, Any]) -> System:
    options = pipeline.options(given)
    pipeline.check_elements(options)
    pipeline = with_noise(pipeline, options)
    discrete = pipeline.system(options)
    return System(
        discrete,
        lambda: interpolated_start(discrete, pipeline.get(start), {}),
        partial(pipeline.states, options),
    )


def solve(pipeline: Pipeline, given: Mapping[str, Any]) -> Solution:
    return delivered(*run(PipelineJob(pipeline), pipeline.options(given)), Solution._of)


def modes(
    pipeline: Pipeline, count: Any, eigenvalue: Any, near: Any, given: Mapping[str, Any]
) -> Modes:
    options, name = pipeline.options(given), read_name(eigenvalue, "The eigenvalue's name")
    is_complex = isinstance(near, complex) and np.isfinite(near)
    shift = near if is_complex else real_number(near or 0, "near")
    pipeline = pipeline.for_eigenvalue(name) if options.method == "fem" else pipeline
    job = PipelineJob(pipeline, whole_number(count, "count"), name, shift)
    return delivered(*run(job, options), Modes)


def delivered(estimator: Estimator, shortfall: str, wrap: Callable[[Estimator], Result]) -> Result:
    if shortfall:
        error = SolveError(shortfall)
        error.solution = wrap(estimator)
        error.add_note("This error's `solution` is that result.")
        raise error
    return wrap(estimator)
