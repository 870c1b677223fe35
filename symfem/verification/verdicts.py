"""From the trends of studies and the outcomes of checks to one verdict with its reason."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import sympy

from ..base.errors import listing
from .series import SLACK, ErrorSeries

Verdict = Literal["pass", "exact", "fail", "inconclusive"]
_WORST_FIRST: tuple[Verdict, ...] = ("fail", "inconclusive", "pass", "exact")


class Finding(NamedTuple):
    verdict: Verdict
    reason: str
    advice: str = ""  # where to look, for want of a suspect

    @property
    def told(self) -> str:
        return f"{self.reason} {self.advice}".strip()

    @property
    def is_good(self) -> bool:
        return self.verdict in ("pass", "exact")


class Suspect(NamedTuple):
    """A term as typed, or a place; and how many times too large it seems."""

    part: str
    factor: float | None


class Diagnosis(NamedTuple):
    suspects: tuple[Suspect, ...] = ()
    text: str = ""


@dataclass(frozen=True)
class StudyResult:
    """The result of a convergence study with one manufactured solution."""

    finding: Finding
    series: tuple[ErrorSeries, ...] = ()
    solution: tuple[tuple[str, sympy.Expr], ...] = ()  # by unknown


@dataclass(frozen=True)
class CheckResult:
    """A check that passes adds nothing to the verdict; one that does not, decides it."""

    trials: tuple[StudyResult, ...]
    checks: tuple[Finding, ...] = ()
    remarks: tuple[str, ...] = ()
    title: str | None = None
    diagnosis: Diagnosis = Diagnosis()  # noqa: RUF009

    @property
    def verdict(self) -> Verdict:
        found = {study.finding.verdict for study in self.trials}
        found |= {check.verdict for check in self.checks} - {"pass", "exact"}
        return min(found, key=_WORST_FIRST.index)

    @property
    def reason(self) -> str:
        own = [study.finding for study in self.trials]
        if self.verdict not in ("pass", "exact"):
            own = [finding for finding in (*own, *self.checks) if finding.verdict == self.verdict]
        reasons = [finding.reason if self.diagnosis.suspects else finding.told for finding in own]
        return " ".join(filter(None, dict.fromkeys([*reasons, self.diagnosis.text, *self.remarks])))


def last_rates(series: ErrorSeries) -> list[str]:
    return [f"{round(rate, 2) + 0:.2f}" for rate in series.rates[np.isfinite(series.rates)][-3:]]


def _ends_in_noise(series: ErrorSeries) -> bool:
    """Just above rounding a rate may be anything, and is not what the series passed on."""
    is_low = float(last_rates(series)[-1]) < (series.expected or 0) - SLACK
    return bool(series.is_rounding[-1] and is_low)


def _passing_rate(series: ErrorSeries) -> str:
    """Rates that waver pass by their mean, so that is the one to show."""
    rates = series.rates[np.isfinite(series.rates)][-3:]
    if rates[-1] > (series.expected or 0) - SLACK:
        return last_rates(series)[-1]
    return f"{rates.mean():.2f} on average"


def passing(all_series: Sequence[ErrorSeries]) -> Finding:
    variable = all_series[0].variable
    if all(series.is_rounding.all() for series in all_series):
        return Finding("exact", f"In {variable} the errors are at rounding level.")
    several = len({series.unknown for series in all_series}) > 1
    parts = [
        f"{_passing_rate(s)} {f'for {s.unknown} ' * several}in {s.norm} (expected {s.expected:g})"
        for s in all_series
        if last_rates(s) and not _ends_in_noise(s)
    ]
    if not parts:
        return Finding("pass", f"In {variable} the errors fall to rounding level.")
    shown = listing(parts if len(parts) < 7 else [*parts[:4], "so on"])
    return Finding("pass", f"In {variable} the rate is {shown}.")


def falling_short(series: ErrorSeries) -> str:
    rates, finest = last_rates(series), f"{series.errors[-1]:.2g}"
    name = f"The {series.norm} error of {series.unknown} in {series.variable}"
    if not rates:
        return f"{name} is {finest}, and there are too few runs for a rate."
    plural = "s" * (len(rates) > 1)
    shown = f"rate{plural} {', '.join(rates)}, where {series.expected:g} is expected"
    if float(rates[-1]) < -0.3:
        return f"{name} grows, to {finest}: {shown}."
    if float(rates[-1]) < 0.4:
        return f"{name} stalls at {finest}: {shown}."
    return f"{name} falls too slowly: {shown}."


def likely_faults(series: ErrorSeries, is_in_time: bool) -> str:
    """Where to look first, by the way in which the rate falls short."""
    rates = series.rates[np.isfinite(series.rates)]
    if rates[-1] < -0.3 and series.errors[-1] > series.errors[0]:
        return "The scheme is unstable or the problem is ill posed: check the signs of its terms."
    if series.variable == "time" and rates[-1] >= 0.4:
        return (
            "Look for a source, a boundary value or a coefficient taken at the wrong time level, "
            "or a first step of lower order. If the scheme is of lower order by design, say so, as "
            "with order=(2, 1) for space and time."
        )
    if rates[-1] < 0.6 or (len(rates) > 1 and rates[-1] < rates[-2] - 0.25):
        start = ", in the initial values" * (is_in_time or series.variable == "time")
        return (
            "The solver converges to the solution of another problem. Look for a wrong sign or "
            f"factor or a missing term, in the equation{start} and in each boundary condition."
        )
    return (
        "Some part is of lower order than the rest. Look at how boundary conditions are imposed, "
        "at the quadrature, and at where coefficients are evaluated."
    )
