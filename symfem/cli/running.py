"""`symfem run`: every part of the job in turn. A part that fails does not stop the others."""

from __future__ import annotations

import json
import re
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from ..adaptivity.policy import percent
from ..api.deriving import describe
from ..api.modes import Modes
from ..api.problem import Problem
from ..api.solution import Solution
from ..base.errors import ProblemError, SymfemError, collecting_warnings
from ..base.files import write_text
from ..evaluation.discrete_solution import DiscreteSolution
from ..language.options import merged, read_options
from ..output.document import Document
from ..output.figures import round_times
from ..output.graph_picture import graph_svg
from ..output.plots import error_html, solution_html
from ..output.renderers import to_html_body
from ..output.report import Section, SummaryCard, Tone, facts, figure, folded, notice, report_page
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
    job.say_weak_form()
    solution = job.attempt("Solution", "Not solved", job.solution)
    verification = job.attempt("Verification", "Not verified", job.verification, is_needed=False)
    derivation = job.attempt("Derivation", "Not derived", job.derivation)
    sections = [solution, job.statement(), verification, derivation, job.stages()]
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
    problem_as_derived: Document | None = None  # with the numbers that the derivation refers to

    def attempt(
        self,
        heading: str,
        failure: str,
        part: Callable[[], tuple[str, list[SummaryCard]]],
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
            finding = SummaryCard(heading, failure, str(error).partition("\n")[0], tone)
            return Section(heading, notice(str(error), tone), [finding])

    def say_weak_form(self) -> None:
        """The report has the weak form within the derivation."""
        if self.problem._pipeline.options({}).method == "fem":
            weak_form = self.problem.weak_form()
            self.console.say(f"Weak form\n---------\n\n{weak_form}\n\n", weak_form=str(weak_form))

    def statement(self) -> Section:
        document = self.problem_as_derived or describe(self.problem._pipeline)._document
        return Section("Problem", to_html_body(document))

    def solution(self) -> tuple[str, list[SummaryCard]]:
        result = solution_or_modes(self.problem, self.arguments)
        if isinstance(result, Modes):
            return self.modes(result)
        errors = errors_of(result, self.problem)
        text = summary(result, errors)
        self.console.say(f"{text}\n\n", solution=as_data(result) | {"errors": errors})
        options = [(name, _typed(v)) for name, v in self.problem._pipeline.defaults.items()]
        how = facts(
            [*options, *_sizes(result), *((f"{n} error", f"{e:.3g}") for n, e in errors.items())]
        )
        first, *others = result._ranges(briefly=True)
        when = "" if result.times is None else f" at t = {result.times[-1]:g}"
        answer = SummaryCard(f"Solution{when}", first, "; ".join(others))
        body = _pictures(_at_round_times(result)) + how + _accuracy(result)
        return body, [answer, _error_card(result, errors)]

    def modes(self, modes: Modes) -> tuple[str, list[SummaryCard]]:
        self.console.say(f"{modes}\n\n", solution=modes_as_data(modes))
        values = [f"{value:.6g}" for value in modes.eigenvalues[:_MODES_DRAWN]]
        first, *others = (
            _pictures(modes[k]._states, f"Mode {k}, of the eigenvalue {value}")
            for k, value in enumerate(values)
        )
        further = folded("Further modes", "".join(others)) if others else ""
        later = ", ".join(values[1:]) + ", …" * (len(modes) > len(values))
        answer = SummaryCard("First eigenvalue", values[0], later and f"Then {later}")
        body = first + modes._repr_html_() + further + _accuracy(modes[0], " of mode 0")
        return body, [answer, _error_card(modes[0], {})]

    def verification(self) -> tuple[str, list[SummaryCard]]:
        report = self.problem.verify()
        self.console.say(f"{report}\n\n", verification=json.loads(report.json()))
        if not report.passed:
            self.status = max(self.status, NOT_SUCCESSFUL)
        tone, first = (
            _TONES.get(report.verdict, "doubtful"),
            re.split(r"(?<=\.) (?=[A-Z])", report.reason)[0],
        )
        detail = (
            "On a manufactured solution, the errors fall as they should."
            if report.passed
            else first
        )
        return report._html_body(), [
            SummaryCard("Verification", report.verdict.capitalize(), detail, tone)
        ]

    def derivation(self) -> tuple[str, list[SummaryCard]]:
        self.problem_as_derived, *steps = self.problem.derive()._document.sections()
        return "\n".join(folded(step.title or "", to_html_body(step)) for step in steps), []

    def stages(self) -> Section:
        graph = self.problem.graph
        self.console.record(runs=graph.runs)
        picture = figure(graph_svg(graph.runs, graph._edges()), "Dashed ones were not needed.")
        return Section("Pipeline", folded("The stages, and how often each was computed", picture))


def _pictures(states: DiscreteSolution, caption: str = "") -> str:
    try:
        return figure(solution_html(states, None), caption)
    except ProblemError as error:
        return notice(str(error), "plain")


def _at_round_times(solution: Solution) -> DiscreteSolution:
    """Adaptive steps end anywhere, so for the pictures they are taken again to land on some."""
    estimator, times = solution._require_estimator(), solution.times
    options = estimator.options
    if (
        times is None
        or solution.mesh is None
        or options.times
        or options.fixed_theta is not None
        or options.stop
    ):
        return solution._states
    wanted = {t for most in (4, 6, 26) for t in round_times(times[0], times[-1], most)}
    with suppress(SymfemError), collecting_warnings(silent=True):
        again = replace(
            options,
            cells=None,
            refine=0,
            times=tuple(sorted(wanted, reverse=bool(times[-1] < times[0]))),
        )
        return estimator.job.solve(solution.mesh, again)
    return solution._states


def _sizes(solution: Solution) -> Iterator[tuple[str, str]]:
    yield "degrees of freedom", f"{solution._states.space.size:,}"
    if solution.times is not None:
        yield "steps taken", f"{solution.stats['steps']:,}"


def _error_card(solution: Solution, errors: dict[str, float]) -> SummaryCard:
    if (error := solution._require_estimator().relative_error) is None:
        return SummaryCard(
            "Error", "Not estimated", "The check was turned off, or did not end.", "doubtful"
        )
    what = solution._accuracy().removeprefix(". ").partition(":")[0]
    measured = (
        f" The L2 distance from the exact solution is {errors['L2']:.2g}." if "L2" in errors else ""
    )
    tone: Tone = "good" if error <= 0.01 else "doubtful" if error <= 0.1 else "bad"
    return SummaryCard("Error", percent(error), f"{what}.{measured}", tone)


def _accuracy(solution: Solution, whose: str = "") -> str:
    """Pictures of the error, if that was estimated, and of the mesh."""
    pictures, mesh = "", solution.mesh
    if solution._require_estimator().relative_error is not None:
        how = ", as the root mean square in each cell" * (mesh is not None)
        with suppress(SymfemError):  # the answer stands without it
            image = error_html(solution._states, solution._errors_by_cell)
            pictures = figure(image, f"The estimated error{whose}{how}")
    topics = ["where the error lies"] * bool(pictures) + ["the mesh"] * (mesh is not None)
    pictures += "" if mesh is None else figure(mesh._repr_html_(), "")
    return folded(", and ".join(topics).capitalize(), pictures) if pictures else ""


def _typed(value: object) -> str:
    """An option as its flag would take it."""
    if isinstance(value, dict):
        return ", ".join(f"{name} = {item}" for name, item in value.items())
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)
