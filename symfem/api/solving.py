"""`discretize` and `modes`."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ..base.errors import ProblemError
from ..fem.discrete_problem import DiscreteProblem
from ..language.options import real_number, whole_number
from ..language.statement import read_name
from ..pipeline import Pipeline, start
from ..solvers.initial import interpolated_start
from ..solvers.trajectory import steady_trajectory
from .modes import Modes
from .solution import Solution
from .system import System


def discretize(pipeline: Pipeline, given: Mapping[str, Any]) -> System:
    options = pipeline.options(given)
    discrete = pipeline.system(options)
    return System(
        discrete,
        lambda: interpolated_start(discrete, pipeline.get(start), {}),
        partial(pipeline.states, options),
    )


def has_data(discrete: DiscreteProblem) -> bool:
    return bool(discrete.data((), 0.0).any() or np.any(abs(discrete.constraints.values(0.0)) > 0))


def modes(
    pipeline: Pipeline, count: Any, eigenvalue: Any, near: Any, given: Mapping[str, Any]
) -> Modes:
    from ..solvers.eigenvalues import find_modes

    options, name = pipeline.options(given), read_name(eigenvalue, "The eigenvalue's name")
    discrete = pipeline.system(options, name)
    if has_data(discrete) and not pipeline.residual(options.method).time_order:
        raise ProblemError(
            "An eigenvalue problem has no source, and all its conditions have the value 0."
        )
    shift = (
        near if isinstance(near, complex) and np.isfinite(near) else real_number(near or 0, "near")
    )
    eigenvalues, vectors = find_modes(discrete, whole_number(count, "count"), shift)
    trajectories = (
        steady_trajectory(vector, eigenvalue=value.item())
        for value, vector in zip(eigenvalues, vectors, strict=True)
    )
    return Modes(
        eigenvalues, [Solution(pipeline.states(options, trajectory)) for trajectory in trajectories]
    )
