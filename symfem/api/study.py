"""A convergence study: errors under refinement in space or time, and the observed orders."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..verification.rate_tables import tables_of
from ..verification.series import ErrorSeries

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Study:
    """One unknown in one norm, in space or in time. It prints as a table."""

    def __init__(self, series: ErrorSeries, title: str | None = None) -> None:
        self._series, self._title = series, title

    @property
    def variable(self) -> str:
        """What is refined: "space" or "time"."""
        return self._series.variable

    @property
    def unknown(self) -> str:
        return self._series.unknown

    @property
    def norm(self) -> str:
        return self._series.norm

    @property
    def sizes(self) -> np.ndarray:
        """Of the cells or the steps, one for each error."""
        return np.array(self._series.sizes)

    @property
    def errors(self) -> np.ndarray:
        return np.array(self._series.errors)

    @property
    def rates(self) -> np.ndarray:
        """Between each run and the next; NaN where an error is at rounding level."""
        return self._series.rates

    @property
    def expected(self) -> float | None:
        """The rate that theory promises for a smooth solution."""
        expected = self._series.expected
        return int(expected) if expected is not None and expected.is_integer() else expected

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the errors on logarithmic axes, with the expected slope."""
        from ..verification.rate_plots import plot_rates

        return plot_rates([self._series], self._title, ax)

    def __repr__(self) -> str:
        return tables_of([self._series])[0].text()

    def _repr_html_(self) -> str:
        from ..verification.rate_plots import rates_html

        return tables_of([self._series])[0].html() + rates_html([self._series])
