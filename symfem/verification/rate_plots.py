"""Errors against sizes on logarithmic axes, with the expected slopes as guides."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, NullLocator

from ..base.drawing import inline_image
from ..base.errors import ProblemError
from ..output.figures import heading
from .series import ErrorSeries

_LABELS = {"space": "cell size h", "time": "time step dt"}
_MOST_IN_LEGEND = 12


def plot_rates(all_series: Sequence[ErrorSeries], title: str | None, ax: Axes | None) -> Axes:
    """Without `ax`, space and time get a panel each, and the first is returned."""
    if ax is not None and not isinstance(ax, Axes):
        raise ProblemError(f"ax is one pair of Matplotlib axes, not {ax!r}.")
    if not all_series:
        raise ProblemError("No run gave an error, so there is nothing to plot.")
    if ax is None:
        from matplotlib import pyplot

        return rate_figure(all_series, title, pyplot.figure()).axes[0]
    _draw(ax, all_series)
    ax.set_title(heading(title), parse_math=False)
    return ax


def rate_figure(
    all_series: Sequence[ErrorSeries], title: str | None, figure: Figure | None = None
) -> Figure:
    figure = figure or Figure()
    variables = list(dict.fromkeys(series.variable for series in all_series))
    figure.set_size_inches(1.2 + 4.2 * len(variables), 4)
    figure.set_layout_engine("constrained")
    for k, variable in enumerate(variables, 1):
        ax = figure.add_subplot(1, len(variables), k)
        _draw(ax, [series for series in all_series if series.variable == variable])
    if title:
        figure.suptitle(heading(title), parse_math=False)
    return figure


def rates_html(all_series: Sequence[ErrorSeries]) -> str:
    if not all_series:
        return ""
    return inline_image(rate_figure(all_series, None), "Errors against sizes, on logarithmic axes")


def _draw(ax: Axes, all_series: Sequence[ErrorSeries]) -> None:
    variables = list(dict.fromkeys(series.variable for series in all_series))
    guided: set[float] = set()
    for series, marker in zip(all_series, cycle("os^Dv")):
        sizes, errors = np.array(series.sizes), np.array(series.errors)
        where = f" in {series.variable}" * (len(variables) > 1)
        # An error of exactly 0 has no place on this axis; it is drawn far below rounding level.
        shown = np.where(errors > 0, errors, np.maximum(series.floors, 1e-280) * 1e-6)
        label = f"{series.unknown}, {series.norm}{where}"
        (line,) = ax.loglog(sizes, shown, marker=marker, label=label)
        if series.expected and not series.is_rounding.all():
            last = np.flatnonzero(~series.is_rounding)[-1]
            ends = np.array([sizes.max(), sizes[last]])
            guide = 0.5 * errors[last] * (ends / sizes[last]) ** series.expected
            ax.loglog(ends, guide, "--", color=line.get_color(), linewidth=1, alpha=0.6)
            if series.expected not in guided:
                middle = np.sqrt(ends.prod()), np.sqrt(guide[0]) * np.sqrt(guide[1])
                slope = f"{series.expected:g}"
                ax.annotate(slope, middle, (4, -11), textcoords="offset points", color="0.35")
            guided.add(series.expected)
    _set_ticks(ax, all_series)
    ax.set(xlabel=" or ".join(_LABELS[variable] for variable in variables), ylabel="error")
    ax.grid(alpha=0.25)
    ax.plot([], [], "--", color="0.5", linewidth=1, label="expected slope" if guided else None)
    handles, labels = ax.get_legend_handles_labels()
    ax.legend(handles[-_MOST_IN_LEGEND:], labels[-_MOST_IN_LEGEND:], fontsize="small")


def _set_ticks(ax: Axes, all_series: Sequence[ErrorSeries]) -> None:
    """At the sizes themselves, since a study seldom spans more than a decade or two."""
    sizes = sorted({size for series in all_series for size in series.sizes})
    if len({series.sizes for series in all_series}) == 1:
        shown = sizes[:: 1 + len(sizes) // 7]
        ax.set_xticks(shown, [f"{size:.3g}" for size in shown])
        ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_minor_formatter(NullFormatter())
