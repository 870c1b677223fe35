"""A convergence study: errors under refinement in space or time, and the observed orders."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..verification.rate_tables import RateTable, tables_of
from ..verification.richardson import Extrapolation, extrapolated
from ..verification.series import ErrorSeries

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike


class Study:
    """One unknown in one norm, in space or in time. It prints as a table."""

    _quantity: Extrapolation | None = None

    def __init__(
        self, series: ErrorSeries, title: str | None = None, quantity: Extrapolation | None = None
    ) -> None:
        self._series, self._title, self._quantity = series, title, quantity

    @property
    def values(self) -> np.ndarray | None:
        """One for each size. In a study of errors, this and the next two are None."""
        return np.array(self._quantity.values) if self._quantity else None

    @property
    def extrapolated(self) -> float | None:
        """To zero size, from the three finest runs; NaN if those do not converge."""
        return self._quantity.limit if self._quantity else None

    @property
    def gci(self) -> float | None:
        """The grid convergence index of the finest run: relative, with a safety factor of 1.25."""
        return self._quantity.gci if self._quantity else None

    def _table(self) -> RateTable:
        table = tables_of([self._series])[0]
        if not self._quantity:
            return table
        values = ("value", *(f"{value:.10g}" for value in self._quantity.values))
        rows = zip((table.header, *table.rows), values, strict=False)
        header, *body = ((*row[:2], value, *row[2:]) for row, value in rows)
        return RateTable(self._quantity.text(), header, tuple(body))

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
        return self._table().text()

    def _repr_html_(self) -> str:
        from ..verification.rate_plots import rates_html

        has_errors = np.isfinite(self.errors).any()
        return self._table().html() + (rates_html([self._series]) if has_errors else "")


def extrapolate(sizes: ArrayLike, values: ArrayLike) -> Study:
    """A study of one number, from its values on three or more sizes of cells or steps."""
    found = extrapolated(sizes, values)
    return Study(found.series, None, found)
