"""`symfem run`: every part of the job in turn. A part that fails does not stop the others."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from ..adaptivity.policy import percent
from ..api.deriving import describe
from ..api.modes import Modes
from ..api.problem import Problem
from ..api.solution import Solution
from ..base.errors import ProblemError, SymfemError
from ..base.files import write_text
from ..language.options import merged, read_options
from ..output.graph_picture import graph_svg
from ..output.plots import error_html, solution_html
from ..output.renderers import to_html_body
from ..output.report import Section, SummaryCard, Tone, facts, figure, notice, report_page
from .console import NOT_SUCCESSFUL, Console, status_of
from .flags import flag_values
from .inputs import read_inputs, writable
from .solving import as_data, errors_of, modes_as_data, solution_or_modes, summary

_TONES: dict[str, Tone] = {"pass": "good", "exact": "good", "fail": "bad"}
_MODES_DRAWN = 6


def run(arguments: Namespace, console: Console) -> int:
    inputs = read_inputs(arguments)
    output = writable(arguments.output or f"{inputs.stem}.html", (".html", ".htm"), inputs.paths)
    # The flags change the [solve] table, so that verification takes from them only what suits it.
    options = merged(flag_values(arguments), inputs.problem._pipeline.defaults)
    read_options(options)
    job = _Run(inputs.problem._with(defaults=options), arguments, console)
    statement = job.statement()
    solution = job.attempt("Solution", "Not solved", job.solution)
    verification = job.attempt("Verification", "Not verified", job.verification, is_needed=False)
    derivation = job.attempt("Derivation", "Not derived", job.derivation)
    sections = [statement, solution, verification, derivation, job.stages()]
    title = inputs.problem._pipeline.title or inputs.stem
    write_text(output, report_page(title, sections, console.warnings))
    console.wrote(output)
    return job.status


@dataclass
class _Run:
    """Each part prints its result, and gives its section of the report."""

    problem: Problem
    arguments: Namespace
    console: Console
    status: int = 0

    def attempt(
        self,
        heading: str,
        failure: str,
        part: Callable[[], tuple[str, SummaryCard | None]],
        is_needed: bool = True,
    ) -> Section:
        """A part that is not needed may refuse the problem, and the run still counts as done."""
        try:
            return Section(heading, *part())
        except SymfemError as error:
            tone: Tone = "doubtful"
            reason = {heading.lower(): {"error": str(error)}}
            if is_needed or not isinstance(error, ProblemError):
                tone, self.status = "bad", max(self.status, status_of(error))
                self.console.fail(type(error).__name__, f"{failure}. {error}")
            else:
                self.console.say(f"{failure}. {error}\n\n")
            self.console.record(**reason)
            finding = SummaryCard(failure, str(error).partition("\n")[0], tone)
            return Section(heading, notice(str(error), tone), finding)

    def statement(self) -> Section:
        """The report has the weak form within the derivation."""
        if self.problem._pipeline.options({}).method == "fem":
            weak_form = self.problem.weak_form()
            self.console.say(f"Weak form\n---------\n\n{weak_form}\n\n", weak_form=str(weak_form))
        return Section("Problem", describe(self.problem._pipeline)._html_body())

    def solution(self) -> tuple[str, SummaryCard]:
        result = solution_or_modes(self.problem, self.arguments)
        if isinstance(result, Modes):
            return self.modes(result)
        errors = errors_of(result, self.problem)
        text = summary(result, errors)
        self.console.say(f"{text}\n\n", solution=as_data(result) | {"errors": errors})
        options = [(name, _typed(v)) for name, v in self.problem._pipeline.defaults.items()]
        measured = [(f"{norm} error", f"{error:.3g}") for norm, error in errors.items()]
        detail = text.replace("\n", ". ").replace("Solution at", "At").removeprefix("Solution: ")
        estimate = ("estimated relative error", _estimate(result))
        body = facts([*options, estimate, *measured]) + _pictures(result) + _accuracy(result)
        return body, SummaryCard("Solved", f"{detail}.")

    def modes(self, modes: Modes) -> tuple[str, SummaryCard]:
        self.console.say(f"{modes}\n\n", solution=modes_as_data(modes))
        values = [f"{value:.6g}" for value in modes.eigenvalues[:_MODES_DRAWN]]
        pictures = (
            _pictures(modes[k], f"Mode {k}, of the eigenvalue {value}")
            for k, value in enumerate(values)
        )
        detail = ", ".join(values) + ", …" * (len(modes) > len(values))
        headline = f"{len(modes)} eigenvalue{'s' * (len(modes) > 1)}"
        detail += f"{modes[0]._accuracy()}."
        body = modes._repr_html_() + "".join(pictures) + _accuracy(modes[0], " of mode 0")
        return body, SummaryCard(headline, detail)

    def verification(self) -> tuple[str, SummaryCard]:
        report = self.problem.verify()
        self.console.say(f"{report}\n\n", verification=json.loads(report.json()))
        if not report.passed:
            self.status = max(self.status, NOT_SUCCESSFUL)
        tone = _TONES.get(report.verdict, "doubtful")
        return report._html_body(), SummaryCard(report.verdict.capitalize(), report.reason, tone)

    def derivation(self) -> tuple[str, None]:
        return to_html_body(self.problem.derive()._document, top_level=3), None

    def stages(self) -> Section:
        graph = self.problem.graph
        self.console.record(runs=graph.runs)
        caption = "The stages, and how often each was computed. Dashed ones were not needed."
        return Section("Pipeline", figure(graph_svg(graph.runs, graph._edges()), caption))


def _pictures(solution: Solution, caption: str = "") -> str:
    try:
        return figure(solution_html(solution._states, None), caption)
    except ProblemError as error:
        return notice(str(error), "plain")


def _estimate(solution: Solution) -> str:
    error = solution._require_estimator().relative_error
    return "not estimated" if error is None else percent(error)


def _accuracy(solution: Solution, whose: str = "") -> str:
    """Pictures of the error, if that was estimated, and of the mesh."""
    pictures, mesh = "", solution.mesh
    if solution._require_estimator().relative_error is not None:
        how = ", as the root mean square in each cell" * (mesh is not None)
        with suppress(SymfemError):  # the answer stands without it
            image = error_html(solution._states, solution._errors_by_cell)
            pictures = figure(image, f"The estimated error{whose}{how}")
    return pictures + ("" if mesh is None else figure(mesh._repr_html_(), ""))


def _typed(value: object) -> str:
    """An option as its flag would take it."""
    if isinstance(value, dict):
        return ", ".join(f"{name} = {item}" for name, item in value.items())
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)
