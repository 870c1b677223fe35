"""Observed orders of convergence (rates), and their trend against the expected order."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

# "low" is a rate that has settled below the expected one. "unsettled" asks for a finer run.
Trend = Literal["rounding", "good", "low", "unsettled"]
Key = tuple[str, str]  # an unknown and a norm

SLACK = 0.15  # by which a rate may fall short


@dataclass(frozen=True)
class ErrorSeries:
    """An error at or below its floor is rounding, and gives no rate."""

    variable: str
    unknown: str
    norm: str
    sizes: tuple[float, ...]
    errors: tuple[float, ...]
    floors: tuple[float, ...]
    expected: float | None
    counts: tuple[str, ...]  # of cells or steps, as a table shows them

    @property
    def is_rounding(self) -> np.ndarray:
        return np.less_equal(self.errors, self.floors)

    @property
    def rates(self) -> np.ndarray:
        errors = np.where(self.is_rounding | ~np.isfinite(self.errors), np.nan, self.errors)
        return np.diff(np.log(errors)) / np.diff(np.log(self.sizes))

    @property
    def is_steady(self) -> bool:
        """Whether the last three rates agree on a positive order, expected or not."""
        rates = self.rates[-3:]
        return bool(len(self.rates) > 3 and np.ptp(rates) < 0.1 and rates.min() > 0.7)

    def trend(self, is_last: bool = False) -> Trend:
        """With `is_last` no finer run will follow, so rates that merely waver are let through."""
        assert self.expected is not None
        gaps = self.rates[np.isfinite(self.rates)] - self.expected
        if self.is_rounding.all():
            return "rounding"
        if self.is_rounding[-1] and (len(gaps) < 2 or gaps[-3:].max() > -SLACK):
            return "good"
        if not len(gaps):
            return "unsettled"
        if len(gaps) > 1 and gaps[-1] > -SLACK and gaps[-2] > -0.5 and not _drifts(gaps):
            return "good"
        arrives = gaps[-1] > -SLACK and gaps[-2:].min() > -1
        wavers = len(gaps) > 2 and gaps[-3:].mean() > -SLACK and gaps[-1] > -0.5
        if is_last and (arrives or (wavers and not (np.diff(gaps[-3:]) < 0).all())):
            return "good"
        return "low" if _is_low(gaps, self.expected, is_last) else "unsettled"


def _drifts(gaps: np.ndarray) -> bool:
    """Whether the rate moves away from the expected order, as under a small inconsistency."""
    before, last = gaps[-2:]
    moves_away = abs(last - before) > 0.03 and abs(last) > 1.5 * abs(before)
    return bool(before - last > 0.5 or moves_away)


def _is_low(gaps: np.ndarray, expected: float, is_last: bool) -> bool:
    if len(gaps) < 2:
        return bool(is_last and gaps[-1] < -0.8 * expected)
    is_rising = gaps[-1] > gaps[-2] + 0.1 and gaps[-1] > 0.3 - expected
    if is_last:
        return bool(gaps[-1] < -2 * SLACK and not is_rising)
    if len(gaps) > 2 and gaps[-3:].mean() > -SLACK:  # it only gives back an early lead
        return False
    return bool(gaps[-2:].max() < -2 * SLACK and gaps[-1] < -0.4 and not is_rising)
