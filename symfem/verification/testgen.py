"""`symfem testgen`: a pytest file that verifies one problem. What a user wrote stays a literal."""

from __future__ import annotations

import json
import keyword
import re
import textwrap
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import ProblemError, collecting_warnings
from ..base.files import PathLike
from ..forms.operator_structure import as_typed as vector_of
from ..forms.operator_structure import by_conditions
from ..mesh.mesh import Mesh
from ..mesh.shape import Shape
from ..pipeline import Pipeline
from .command import Command
from .manufacturing import as_typed, with_stand_ins
from .plan import VerificationPlan
from .series import SLACK
from .verify import require_coefficients

_COLUMNS = 88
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
    given = dict(given)
    program = {name: given.pop(name) for name in ("command", "timeout") if name in given}
    if solver or program:
        require_coefficients(typed)
    valued, stand_ins = with_stand_ins(typed)
    with collecting_warnings(silent=True):
        plan = VerificationPlan(valued, exact, given, bool(solver or program), typed)
        if program:  # it was built with the data that export wrote
            plan.adopt_exported()
            program["command"] = Command(program.get("command"), program.get("timeout"), plan).words
        problem = plan.in_time
    options = {key: getattr(plan.asked, key) for key in _KEPT_DEFAULTS if key in pipeline.defaults}
    options |= {"degree": dict(plan.asked.degree)} if isinstance(plan.asked.degree, tuple) else {}
    options |= {"until": plan.until} if problem.uses_time else {}
    options = {name: value for name, value in (options | dict(given)).items() if value is not None}
    within = {"within": options.pop("within")} if "within" in options else {}
    unused = unused_of(options, problem.pipeline)
    options = {name: value for name, value in options.items() if name not in unused}
    strong = problem.pipeline.strong
    formulas = {u.name: problem.text(vector_of(problem.entries(u.typed))) for u in strong.unknowns}
    sources = {
        name: problem.text(by_conditions(equation.right[0], strong)) if equation.right else "0"
        for name, equation in zip(strong.names, strong.equations, strict=True)
    }
    values = {**(arguments["given"] or {}), **stand_ins} or None
    return pytest_file(
        {**arguments, "given": values},
        exact if exact is not None else formulas if len(formulas) > 1 else formulas.popitem()[1],
        sources,
        options | program,
        _studies(plan),
        _import_of(solver, problem_path) if solver else None,
        within if exact is None and not program else None,
    )


def _studies(plan: VerificationPlan) -> list[tuple[str, str, str, float]]:
    """Of another solver, only the error in L2 is sure to be known."""
    in_space = plan.space_orders() if plan.pipeline.domain else {}
    in_time = plan.step_orders() if plan.time_order else {}
    return [
        (variable, name, plan.norm if (variable, norm) == ("space", "L2") else norm, order)
        for variable, orders in (("space", in_space), ("time", in_time))
        for (name, norm), order in orders.items()
        if norm == "L2" or not plan.is_external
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


@dataclass(frozen=True)
class SolverImport:
    """`folder` is where the module was found, if Python would not find it by itself."""

    module: str
    function: str
    folder: str | None = None

    def __post_init__(self) -> None:
        words = f"{self.module}.{self.function}".split(".")
        if not all(word.isidentifier() and not keyword.iskeyword(word) for word in words):
            raise ProblemError(
                f'A test file cannot import "{self.module}:{self.function}". The solver is '
                "MODULE:FUNCTION with names that Python can import, as in my_solver:solve."
            )


def literal(value: Any, indent: int = 0) -> str:
    """Python source for a value, over several lines where it is long."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, Shape):
        return f"sf.{value!r}"
    if isinstance(value, Mapping):
        items = [f"{literal(key)}: {literal(entry, indent + 4)}" for key, entry in value.items()]
        return _bracketed("{", items, "}", indent)
    if isinstance(value, list | tuple):
        items = [literal(entry, indent + 4) for entry in value]
        is_tuple = isinstance(value, tuple) and len(value) > 1
        return _bracketed("(["[not is_tuple], items, ")]"[not is_tuple], indent)
    if value is None or isinstance(value, bool | int | float | complex):
        return repr(value)
    return _text(str(value), indent)


def _text(text: str, indent: int) -> str:
    def quoted(part: str) -> str:
        return json.dumps(part, ensure_ascii=False) if part.isprintable() else repr(part)

    if len(text) <= _COLUMNS - indent - 12:
        return quoted(text)
    parts = re.findall(rf".{{1,{_COLUMNS - indent - 8}}}(?: |\Z)|.{{1,60}}", text, re.DOTALL)
    lines = "".join(f"{' ' * (indent + 4)}{quoted(part)}\n" for part in parts)
    return f"(\n{lines}{' ' * indent})"


def _bracketed(opening: str, items: list[str], closing: str, indent: int) -> str:
    line = opening + ", ".join(items) + closing
    if len(line) + indent <= _COLUMNS - 14 and "\n" not in line:
        return line
    inner = " " * (indent + 4)
    if all(re.fullmatch(r"[][\d ,.e+-]+", item) for item in items):
        packed = textwrap.fill(" ".join(item.replace(" ", "") + "," for item in items), 80)
        return f"{opening}\n{textwrap.indent(packed, inner)}\n{' ' * indent}{closing}"
    return opening + "".join(f"\n{inner}{item}," for item in items) + f"\n{' ' * indent}{closing}"


def _call(name: str, arguments: Mapping[str, str]) -> str:
    return f"{name}(\n" + "".join(f"    {key}={text},\n" for key, text in arguments.items()) + ")"


def _mesh_source(mesh: Mesh) -> str:
    parts = {name: getattr(mesh, name) for name in ("points", "cells", "regions", "boundaries")}
    return _call("sf.Mesh", {name: literal(part, 4) for name, part in parts.items() if len(part)})


def pytest_file(
    arguments: Mapping[str, Any],
    exact: Any,
    sources: Mapping[str, str],
    options: Mapping[str, Any],
    studies: Sequence[tuple[str, str, str, float]],
    solver: SolverImport | None,
    own_choice: Mapping[str, Any] | None,
) -> str:
    """`arguments` are those of `Problem`. A study is its variable, unknown, norm and rate."""
    domain = arguments["domain"]
    shown = {
        name: "mesh()" if isinstance(value, Mesh) else literal(value, 4)
        for name, value in arguments.items()
        if value is not None and (name, value) != ("unknowns", "u")
    }
    fill = textwrap.TextWrapper(_COLUMNS, "# ", "#   ", max_lines=8).fill
    comments = (f"Source for {name}: {source}" for name, source in sources.items())
    comment = "\n".join(fill(" ".join(text.split())) for text in comments)
    given = "solver=SOLVER, **OPTIONS" if solver else "**OPTIONS"
    parts = [
        _HEADER + _imports(solver),
        "# The data of the problem are replaced so that this solves it.\n"
        f"EXACT = {literal(exact)}\n{comment}\nOPTIONS = {literal(options)}",
        f"def problem():\n{textwrap.indent('return ' + _call('sf.Problem', shown), '    ')}",
        _HELPERS.format(given=given, slack=SLACK),
        *_tests(studies),
        _VERDICT,
    ]
    if own_choice is not None:
        steering = "".join(f"{name}={literal(value, 4)}, " for name, value in own_choice.items())
        parts[-1] += _OWN_CHOICE.format(given=steering + given)
    if isinstance(domain, Mesh):
        parts.append(f"def mesh():\n{textwrap.indent('return ' + _mesh_source(domain), '    ')}")
    return "\n\n\n".join(parts) + "\n"


def _imports(solver: SolverImport | None) -> str:
    lines = ["import pytest", "", "import symfem as sf"]
    if solver:
        lines = ["import importlib", *["import sys"] * bool(solver.folder), "", *lines, ""]
        if solver.folder:
            lines.append(f"sys.path.append({literal(solver.folder)})  # where the solver was")
        module = f"importlib.import_module({literal(solver.module)})"
        lines.append(f"SOLVER = {module}.{solver.function}")
    return "\n".join(lines)


def _tests(studies: Sequence[tuple[str, str, str, float]]) -> list[str]:
    names, tests = set(), []
    for k, (variable, unknown, norm, expected) in enumerate(studies):
        name = f"test_{re.sub(r'[^A-Za-z0-9]', '_', unknown)}_in_{variable}_{norm.lower()}"
        name += f"_{k}" * (name in names)
        names.add(name)
        study = ", ".join(map(literal, (variable, unknown, norm)))
        check = f"assert_rate(report, {study}, expected={expected:g})"
        tests.append(f"def {name}(report):\n    {check}")
    return tests


_HEADER = '''"""Manufactured-solution tests, written by `symfem testgen`. Run them with pytest."""

'''
_HELPERS = """@pytest.fixture(scope="module")
def report():
    return problem().verify(EXACT, {given})


def assert_rate(report, variable, unknown, norm, expected):
    wanted = (variable, unknown, norm)
    studies = [s for s in report.studies if (s.variable, s.unknown, s.norm) == wanted]
    if not studies or len(studies[0].rates) == 0:
        pytest.fail(f"This study did not get as far as a rate.\\n{{report}}", pytrace=False)
    rates = studies[0].rates  # NaN where the error is at rounding level
    # Where single rates waver, the mean of the last three speaks for them.
    wavers = report.passed and rates[-3:].mean() >= expected - {slack}
    if rates[-1] < expected - {slack} and not wavers:
        pytest.fail(f"The rate is below {{expected}}.\\n{{studies[0]}}", pytrace=False)"""
_VERDICT = """def test_verdict(report):
    if not report.passed:
        pytest.fail(str(report), pytrace=False)"""
_OWN_CHOICE = '''


def test_further_solutions():
    """Left to choose, symfem also tries solutions on which small faults stand out."""
    test_verdict(problem().verify({given}))'''
