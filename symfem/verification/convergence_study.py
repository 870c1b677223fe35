"""Refining until the rates speak for themselves, or there is nothing finer left to try."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from ..base.errors import Diagnostic
from .series import ErrorSeries
from .verdicts import Finding, Trial, falling_short, likely_faults, passing

LevelType = TypeVar("LevelType")
Key = tuple[str, str]  # an unknown and a norm
# Solver tolerances and ill conditioning can stop an error this far above plain rounding.
_NOISE_MARGIN = 100


class Row(NamedTuple):
    """What one run gave. `doubts` are what it warned of."""

    size: float
    label: str  # the number of cells or steps
    errors: Mapping[Key, float]
    floors: Mapping[Key, float]
    doubts: tuple[Diagnostic, ...] = ()


class Breakdown(NamedTuple):
    """A run that gave nothing. Unless `is_final`, a finer one may well do."""

    finding: Finding
    is_final: bool = False


@dataclass(frozen=True)
class RefinementSequence(Generic[LevelType]):
    """The first `least` rungs are always run."""

    rungs: Sequence[LevelType]
    least: int


@dataclass
class ConvergenceStudy(Generic[LevelType]):
    """`excuse` names a cause other than the solver for which rates may be low on these rungs.

    With `is_patient`, a low rate is believed only on the finest rung, or with `is_damped` once it
    is steady: undamped ripples can hold a rate low and steady until the steps resolve them.
    """

    variable: str
    ladder: RefinementSequence[LevelType]
    expected: Mapping[Key, float]
    run: Callable[[Sequence[LevelType]], Iterable[Row | Breakdown]]
    excuse: Callable[[Sequence[LevelType], Row], str | None] = lambda rungs, row: None
    is_patient: bool = True
    is_in_time: bool = False
    is_damped: bool = False
    rows: list[tuple[LevelType, Row]] = field(default_factory=list)

    def trial(self) -> Trial:
        rungs, least = self.ladder.rungs, self.ladder.least
        breakdown = None
        for rung, result in self._results():
            if isinstance(result, Breakdown):
                breakdown = result
                if result.is_final:
                    break
                continue
            # Runs before a breakdown say nothing about those after it.
            self.rows, breakdown = [*([] if breakdown else self.rows), (rung, result)], None
            is_due = len(self.rows) >= least and rung != rungs[-1]
            if is_due and (finding := self._finding(is_last=False)):
                return Trial(finding, self.series())
        if breakdown and (len(self.rows) < 3 or not breakdown.is_final):
            return Trial(breakdown.finding, self.series())
        return self.conclusion()

    def conclusion(self) -> Trial:
        """From the runs so far, with no finer one to come."""
        finding = self._finding(is_last=True)
        assert finding is not None
        return Trial(finding, self.series())

    def _results(self) -> Iterator[tuple[LevelType, Row | Breakdown]]:
        rungs, least = self.ladder.rungs, self.ladder.least
        for batch in (rungs[:least], *([rung] for rung in rungs[least:])):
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
        is_plain = not self.is_patient or (self.is_damped and any(s.is_steady for s in low))
        if not is_last and not (low and is_plain):
            return None
        worst = (low or unsettled)[0]
        excuse = self.excuse([rung for rung, _ in self.rows], self.rows[-1][1])
        if low and not excuse:
            return Finding(
                "fail", f"{falling_short(worst)} {likely_faults(worst, self.is_in_time)}"
            )
        finer = "cells" if self.variable == "space" else "steps"
        advice = excuse or f"The rates have not settled. Give a list of more {finer} to go further."
        return Finding("inconclusive", f"{falling_short(worst)} {advice}") if is_last else None


def series_of(variable: str, key: Key, rows: Sequence[Row], expected: float | None) -> ErrorSeries:
    return ErrorSeries(
        variable,
        *key,
        sizes=tuple(row.size for row in rows),
        errors=tuple(row.errors[key] for row in rows),
        floors=tuple(row.floors[key] for row in rows),
        expected=expected,
        counts=tuple(row.label for row in rows),
    )


def _denoised(series: ErrorSeries) -> ErrorSeries:
    """An error that stops falling just above rounding has met the solver's tolerance."""
    raised = series.with_floors_raised(_NOISE_MARGIN)
    return (
        raised if series.trend() not in ("good", "rounding") and raised.is_rounding[-1] else series
    )
