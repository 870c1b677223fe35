"""`manufacture`, `convergence` and `verify`. Their machinery is imported when it is needed."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import sympy

from ..adaptivity.estimator import Estimator
from ..base.clock import Clock
from ..base.errors import ProblemError
from ..base.files import PathLike
from ..base.options import Options
from ..base.places import REST
from ..evaluation.discrete_solution import DiscreteSolution
from ..forms.presentation import presented
from ..language.strong_form import Equation
from ..pipeline import Manufacturing, Pipeline
from .running import PipelineJob
from .solution import Solution
from .unused_options import unused_options

if TYPE_CHECKING:
    from ..verification.functions import Functions
    from .report import Report
    from .study import Study


class NotManufactured(ProblemError, AttributeError):
    """So that `hasattr(problem, "source")` is False rather than an error."""


def recipe_for(pipeline: Pipeline, exact: Any, within: Any, keep: Any) -> Manufacturing:
    from ..verification import manufacturing

    recipe = manufacturing.recipe_for(pipeline, exact, within, keep)
    assert replace(pipeline, recipe=recipe).strong  # whatever cannot be manufactured is refused now
    return recipe


def _require_manufactured(pipeline: Pipeline, what: str) -> None:
    if pipeline.recipe and (pipeline.strong.uniform or pipeline.strong.hidden):
        raise NotManufactured(f"With numbers or integrals, .{what} has no closed form.")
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


def conditions(pipeline: Pipeline) -> dict[str, list[sympy.Eq]]:
    _require_manufactured(pipeline, "conditions")
    strong = pipeline.strong

    def equation(condition: Equation) -> sympy.Eq:
        sides = sympy.Add(*condition.left), sympy.Add(*condition.right)
        left, right = (presented(side, strong, pipeline.numbers) for side in sides)
        if condition.rank and not condition.right:
            right = 0 * left
        return sympy.Eq(left, right, evaluate=False)

    entries = [entry for entry in strong.boundary if not entry.periodic]
    if entries and entries[-1].place.names == (REST,):
        *_, last = list(functions(pipeline).boundary) or [""]
        entries = entries if last.lower() == str(REST) else entries[:-1]
    return {entry.place.text: [*map(equation, entry.conditions)] for entry in entries}


def functions(pipeline: Pipeline) -> Functions:
    from ..verification.functions import Functions
    from ..verification.manufacturing import sampler_of

    _require_manufactured(pipeline, "functions")
    return Functions(sampler_of(pipeline))


def convergence(pipeline: Pipeline, exact: Any, norm: Any, options: Mapping[str, Any]) -> Study:
    from ..verification.convergence import converge, converge_quantity
    from .study import Study

    options = dict(options)
    if (quantity := options.pop("quantity", None)) is None:
        return Study(converge(pipeline, exact, norm, options), pipeline.title)
    if not callable(quantity) or exact is not None:
        raise ProblemError(
            "A quantity is a function of a solution, as in lambda s: s(0.5), and takes no exact."
        )

    def value(run: Options, states: DiscreteSolution) -> Any:
        return quantity(Solution._of(Estimator(PipelineJob(pipeline), run, states)))

    found = converge_quantity(pipeline, value, options)
    return Study(found.series, pipeline.title, found)


def verify(
    pipeline: Pipeline,
    exact: Any,
    solver: Any,
    options: Mapping[str, Any],
    problem_with: Callable[[Any], Any],
) -> Report:
    from ..verification.verify import judge
    from .report import Report

    is_own = solver is None and not options.get("command")
    pipeline, options = _from_zero(pipeline, options, is_own)
    return Report(judge(pipeline, exact, solver, options, problem_with))


def _from_zero(
    pipeline: Pipeline, given: Mapping[str, Any], is_own: bool
) -> tuple[Pipeline, Mapping[str, Any]]:
    """A study counts its time from the start, and runs to its end."""
    timing = "start", "stop", "until", "times"
    asked = pipeline.options({name: given[name] for name in ("start", "until") if name in given})
    if asked.clock == Clock() and asked.stop is None:
        return pipeline, given
    if asked.clock != Clock() and not is_own:
        raise ProblemError("Another solver's cases run forward from 0. Give start=0 and an until.")
    defaults, options = (
        {name: value for name, value in own.items() if name not in timing}
        | ({"until": asked.elapsed().until} if "until" in own else {})
        for own in (pipeline.defaults, given)
    )
    return replace(pipeline.on_clock(asked.clock), defaults=defaults), options


def verify_results(
    pipeline: Pipeline, paths: Sequence[PathLike], exact: Any, options: Mapping[str, Any]
) -> Report:
    """Judge CSV files, one for each mesh, by the solution of `manufacture(exact)`."""
    from ..verification.verify_files import judge_files
    from .report import Report

    return Report(judge_files(pipeline, paths, exact, options))


def generate_tests(
    pipeline: Pipeline,
    arguments: Mapping[str, Any],
    exact: Any,
    solver: str | None,
    options: Mapping[str, Any],
    problem_path: PathLike | None = None,
) -> str:
    """A pytest file's source. `arguments` are the problem's; `solver` is "module:function"."""
    from ..verification.testgen import generate

    unused = partial(unused_options, "testgen")
    return generate(pipeline, arguments, exact, solver, options, problem_path, unused)
