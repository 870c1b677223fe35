"""Tables of errors and rates, as text, HTML and LaTeX."""

from __future__ import annotations

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from ..output.latex_text import escape_latex
from .series import ErrorSeries


@dataclass(frozen=True)
class RateTable:
    caption: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]

    def text(self) -> str:
        lines = (self.header, *self.rows)
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        rows = ("  ".join(map(str.rjust, line, widths)).rstrip() for line in lines)
        return "\n".join([self.caption, *(f"  {row}" for row in rows)])

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            parts = (f'<{tag} style="text-align: right">{html.escape(c)}</{tag}>' for c in cells)
            return f"<tr>{''.join(parts)}</tr>"

        body = "".join(row(cells, "td") for cells in self.rows)
        return (
            f"<p><strong>{html.escape(self.caption)}</strong></p>"
            f"<table><thead>{row(self.header, 'th')}</thead><tbody>{body}</tbody></table>"
        )

    def latex(self) -> str:
        lines = (self.header, *self.rows)
        header, *rows = (" & ".join(map(escape_latex, cells)) + r" \\" for cells in lines)
        caption = rf"\begin{{center}}{escape_latex(self.caption)}\\*[0.5ex]"
        opening = rf"\begin{{tabular}}{{{'r' * len(self.header)}}}"
        body = r"\hline", header, r"\hline", *rows, r"\hline"
        return "\n".join([caption, opening, *body, r"\end{tabular}\end{center}"])


def tables_of(all_series: Sequence[ErrorSeries]) -> list[RateTable]:
    """One for each unknown in space or in time, with its norms side by side."""
    groups = groupby(all_series, key=lambda series: (series.variable, series.unknown))
    return [_table(list(group)) for _, group in groups]


def _table(group: list[ErrorSeries]) -> RateTable:
    first = group[0]
    header = ["cells", "h"] if first.variable == "space" else ["steps", "dt"]
    columns = [[*first.counts, "expected"], [*(f"{size:.4g}" for size in first.sizes), ""]]
    for series in group:
        header += [f"{series.norm} error", "rate"]
        rates = ("-" if math.isnan(rate) else f"{round(rate, 2) + 0:.2f}" for rate in series.rates)
        expected = "-" if series.expected is None else f"{series.expected:g}"
        columns += [[*(f"{error:.3e}" for error in series.errors), ""], ["", *rates, expected]]
    rounding = " (-: at rounding level)" * any(series.is_rounding.any() for series in group)
    caption = f"{first.unknown} in {first.variable}{rounding}"
    return RateTable(caption, tuple(header), tuple(zip(*columns, strict=True)))
