"""Line plots over an interval or over time, with the true solution and a legend."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib import colormaps

from ..base.drawing import INK
from ..evaluation.discrete_solution import DiscreteSolution
from .figures import is_constant, peak_of, spread_out, time_texts, value_range
from .sampling import Lattice, along_line
from .series import PlotSeries, Quantity, over_time, sampled, with_truth

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_MOST_ENTRIES = 11
_MOST_ENTRIES_INSIDE = 4
TRUTH = "exact"

Facts = dict[str, str]
if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_SMOOTH_POINTS = 600
_MOST_MARKERS = 41
_LARGEST_VALUE = 1e280
_TRUTH_STYLE: dict[str, Any] = {"color": INK, "linestyle": (0, (4, 3)), "linewidth": 1, "zorder": 3}


@dataclass
class _Record:
    facts: Facts
    label: str  # the last that we set: any other is the user's, and stays


_records: WeakKeyDictionary[Line2D, _Record] = WeakKeyDictionary()


def number_text(value: complex) -> str:
    return f"{value.real:.6g}{value.imag:+.6g}i" if value.imag else f"{value.real:.6g}"


def identity_of(states: DiscreteSolution) -> str | None:
    """Which mode or basis function this is."""
    stats = states.trajectory.stats
    if "basis" in stats:
        return f"basis function {stats['basis']}"
    return f"eigenvalue {number_text(stats['eigenvalue'])}" if "eigenvalue" in stats else None


def facts_of(states: DiscreteSolution) -> Facts:
    """Legend texts that may distinguish this solution from another, most useful first."""
    space, steps = states.space, states.trajectory.stats["steps"]
    facts = {"identity": identity_of(states), "title": states.title}
    for symbol, value in states.numbers.items():
        facts[f"given {symbol.name}"] = f"{symbol.name} = {number_text(complex(value))}"
    if space.dim:
        facts["cells"] = f"{len(space.mesh.cells):,} cells"
        facts["degree"] = f"degree {max(space.degrees)}"
    facts["steps"] = f"{steps:,} steps" if steps else None
    return {key: text for key, text in facts.items() if text}


def remember(line: Line2D, facts: Facts) -> None:
    """`facts` starts with the "quantity" that the line shows."""
    _records[line] = _Record(facts, str(line.get_label()))


def write_legend(ax: Axes, is_moving: bool = False) -> None:
    """Curves that move could run under a legend anywhere, so theirs stands outside."""
    records = {line: _records[line] for line in ax.get_lines() if line in _records}
    labels = _telling_labels([record.facts for record in records.values()])
    for (line, record), label in zip(records.items(), labels, strict=True):
        if line.get_label() == record.label:
            record.label = label.replace("$", r"\$").lstrip("_")
            line.set_label(record.label)
    quantities = dict.fromkeys(record.facts["quantity"] for record in records.values())
    ax.set_ylabel(", ".join(quantities) if len(quantities) <= 4 else "value", parse_math=False)
    entries = list(zip(*ax.get_legend_handles_labels(), strict=True))
    if len(entries) > 1:
        computed = [entry for entry in entries if entry[1] != TRUTH]
        shown = [computed[k] for k in spread_out(np.arange(len(computed)), _MOST_ENTRIES)]
        shown += [entry for entry in entries if entry[1] == TRUTH]
        # Finding the best place inside looks at every point, at every redraw.
        is_light = sum(np.size(line.get_xdata()) for line in ax.get_lines()) < 50_000
        is_inside = is_light and not is_moving and len(shown) <= _MOST_ENTRIES_INSIDE
        place: dict[str, Any] = (
            {"loc": "best"} if is_inside else {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        )
        ax.legend(*zip(*shown, strict=True), frameon=is_inside, fontsize="small", **place)


def _telling_labels(curves: list[Facts]) -> list[str]:
    """The shortest labels that distinguish the curves."""
    labels: list[tuple[str, ...]] = [()] * len(curves)
    for key in dict.fromkeys(key for facts in curves for key in facts):
        longer = [(*label, facts.get(key, "")) for label, facts in zip(labels, curves, strict=True)]
        if len(set(longer)) > len(set(labels)):
            labels = longer
    texts = [
        ", ".join(filter(None, label)) or facts["quantity"]
        for label, facts in zip(labels, curves, strict=True)
    ]
    return [
        text if texts.count(text) == 1 else f"{text} (run {texts[: k + 1].count(text)})"
        for k, text in enumerate(texts)
    ]


@dataclass(frozen=True, eq=False)
class Curves:
    """A panel whose frames are the series at `times`."""

    axis: str
    x: np.ndarray
    true_x: np.ndarray
    nodes: list[int]  # where markers go
    series: list[PlotSeries]
    times: list[str]
    facts: Facts
    first_peak: float  # the largest modulus at the earliest time

    is_3d = False
    size = (6.4, 4.2)

    def prepare(self, ax: Axes) -> None:
        values = np.array([series.values for series in self.series])
        low, high = np.nanmin(values), np.nanmax(values)
        peak = max(-low, high)
        if _has_blown_up(self.first_peak, peak):
            _make_logarithmic(ax, max(self.first_peak, peak / _LARGEST_VALUE), peak)
        truths = [s.truth[~np.isnan(s.truth)] for s in self.series if s.truth is not None]
        heights = np.concatenate([[low, high], *truths])
        low, high = heights.min(), heights.max()
        low, high = value_range(heights) if is_constant(low, high) else (low, high)
        ax.update_datalim([(self.x[0], low), (self.x[-1], high)])
        ax.autoscale_view()
        ax.set_xlabel(self.axis)
        ax.grid(True, color="0.92")
        ax.set_axisbelow(True)
        ax.spines[["right", "top"]].set_visible(False)

    def paint(self, ax: Axes, frame: int, colour: Any = None) -> list[Artist]:
        drawn: list[Artist] = []
        for series in self.series:
            (line,) = ax.plot(self.x, series.values[frame], color=colour, linewidth=1.8)
            if self.nodes:
                line.set(marker="o", markevery=self.nodes, markersize=4.5)
            time = self.times[frame] if self.times else ""
            remember(line, {"quantity": series.label, "time": time, **self.facts})
            drawn.append(line)
            if series.truth is not None:
                drawn += _draw_truth(ax, self.true_x, series.truth[frame])
        return drawn

    def draw_all(self, ax: Axes) -> None:
        """Every frame at once. Times shade into one another unless colours must tell more apart."""
        count = len(self.series[0].values)
        is_shaded = count > 2 and len(self.series) == 1 and not ax.lines
        self.prepare(ax)
        for frame, share in enumerate(np.linspace(0.05, 0.85, count)):
            self.paint(ax, frame, colormaps["viridis"](share) if is_shaded else None)
        write_legend(ax)


def _has_blown_up(start: float, peak: float) -> bool:
    """Growth to a moderate peak counts only beyond what a start of rounding errors would give."""
    return start > 0 and peak / (1e10 if peak > 1e6 else 1e30) > start


def _make_logarithmic(ax: Any, start: float, peak: float) -> None:
    """Values up to `start` keep a linear part of the axis that is wide enough to show them."""
    power = math.ceil(math.log10(start))
    ax.set_yscale("symlog", linthresh=10.0**power, linscale=(math.log10(peak) - power) / 4)
    ax.set_ymargin(0.02)
    ax.yaxis.get_major_locator().set_params(numticks=7)


def _draw_truth(ax: Axes, x: np.ndarray, values: np.ndarray) -> list[Artist]:
    """The legend names the true solution once, however often it is drawn."""
    is_named = any(line.get_label() == TRUTH for line in ax.lines)
    for line in ax.lines:
        if line.get_label() in (TRUTH, f"_{TRUTH}") and _is_same_curve(line.get_data(), x, values):
            return []
    return list(ax.plot(x, values, label="_" * is_named + TRUTH, **_TRUTH_STYLE))


def _is_same_curve(other: Any, x: np.ndarray, values: np.ndarray) -> bool:
    """As far as the eye can tell; drawn twice, its dashes would fill each other's gaps."""
    gaps = abs(np.interp(x, other[0], other[1], left=np.inf, right=np.inf) - values)
    return bool(np.all(gaps <= 2e-3 * np.ptp(values)))


def curves_in_space(
    states: DiscreteSolution, quantities: list[Quantity], steps: list[int]
) -> Curves:
    mesh, times = states.space.mesh, [states.time_of(step) for step in steps]
    smooth = math.ceil(_SMOOTH_POINTS / len(mesh.cells))
    elements = [states.field(q.unknown).element for q in quantities if q.unknown]
    node_gaps = math.lcm(*(max(len(set(element.nodes)) - 1, 1) for element in elements))
    is_straight = {element.degree for element in elements} == {1}
    stride = 1 if is_straight else math.ceil(smooth / node_gaps)
    is_continuous = bool(elements) and all(element.is_continuous for element in elements)
    lattice, fine = along_line(mesh, stride * node_gaps), along_line(mesh, smooth)
    order, is_break = _path(lattice, is_continuous=is_continuous)
    series = []
    for quantity in quantities:
        values = sampled(states, quantity, lattice, steps)
        for part in with_truth(values, states, quantity, fine.points, fine.cells, times).scalars():
            part = part.below(_LARGEST_VALUE)
            series.append(replace(part, values=np.where(is_break, np.nan, part.values[:, order])))
    is_node = order % (stride * node_gaps + 1) % stride == 0
    is_coarse = is_continuous and len(mesh.cells) * node_gaps < _MOST_MARKERS
    axis, x, true_x = states.strong.frame.letters[0], lattice.points[order, 0], fine.points[:, 0]
    nodes = np.flatnonzero(is_node & is_coarse).tolist()
    texts = [] if states.times is None else time_texts(times)
    first_peak = max(peak_of(part.values[np.argmin(times)]) for part in series)
    return Curves(axis, x, true_x, nodes, series, texts, facts_of(states), first_peak)


def curves_by_cell(states: DiscreteSolution, series: list[PlotSeries], steps: list[int]) -> Curves:
    """Stairs over an interval, from values of shape (n_steps, n_cells)."""
    lattice = along_line(states.space.mesh, 1)
    order, is_break = _path(lattice, is_continuous=False)
    cells, x = lattice.cells[order], lattice.points[order, 0]
    stairs = [replace(s, values=np.where(is_break, np.nan, s.values[:, cells])) for s in series]
    texts = [] if states.times is None else time_texts(states.times[steps].tolist())
    return Curves(states.strong.frame.letters[0], x, x, [], stairs, texts, facts_of(states), 0)


def curves_of_steps(states: DiscreteSolution, series: list[PlotSeries], steps: list[int]) -> Curves:
    """Over time, from values of shape (n_steps, 1)."""
    assert states.times is not None
    times, nodes = states.times[steps], list(range(len(steps))) * (len(steps) <= _MOST_MARKERS)
    rows = [replace(part, values=part.values.T) for part in series]
    return Curves("t", times, times, nodes, rows, [], facts_of(states), 0)


def _path(lattice: Lattice, is_continuous: bool) -> tuple[np.ndarray, np.ndarray]:
    """The points that a line passes, and those where it breaks off at a gap in the mesh."""
    x, starts = lattice.points[:, 0], lattice.pieces[1:, 0]
    visits = np.ones(len(x), int)
    visits[starts] = np.where(x[starts] > x[starts - 1], 2, not is_continuous)
    order = np.arange(len(x)).repeat(visits)
    return order, np.append(order[:-1] == order[1:], False)


def curves_in_time(
    states: DiscreteSolution, quantities: list[Quantity], steps: list[int]
) -> Curves:
    """For ordinary differential equations: a single frame, with time along the axis."""
    assert states.times is not None
    times = states.times[steps]
    fine, nowhere = np.linspace(times[0], times[-1], _SMOOTH_POINTS), np.zeros((_SMOOTH_POINTS, 0))
    series: list[PlotSeries] = []
    for quantity in quantities:
        computed = over_time(states, quantity, steps)
        series += with_truth(computed, states, quantity, nowhere, None, [fine]).scalars()
    series = [part.below(_LARGEST_VALUE) for part in series]
    nodes = list(range(len(times))) if len(times) <= _MOST_MARKERS else []
    first_peak = max(peak_of(part.values[0, :1]) for part in series)
    return Curves("t", times, fine, nodes, series, [], facts_of(states), first_peak)


@dataclass(frozen=True, eq=False)
class GrowingCurves:
    """A panel whose frames show curves in time up to each of some steps."""

    whole: Curves
    steps: list[int]

    is_3d = False
    size = Curves.size

    def prepare(self, ax: Axes) -> None:
        self.whole.prepare(ax)

    def paint(self, ax: Axes, frame: int) -> list[Artist]:
        end, whole = self.steps[frame] + 1, self.whole
        series = [replace(part, values=part.values[:, :end]) for part in whole.series]
        return replace(whole, x=whole.x[:end], nodes=[end - 1], series=series).paint(ax, 0)
