"""`symfem solve`: a solution or eigenvalues, whichever the problem asks for."""

from __future__ import annotations

import glob
from argparse import Namespace
from pathlib import Path
from typing import Any

from ..api.modes import Modes
from ..api.problem import Problem
from ..api.solution import Solution
from ..base.errors import ProblemError, warn
from ..base.files import replacing
from ..language.options import whole_number
from .console import Console
from .flags import flag_values
from .inputs import names_without_value, read_inputs

_VALUES, _PICTURES = (".csv", ".npz", ".vtu", ".pvd"), (".png", ".svg", ".pdf")
_FILMS = (".gif", ".mp4")
_MODE_FLAGS = ("count", "near", "eigenvalue")


def solve(arguments: Namespace, console: Console) -> int:
    inputs = read_inputs(arguments)
    output = inputs.output(arguments.output, (*_VALUES, *_PICTURES, *_FILMS))
    if output and output.suffix.lower() == ".pvd":
        for step in output.parent.glob(f"{glob.escape(output.stem)}_[0-9][0-9][0-9][0-9]*.vtu"):
            inputs.output(str(step))
    mode = whole_number(arguments.mode or 0, "--mode", least=0)
    result = solution_or_modes(inputs.problem, arguments)
    if isinstance(result, Modes):
        mode = whole_number(mode, "--mode", least=0, most=len(result) - 1)
        console.say(result, **modes_as_data(result))
        result = result[mode]
    elif arguments.mode:
        raise ProblemError("--mode is for eigenvalue problems. Ask for modes with --count.")
    else:
        errors = errors_of(result, inputs.problem)
        console.say(summary(result, errors), **as_data(result), errors=errors)
    if output:
        _write(result, output)
        console.wrote(output)
    return 0


def solution_or_modes(problem: Problem, arguments: Namespace) -> Solution | Modes:
    """Checked however large it is, unless a flag or the file says otherwise."""
    options = {"check": problem._pipeline.defaults.get("check", True)} | flag_values(arguments)
    asked = flag_values(arguments, _MODE_FLAGS)
    if asked:
        return problem.modes(**asked, **options)
    if "lambda" not in names_without_value(problem):
        return problem.solve(**options)
    try:
        return problem.modes(**options)
    except ProblemError as error:
        raise ProblemError(
            f"{error}\nlambda has no value, so it was taken for an eigenvalue."
        ) from None


def errors_of(solution: Solution, problem: Problem) -> dict[str, float]:
    """By norm, the distance from the problem's own `exact`, at the last time."""
    strong = problem._pipeline.strong
    norms = (("L2", "H1", "max") if strong.frame.dim else ("max",)) if strong.exact else ()
    try:
        return {norm: solution.error(norm=norm) for norm in norms}
    except ProblemError as error:
        warn("partial-result", f"The solution was not compared with exact. {error}")
        return {}


def summary(solution: Solution, errors: dict[str, float]) -> str:
    sizes = ", ".join(f"{error:.3g} in {norm}" for norm, error in errors.items())
    return f"{solution!r}\nError against exact: {sizes}" if errors else repr(solution)


def as_data(solution: Solution) -> dict[str, Any]:
    """Each unknown at its nodes, at the last time."""
    times, unknowns = solution.times, {}
    for name in solution._states.strong.shown:
        part = solution[name]
        values = part.values if times is None else part.values[-1]
        has_nodes = solution._states.has_nodes(name)
        unknowns[name] = {"points": part.points if has_nodes else None, "values": values}
    time = None if times is None else times[-1]
    estimate = solution._require_estimator().relative_error
    return {"time": time, "stats": solution.stats, "unknowns": unknowns, "estimate": estimate}


def modes_as_data(modes: Modes) -> dict[str, Any]:
    return {
        "eigenvalues": modes.eigenvalues,
        "estimate": modes._estimator.relative_error,
        "eigenvalue_estimates": modes._errors,
    }


def _write(solution: Solution, path: Path) -> None:
    if path.suffix.lower() in _VALUES:
        solution.save(path)
    elif path.suffix.lower() in _FILMS:
        solution.animate(path)
    else:
        import matplotlib

        matplotlib.use("Agg")
        figure: Any = solution.plot().figure
        with replacing(path) as scratch:
            figure.savefig(scratch, dpi=150, bbox_inches="tight")
