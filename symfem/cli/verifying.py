"""`symfem verify` and `testgen`."""

from __future__ import annotations

import json
import os
import re
import sys
import traceback
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..api.unused_options import warn_of_unused
from ..api.verifying import generate_tests, verify_results
from ..base.errors import ProblemError, SolveError, SymfemError
from ..base.files import write_text
from .bare import with_conditions
from .console import NOT_SUCCESSFUL, Console
from .flags import OPTION_FLAGS, flag_values
from .inputs import read_inputs, writable

_REPORTS = (".txt", ".tex", ".json", ".html", ".png", ".svg", ".pdf")


def verify(arguments: Namespace, console: Console) -> int:
    if arguments.solver and arguments.results:
        raise ProblemError("Give --solver or --results, not both.")
    if arguments.results and any(
        map(vars(arguments).get, ("program", "timeout", "values", "norm"))
    ):
        raise ProblemError("--results goes with none of --command, --timeout, --values and --norm.")
    inputs = read_inputs(arguments)
    solver = inputs.solver(arguments.solver) if arguments.solver else None
    solver_files = [path for path in inputs.paths if solver and path.suffix == ".py"]
    tables = [Path(name) for name in arguments.results or ()]
    inputs.paths += tables
    output = inputs.output(arguments.output, _REPORTS)
    problem = inputs.problem
    if inputs.is_bare:
        problem, words = with_conditions(problem)
        console.say(f"{words}\n\n")
    exact, options = _exact_and_options(arguments)
    if tables:
        report = verify_results(problem._for(options), tables, exact, options)
        warn_of_unused("verify --results", options | {"exact": exact}, problem._pipeline)
    else:
        with _blaming(solver_files):
            report = problem.verify(exact, solver, **options)
    console.say(report, **json.loads(report.json()))
    if output:
        report.save(output)
        console.wrote(output)
    return 0 if report.passed else NOT_SUCCESSFUL


def _exact_and_options(arguments: Namespace) -> tuple[Any, dict[str, Any]]:
    own = "order", "exact", "within", "keep", "timeout", "values", "norm"
    options = flag_values(arguments, [*OPTION_FLAGS, *own])
    options |= {"command": arguments.program} if arguments.program else {}
    return options.pop("exact", None), options


@contextmanager
def _blaming(solver_files: list[Path]) -> Iterator[None]:
    """An exception in the solver is its own: say where, in its file or in one beside it."""
    folders = {path.parent for path in solver_files}
    try:
        yield
    except (SymfemError, BrokenPipeError):
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if Path(frame.filename).parent in folders]
        if not theirs or sys.flags.dev_mode:
            raise
        last = theirs[-1]
        raise SolveError(
            f"Your solver raised {type(error).__name__} in {last.filename}, line {last.lineno}: "
            f"{error}\n    {last.line}"
        ) from error


def testgen(arguments: Namespace, console: Console) -> int:
    inputs = read_inputs(arguments)
    if arguments.solver:
        inputs.solver(arguments.solver)
    usual = "test_" + re.sub(r"\W", "_", inputs.stem) + ".py"
    if not arguments.output and os.path.lexists(usual):
        raise ProblemError(f'"{usual}" exists already. To write over it, add -o {usual}.')
    output = writable(arguments.output or usual, (".py",), inputs.paths)
    exact, options = _exact_and_options(arguments)
    problem = inputs.problem
    tests = generate_tests(
        problem._pipeline, problem._arguments, exact, arguments.solver, options, inputs.paths[0]
    )
    warn_of_unused("testgen", options | {"exact": exact}, problem._pipeline)
    write_text(output, tests)
    console.wrote(output)
    console.say(f"Run it with: pytest {output}")
    return 0
