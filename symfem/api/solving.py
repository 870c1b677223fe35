"""`solve`, `discretize` and `modes`."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ..base.errors import ProblemError
from ..base.trajectory import steady_trajectory
from ..fem.starts import interpolated_start
from ..language.options import real_number, whole_number
from ..language.statement import read_name
from ..pipeline import Pipeline, start
from .modes import Modes
from .solution import Solution
from .system import System


def solve(pipeline: Pipeline, given: Mapping[str, Any]) -> Solution:
    options = pipeline.options(given)
    return Solution(pipeline.states(options, pipeline.trajectory(options)))


def discretize(pipeline: Pipeline, given: Mapping[str, Any]) -> System:
    options = pipeline.options(given)
    discrete = pipeline.system(options)
    return System(
        discrete,
        lambda: interpolated_start(discrete, pipeline.get(start), {}),
        partial(pipeline.states, options),
    )


def modes(
    pipeline: Pipeline, count: Any, eigenvalue: Any, near: Any, given: Mapping[str, Any]
) -> Modes:
    from ..solvers.eigenvalues import find_modes

    options, name = pipeline.options(given), read_name(eigenvalue, "The eigenvalue's name")
    discrete = pipeline.system(options, name)
    if discrete.has_data and not pipeline.residual(options.method).time_order:
        raise ProblemError(
            "An eigenvalue problem has no source, and all its conditions have the value 0."
        )
    is_complex = isinstance(near, complex) and np.isfinite(near)
    shift = near if is_complex else real_number(near or 0, "near")
    eigenvalues, vectors = find_modes(discrete, whole_number(count, "count"), shift)
    trajectories = (
        steady_trajectory(vector, eigenvalue=value.item())
        for value, vector in zip(eigenvalues, vectors, strict=True)
    )
    return Modes(eigenvalues, [Solution(pipeline.states(options, each)) for each in trajectories])
