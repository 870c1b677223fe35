"""The verdict of a verification, with its reason and its studies."""

from __future__ import annotations

import html
import json
import math
import textwrap
from collections.abc import Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from ..base.errors import ProblemError, printable
from ..base.files import PathLike, read_suffix, replacing, write_text
from ..language.operators import rank
from ..language.plain_text import plain_text
from ..output import maths as m
from ..output.document import Display, Document, Paragraph
from ..output.latex import PREAMBLE, to_latex
from ..output.latex_text import escape_latex
from ..output.notation import Notation
from ..output.renderers import html_page, to_html_body
from ..output.report import folded
from ..output.spelling import name
from ..verification.rate_tables import RateTable, tables_of
from ..verification.series import ErrorSeries
from ..verification.verdicts import CheckResult, StudyResult, Suspect
from .study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = 88
_LONGEST_FORMULA = 400


class Report:
    """It prints as tables of rates, followed by the verdict."""

    def __init__(self, result: CheckResult) -> None:
        self._result = result

    @property
    def verdict(self) -> str:
        """One of "pass", "exact" (errors at rounding level), "fail" and "inconclusive"."""
        return self._result.verdict

    @property
    def reason(self) -> str:
        return self._result.reason

    @property
    def passed(self) -> bool:
        return self.verdict in ("pass", "exact")

    @property
    def suspects(self) -> list[Suspect]:
        """After another solver has failed: the likeliest causes first."""
        return list(self._result.diagnosis.suspects)

    @property
    def studies(self) -> list[Study]:
        """Those in space, by unknown and norm, and then those in time."""
        return [Study(series, self._result.title) for series in self._series]

    @property
    def _series(self) -> list[ErrorSeries]:
        return [series for trial in self._result.trials for series in trial.series]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw every study on logarithmic axes, with the expected slopes."""
        from ..verification.rate_plots import plot_rates

        return plot_rates(self._series, self._result.title, ax)

    def _blocks(self) -> Iterator[str | RateTable | StudyResult]:
        """The paragraphs and tables before the verdict. A study stands for its solution."""
        shown = None
        for trial in self._result.trials:
            if trial.solution and trial.solution != shown:
                yield trial
            shown = trial.solution
            yield from tables_of(trial.series)
        checks = self._result.checks
        yield from (c.told for c in checks if c.verdict != self.verdict or self.passed)

    def __repr__(self) -> str:
        title = [self._result.title] if self._result.title else []
        blocks = (*title, *self._blocks(), f"Verdict: {self.verdict}. {self.reason}")
        return "\n\n".join(
            b.text() if isinstance(b, RateTable) else _filled(_sentence(b)) for b in blocks
        )

    def _html_body(self) -> str:
        from ..verification.rate_plots import rates_html

        verdict = f"<p><strong>Verdict: {self.verdict}.</strong> {html.escape(self.reason)}</p>"
        blocks = "\n".join(map(_in_html, self._blocks()))
        details = folded("The manufactured solutions, and the tables of errors", blocks)
        return "\n".join([verdict, rates_html(self._series), details * bool(blocks)])

    _repr_html_ = _html_body

    def latex(self) -> str:
        """A whole document, which needs no other file."""
        title = escape_latex(self._result.title or "Verification")
        blocks = map(_in_latex, self._blocks())
        verdict = rf"\textbf{{Verdict: {self.verdict}.}} {escape_latex(self.reason)}"
        heading = rf"\raggedright\section*{{{title}}}"
        parts = [PREAMBLE, heading, verdict, *blocks, "\\end{document}\n"]
        return "\n\n".join(parts)

    def json(self) -> str:
        """The verdict and the studies as JSON text, with null where there is no number."""
        labels, arrays = ("variable", "unknown", "norm", "expected"), ("sizes", "errors", "rates")
        studies = [
            {name: getattr(series, name) for name in labels}
            | {name: _numbers(getattr(series, name)) for name in arrays}
            | {"solution": _texts(trial)}
            for trial in self._result.trials
            for series in trial.series
        ]
        checks = [{"verdict": check.verdict, "reason": check.told} for check in self._result.checks]
        whole: dict[str, Any] = {
            "verdict": self.verdict,
            "passed": self.passed,
            "reason": self.reason,
        }
        whole["suspects"] = [suspect._asdict() for suspect in self.suspects]
        return json.dumps(whole | {"studies": studies, "checks": checks}, indent=2, allow_nan=False)

    def save(self, path: PathLike) -> None:
        """Write `.txt`, `.tex`, `.json` or `.html`, or the plot as `.png`, `.svg` or `.pdf`."""
        texts = {".txt": self.__repr__, ".tex": self.latex, ".json": self.json}
        texts[".html"] = lambda: html_page(self._result.title or "Verification", self._html_body())
        suffix = read_suffix(path, [*texts, ".png", ".svg", ".pdf"], "A report")
        if suffix in texts:
            return write_text(path, texts[suffix]().rstrip("\n") + "\n")
        if not self._series:
            raise ProblemError("No run gave an error, so there is nothing to plot.")
        from ..verification.rate_plots import rate_figure

        with replacing(path) as scratch:
            rate_figure(self._series, self._result.title).savefig(scratch, dpi=150)


def _texts(study: StudyResult) -> list[str]:
    return [f"{name} = {plain_text(formula, limit=None)}" for name, formula in study.solution]


def _sentence(block: str | StudyResult) -> str:
    if isinstance(block, str):
        return block
    shorten = partial(textwrap.shorten, width=_LONGEST_FORMULA, placeholder=" ...")
    return f"Manufactured solution: {'; '.join(map(shorten, _texts(block)))}"


def _typeset(study: StudyResult) -> Document:
    typeset = Notation(decimals=True)
    lines = (name(u, rank(f) > 0) + m.EQUALS + typeset(f) for u, f in study.solution)
    return Document(None, (Paragraph(("Manufactured solution:",)), Display(tuple(lines))))


def _in_html(block: str | RateTable | StudyResult) -> str:
    if isinstance(block, StudyResult):
        return to_html_body(_typeset(block))
    return block.html() if isinstance(block, RateTable) else f"<p>{html.escape(block)}</p>"


def _in_latex(block: str | RateTable | StudyResult) -> str:
    if isinstance(block, StudyResult):
        return to_latex(_typeset(block), fragment=True)
    return block.latex() if isinstance(block, RateTable) else escape_latex(block)


def _filled(text: str) -> str:
    return textwrap.fill(printable(text), _COLUMNS, break_on_hyphens=False, break_long_words=False)


def _numbers(values: Iterable[float]) -> list[Any]:
    return [float(value) if math.isfinite(value) else None for value in values]
