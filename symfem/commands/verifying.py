"""`symfem verify` and `testgen`."""

from __future__ import annotations

import json
import os
import re
from argparse import Namespace
from pathlib import Path

from ..errors import ProblemError
from ..files import write_text
from ..jobs.verifying import generate_tests, verify_results
from ..problem import Problem
from .bare import with_conditions
from .console import NOT_SUCCESSFUL, Console
from .inputs import read_inputs, writable
from .values import flag_values

_REPORTS = (".txt", ".tex", ".json", ".html", ".png", ".svg", ".pdf")


def verify(arguments: Namespace, console: Console) -> int:
    if arguments.solver and arguments.results:
        raise ProblemError("Give --solver or --results, not both.")
    inputs = read_inputs(arguments)
    solver = inputs.solver(arguments.solver) if arguments.solver else None
    tables = [Path(name) for name in arguments.results or ()]
    inputs.paths += tables
    output = inputs.output(arguments.output, _REPORTS)
    problem = _completed(inputs.problem, console) if inputs.is_bare else inputs.problem
    exact = flag_values(arguments, ["exact"]).get("exact")
    options = flag_values(arguments) | flag_values(arguments, ["order"])
    if tables:
        report = verify_results(problem._pipeline, tables, exact, options)
    else:
        report = problem.verify(exact, solver, **options)
    console.say(report, **json.loads(report.json()))
    if output:
        report.save(output)
        console.wrote(output)
    return 0 if report.passed else NOT_SUCCESSFUL


def _completed(bare: Problem, console: Console) -> Problem:
    problem, words = with_conditions(bare)
    console.say(f"{words}\n\n")
    return problem


def testgen(arguments: Namespace, console: Console) -> int:
    inputs = read_inputs(arguments)
    if arguments.solver:
        inputs.solver(arguments.solver)
    usual = "test_" + re.sub(r"\W", "_", inputs.stem) + ".py"
    if not arguments.output and os.path.lexists(usual):
        raise ProblemError(f'"{usual}" exists already. To write over it, add -o {usual}.')
    output = writable(arguments.output or usual, (".py",), inputs.paths)
    exact = flag_values(arguments, ["exact"]).get("exact")
    options = flag_values(arguments) | flag_values(arguments, ["order"])
    tests = generate_tests(inputs.problem, exact, arguments.solver, options, inputs.paths[0])
    write_text(output, tests)
    console.wrote(output)
    console.say(f"Run it with: pytest {output}")
    return 0
