"""`symfem testgen`."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from ..base.errors import collecting_warnings
from ..base.files import PathLike
from ..forms.operator_structure import as_typed as vector_of
from ..forms.operator_structure import by_conditions
from ..pipeline import Pipeline
from .manufacturing import as_typed, with_stand_ins
from .plan import VerificationPlan
from .pytest_files import SolverImport, pytest_file
from .verify import require_coefficients

# The entries of a problem file's [solve] that bear on a verification.
_KEPT_DEFAULTS = ("degree", "method", "mass", "quadrature", "scheme", "theta", "time_data")


def generate(
    pipeline: Pipeline,
    arguments: Mapping[str, Any],
    exact: Any,
    solver: str | None,
    given: Mapping[str, Any],
    problem_path: PathLike | None,
    unused_of: Callable[[Mapping[str, Any], Pipeline], Collection[str]],
) -> str:
    typed = as_typed(pipeline)
    if solver:
        require_coefficients(typed)
    valued, stand_ins = with_stand_ins(typed)
    with collecting_warnings(silent=True):
        plan = VerificationPlan(valued, exact, given, is_outside=solver is not None)
        made = plan.in_time
    options = {
        name: getattr(plan.asked, name) for name in _KEPT_DEFAULTS if name in pipeline.defaults
    }
    options |= {"degree": dict(plan.asked.degree)} if isinstance(plan.asked.degree, tuple) else {}
    options |= {"until": plan.until} if made.uses_time else {}
    options = {name: value for name, value in (options | dict(given)).items() if value is not None}
    unused = unused_of(options, made.pipeline)
    options = {name: value for name, value in options.items() if name not in unused}
    strong = made.pipeline.strong
    formulas = {
        u.name: made.text(vector_of(made.candidate.entries(u.typed))) for u in strong.unknowns
    }
    sources = {
        name: made.text(by_conditions(equation.right[0], strong)) if equation.right else "0"
        for name, equation in zip(strong.names, strong.equations, strict=True)
    }
    values = {**(arguments["given"] or {}), **stand_ins} or None
    return pytest_file(
        {**arguments, "given": values},
        exact if exact is not None else formulas if len(formulas) > 1 else formulas.popitem()[1],
        sources,
        options,
        _studies(plan),
        _import_of(solver, problem_path) if solver else None,
        with_own_choice=exact is None,
    )


def _studies(plan: VerificationPlan) -> list[tuple[str, str, str, float]]:
    """Of another solver, only the error in L2 is sure to be known."""
    in_space = plan.space_orders() if plan.pipeline.domain else {}
    in_time = plan.step_orders() if plan.time_order else {}
    return [
        (variable, name, norm, order)
        for variable, orders in (("space", in_space), ("time", in_time))
        for (name, norm), order in orders.items()
        if norm == "L2" or not plan.is_outside
    ]


def _import_of(solver: str, problem_path: PathLike | None) -> SolverImport:
    place, _, function = solver.rpartition(":")
    if place.endswith(".py"):
        return SolverImport(Path(place).stem, function, str(Path(place).resolve().parent))
    top = place.partition(".")[0]
    for folder in (Path.cwd(), *([Path(problem_path).resolve().parent] if problem_path else ())):
        if top and ((folder / f"{top}.py").is_file() or (folder / top).is_dir()):
            return SolverImport(place, function, str(folder))
    return SolverImport(place, function)
