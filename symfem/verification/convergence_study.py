"""Refine until the observed order of convergence settles or the budget ends."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple

from ..base.errors import Diagnostic
from .plan import ManufacturedProblem
from .refinement_sequence import LevelType, RefinementSequence
from .series import ErrorSeries, Key
from .verdicts import Finding, StudyResult, falling_short, likely_faults, passing

# Solver tolerances and ill conditioning can stop an error this far above plain rounding.
_NOISE_MARGIN = 100


class Row(NamedTuple):
    """The errors of one run, and the rounding level (floor) of each."""

    size: float
    label: str  # the number of cells or steps
    errors: Mapping[Key, float]
    floors: Mapping[Key, float]
    warnings: tuple[Diagnostic, ...] = ()


class FailedRun(NamedTuple):
    """A run without a solution. Unless `is_final`, finer levels are still tried."""

    finding: Finding
    is_final: bool = False


@dataclass
class ConvergenceStudy(Generic[LevelType]):
    """`diagnose` names a cause of low rates on these levels that is not the solver.

    With `waits_for_finest`, a low rate fails only on the finest level, or under damping in time
    once it is steady: undamped modes can hold a rate low and steady until the steps resolve them.
    """

    variable: str
    problem: ManufacturedProblem
    sequence: RefinementSequence[LevelType]
    expected: Mapping[Key, float]
    run: Callable[[Sequence[LevelType]], Iterable[Row | FailedRun]]
    diagnose: Callable[[Sequence[LevelType]], str | None] = lambda levels: None
    waits_for_finest: bool = True
    rows: list[tuple[LevelType, Row]] = field(default_factory=list)

    def result(self) -> StudyResult:
        levels, n_required = self.sequence.levels, self.sequence.n_required
        failure = None
        for level, result in self._results():
            if isinstance(result, FailedRun):
                failure = result
                if result.is_final:
                    break
                continue
            # Runs before a breakdown say nothing about those after it.
            self.rows, failure = [*([] if failure else self.rows), (level, result)], None
            is_due = len(self.rows) >= n_required and level != levels[-1]
            if is_due and (finding := self._finding(is_last=False)):
                return StudyResult(finding, self.series(), self.problem.formulas)
        if failure and (len(self.rows) < 3 or not failure.is_final):
            return StudyResult(failure.finding, self.series(), self.problem.formulas)
        return self.conclusion()

    def conclusion(self) -> StudyResult:
        """From the runs so far, with no finer one to come."""
        finding = self._finding(is_last=True)
        assert finding is not None
        return StudyResult(finding, self.series(), self.problem.formulas)

    def _results(self) -> Iterator[tuple[LevelType, Row | FailedRun]]:
        levels, n_required = self.sequence.levels, self.sequence.n_required
        for batch in (levels[:n_required], *([level] for level in levels[n_required:])):
            yield from zip(batch, self.run(batch), strict=False)

    def series(self) -> tuple[ErrorSeries, ...]:
        rows = [row for _, row in self.rows]
        keys = (key for key in self.expected if rows and all(key in row.errors for row in rows))
        return tuple(_denoised(series_of(self.variable, k, rows, self.expected[k])) for k in keys)

    def _finding(self, is_last: bool) -> Finding | None:
        all_series = self.series()
        trends = [(series.trend(is_last), series) for series in all_series]
        low, unsettled = ([s for t, s in trends if t == kind] for kind in ("low", "unsettled"))
        if not low and not unsettled:
            return passing(all_series)
        is_damped = self.variable == "time" and self.problem.is_damped
        is_plain = not self.waits_for_finest or (is_damped and any(s.is_steady for s in low))
        if not is_last and not (low and is_plain):
            return None
        worst = (low or unsettled)[0]
        warned = " ".join(warning.message for warning in self.rows[-1][1].warnings)
        cause = warned or self.diagnose([level for level, _ in self.rows])
        if low and not cause:
            return Finding(
                "fail", falling_short(worst), likely_faults(worst, self.problem.has_start)
            )
        finer = "cells" if self.variable == "space" else "steps"
        advice = cause or f"The rates have not settled. Give a list of more {finer} to go further."
        return Finding("inconclusive", f"{falling_short(worst)} {advice}") if is_last else None


def series_of(variable: str, key: Key, rows: Sequence[Row], expected: float | None) -> ErrorSeries:
    columns = ((row.size, row.errors[key], row.floors[key], row.label) for row in rows)
    sizes, errors, floors, counts = zip(*columns, strict=True)
    return ErrorSeries(variable, *key, sizes, errors, floors, expected, counts)


def _denoised(series: ErrorSeries) -> ErrorSeries:
    """An error that stops falling just above rounding has met the solver's tolerance."""
    raised = replace(series, floors=tuple(_NOISE_MARGIN * floor for floor in series.floors))
    has_stalled = series.trend() not in ("good", "rounding") and raised.is_rounding[-1]
    return raised if has_stalled else series
