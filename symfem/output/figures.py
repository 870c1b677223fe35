"""What all pictures share: a grid of axes, titles, ranges, and a figure as part of a page."""

from __future__ import annotations

import base64
import html
import io
import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INK = "0.15"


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


def inline_image(figure: Figure, description: str = "A plot") -> str:
    """An HTML `img` element that holds the figure as its own data."""
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=90)
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{html.escape(description)}" style="max-width: 100%" src="{source}"/>'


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


def value_range(values: np.ndarray) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    margin = (0.1 * abs(high) or 1.0) if is_constant(low, high) else 0.0
    return low - margin, high + margin


def spread_out(times: np.ndarray, most: int) -> list[int]:
    """The indices of at most so many ascending times, as evenly spaced as they allow."""
    if len(times) <= most:
        return list(range(len(times)))
    wanted = np.interp(np.linspace(times[0], times[-1], most), times, np.arange(len(times)))
    return np.unique(wanted.round().astype(int)).tolist()
