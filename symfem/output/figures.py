"""Panels in a grid of axes, with their titles and ranges."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Panel(Protocol):
    """One picture with some frames, one for each time. A film paints them one after another."""

    @property
    def is_3d(self) -> bool: ...

    @property
    def size(self) -> tuple[float, float]:
        """The width and height that suit it, in inches."""

    def prepare(self, ax: Any) -> None:
        """Draw all that the frames have in common, with room for each of them."""

    def paint(self, ax: Any, frame: int) -> list[Artist]: ...


def lay_out(figure: Figure, panels: Sequence[Panel]) -> list[Axes]:
    """Fit an empty figure to the panels, and give each its axes."""
    count = len(panels)
    width, height = np.max([panel.size for panel in panels], axis=0)
    columns = 1 if width > 2.2 * height and count <= 4 else min(count, 2 if count <= 4 else 3)
    rows, shrink = math.ceil(count / columns), (1, 0.85, 0.75)[columns - 1]
    figure.set_size_inches(shrink * width * columns, shrink * height * rows)
    figure.set_layout_engine("constrained")
    return [
        figure.add_subplot(rows, columns, place, projection="3d" if panel.is_3d else None)
        for place, panel in enumerate(panels, 1)
    ]


def heading(*parts: str | None) -> str:
    """To be set with `parse_math=False`, so that a `$` in a user's title stays one."""
    return textwrap.fill(textwrap.shorten(", ".join(filter(None, parts)), 200), 60)


def time_texts(times: Sequence[float]) -> list[str]:
    """`t = 0.25`, with four digits or as many more as tell the times apart."""
    choices = ([f"t = {time:.{digits}g}" for time in times] for digits in range(4, 18))
    return next(texts for texts in choices if len(set(texts)) == len(set(times)))


def is_constant(low: float, high: float) -> bool:
    """Up to rounding, which an axis or a colour bar would magnify into a pattern."""
    return high - low <= 1e-10 * max(abs(low), abs(high))


def peak_of(values: np.ndarray) -> float:
    """The largest modulus, gaps aside."""
    return float(np.nanmax(abs(values), initial=0))


def value_range(values: np.ndarray) -> tuple[float, float]:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    margin = (0.1 * abs(high) or 1.0) if is_constant(low, high) else 0.0
    return low - margin, high + margin


def round_times(first: float, last: float, most: int) -> list[float]:
    """The ends, and between them the multiples of 1, 2, 2.5 or 5 times a power of ten."""
    low, high = sorted((first, last))
    power = 10.0 ** np.floor(np.log10((high - low) / most))
    for unit in (size * power for size in (1, 2, 2.5, 5, 10, 20)):
        inner = np.arange(np.floor(low / unit + 1.3), np.ceil(high / unit - 0.3)) * unit
        if len(inner) + 2 <= most:
            break
    return [first, *sorted((float(f"{t:.13g}") for t in inner), reverse=bool(first > last)), last]


def at_round_times(times: np.ndarray, most: int) -> list[int]:
    """The indices of round ones among the times if those were kept, and else of even ones."""
    for count in (most, most - 1, most + 1) if len(times) > most else ():
        gaps = abs(times[:, None] - round_times(times[0], times[-1], count))
        if gaps.min(axis=0).max() <= 1e-9 * np.ptp(times) and gaps.shape[1] > 2:
            return gaps.argmin(axis=0).tolist()
    return spread_out(times, most)


def spread_out(times: np.ndarray, most: int) -> list[int]:
    """The indices of at most so many of the times, as evenly spaced as they allow."""
    if len(times) <= most:
        return list(range(len(times)))
    since = abs(times - times[0])
    wanted = np.interp(np.linspace(0, since[-1], most), since, np.arange(len(times)))
    return np.unique(wanted.round().astype(int)).tolist()
