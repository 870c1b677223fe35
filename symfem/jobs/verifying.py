"""`manufacture`, `convergence` and `verify`. Their machinery is imported when it is needed."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import sympy

from ..errors import ProblemError
from ..graph import stage
from ..pipeline import Pipeline, Recipe, solution
from ..solvers.trajectory import Trajectory
from ..symbolic.presentation import presented

if TYPE_CHECKING:
    from ..verification.functions import Functions


class NotManufactured(ProblemError, AttributeError):
    """So that `hasattr(problem, "source")` is False rather than an error."""


@stage(solution, keep=1)
def study(trajectory: Trajectory) -> Trajectory:
    return trajectory


def recipe_for(pipeline: Pipeline, exact: Any) -> Recipe:
    from .manufacturing import manufactured, solution_for

    made = manufactured(pipeline, solution_for(pipeline, exact))
    assert made.recipe and made.strong  # whatever cannot be manufactured is refused now
    return made.recipe


def _require_manufactured(pipeline: Pipeline, what: str) -> None:
    if pipeline.recipe is None or "equation" not in pipeline.recipe.parts:
        raise NotManufactured(
            f"Only a manufactured problem has .{what}. Use problem.manufacture().{what}."
        )


def source(pipeline: Pipeline) -> dict[str, Any]:
    _require_manufactured(pipeline, "source")
    strong, found = pipeline.strong, {}
    for unknown, equation in zip(strong.unknowns, strong.equations, strict=True):
        count = len(unknown.components)
        zero = sympy.ImmutableMatrix.zeros(count, 1) if count > 1 else sympy.S.Zero
        data = (presented(term, strong, pipeline.numbers) for term in equation.right)
        found[unknown.name] = next(data, zero)
    return found


def functions(pipeline: Pipeline) -> Functions:
    from ..verification.functions import Functions
    from .manufacturing import site_of

    _require_manufactured(pipeline, "functions")
    return Functions(site_of(pipeline))
