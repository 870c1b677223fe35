"""Panels that show values by colour: in the plane, on a solid, and as a raised surface."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.tri import Triangulation
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from ..base.drawing import INK, is_drawn_to_scale
from ..mesh.mesh import Mesh
from ..mesh.picture import Creases
from .figures import value_range
from .sampling import Lattice, nearest_to_grid
from .series import PlotSeries

if TYPE_CHECKING:
    from matplotlib.artist import Artist

_ARROW_STYLE = {"units": "inches", "width": 0.013, "pivot": "middle", "minlength": 0.5}
_LIGHT = (0.25, -0.5, 0.83)


def _colour_scale(values: np.ndarray) -> ScalarMappable:
    """Values of both signs in like measure are red and blue, with white at zero."""
    low, high = value_range(values)
    if min(-low, high) > 0.3 * max(-low, high):
        return ScalarMappable(Normalize(-max(-low, high), max(-low, high)), "RdBu_r")
    return ScalarMappable(Normalize(low, high), "viridis")


@dataclass(frozen=True, eq=False)
class Coloured:
    """`series` holds real scalars on the lattice; `shifts` move its points, frame by frame."""

    letters: tuple[str, ...]
    lattice: Lattice
    series: PlotSeries
    shifts: np.ndarray | None

    @cached_property
    def scale(self) -> ScalarMappable:
        return _colour_scale(self.series.values)

    @cached_property
    def bounds(self) -> np.ndarray:
        """Shape (dim, 2), around all frames."""
        points = self.lattice.drawn_at
        if self.shifts is not None:
            points = np.vstack([points, points + self.shifts.min(0), points + self.shifts.max(0)])
        return np.array([(axis.min(), axis.max()) for axis in points.T])

    @property
    def spans(self) -> np.ndarray:
        return np.ptp(self.bounds, axis=1)

    @property
    def is_to_scale(self) -> bool:
        return is_drawn_to_scale(self.spans)

    def positions(self, frame: int) -> np.ndarray:
        return self.lattice.drawn_at + (0 if self.shifts is None else self.shifts[frame])

    def gaps(self, frame: int) -> np.ndarray:
        """For each triangle, whether a corner of it has no value."""
        return np.isnan(self.series.values[frame])[self.lattice.pieces].any(axis=1)

    def add_colour_bar(self, ax: Any) -> None:
        shrink, pad = (0.65, 0.1) if ax.name == "3d" else (0.9, 0.03)
        bar = ax.figure.colorbar(self.scale, ax=ax, shrink=shrink, pad=pad)
        bar.set_label(self.series.label, parse_math=False)
        bar.outline.set_linewidth(0.5)

    def add_triangles(self, ax: Any, points: np.ndarray, spans: np.ndarray, frame: int) -> Artist:
        """In 3D, lit just enough to show the shape, so that the colours still match their bar."""
        lattice, unmerged = self.lattice, points.copy()
        pieces = lattice.pieces[~self.gaps(frame)]
        unmerged[:, : len(self.letters)] += lattice.points - lattice.drawn_at
        corners = unmerged[pieces] / spans
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        facing = abs(normals @ _LIGHT) / np.maximum(np.linalg.norm(normals, axis=1), 1e-300)
        colours = self.scale.to_rgba(self.series.values[frame][pieces].mean(axis=1))
        shades = colours[:, :3] * (0.8 + 0.2 * facing[:, None])
        style = {"linewidths": 0.4, "antialiased": False, "rasterized": True}
        triangles = Poly3DCollection(points[pieces], facecolors=shades, edgecolors=shades, **style)
        ax.add_collection(triangles, autolim=False)
        return triangles


@dataclass(frozen=True, eq=False)
class PlanePanel(Coloured):
    outline: np.ndarray  # lines (n, n_points, 2)
    arrows: np.ndarray | None  # (n_frames, n_points, 2), the longest of length 1

    is_3d = False

    @property
    def size(self) -> tuple[float, float]:
        width, height = 4.6 * self.spans / self.spans.max() if self.is_to_scale else (4.6, 3.4)
        zoom = 1.3 if width > 2 * height else 0.85 if width < 1.2 * height else 1
        return max(zoom * width + 1.9, 4), max(zoom * height + 0.9, 2)

    @property
    def _arrows_across(self) -> int:
        """Along the longer side: more on a slender domain, to leave a few for the shorter."""
        if not self.is_to_scale:
            return 20
        return int(np.clip(6 * self.spans.max() / self.spans.min(), 20, 40))

    @cached_property
    def _arrow_places(self) -> np.ndarray:
        points = self.lattice.drawn_at / (1 if self.is_to_scale else self.spans)
        return nearest_to_grid(points, self._arrows_across)

    def prepare(self, ax: Any) -> None:
        ax.update_datalim(self.bounds.T)
        ax.margins(0.01 if self.shifts is None else 0.04)
        ax.set(xlabel=self.letters[0], ylabel=self.letters[1])
        ax.set_aspect("equal" if self.is_to_scale else "auto")
        ax.spines[:].set_visible(False)
        self.add_colour_bar(ax)

    def paint(self, ax: Any, frame: int) -> list[Artist]:
        points = self.positions(frame)
        triangles = Triangulation(points[:, 0], points[:, 1], self.lattice.pieces, self.gaps(frame))
        style = {"cmap": self.scale.cmap, "norm": self.scale.norm, "rasterized": True}
        colours = ax.tripcolor(triangles, self.series.values[frame], shading="gouraud", **style)
        dashes = "solid" if self.shifts is None else "dotted"
        outline = LineCollection(list(self.outline), colors=INK, linewidths=0.9, linestyles=dashes)
        ax.add_collection(outline)
        if self.arrows is None:
            return [colours, outline]
        places = self._arrow_places
        share = self.spans[0] / self.spans.max() if self.is_to_scale else 1
        lightness = np.asarray(self.scale.norm(self.series.values[frame, places]))
        scale = 0.7 * self._arrows_across * share
        style = {"scale": scale, "color": np.where(lightness > 0.65, INK, "white"), **_ARROW_STYLE}
        arrows = ax.quiver(
            *points[places].T, *self.arrows[frame, places].T, scale_units="width", **style
        )
        return [colours, outline, arrows]


@dataclass(frozen=True, eq=False)
class Solid(Coloured):
    creased: Mesh | None = field(default=None, kw_only=True)  # shading alone may hide a bore
    is_3d = True
    size = (6.4, 4.8)

    def prepare(self, ax: Any) -> None:
        _frame_in_3d(ax, self.letters, self.bounds)
        ax.set_box_aspect(self.spans if self.is_to_scale else None, zoom=0.92)
        if self.creased:
            ax.add_artist(Creases(self.creased, 0.9))
        self.add_colour_bar(ax)

    def paint(self, ax: Any, frame: int) -> list[Artist]:
        return [self.add_triangles(ax, self.positions(frame), self.spans, frame)]


@dataclass(frozen=True, eq=False)
class Relief(Coloured):
    """The values as heights over a plane, which may be that of x and t."""

    is_3d = True
    size = (6.4, 4.8)

    @cached_property
    def scale(self) -> ScalarMappable:
        """Heights show the sign, and a white sheet would be lost against the walls."""
        return ScalarMappable(Normalize(*value_range(self.series.values)), "viridis")

    def prepare(self, ax: Any) -> None:
        bounds = [*self.bounds, value_range(self.series.values)]
        _frame_in_3d(ax, (*self.letters, self.series.label), bounds)
        ax.set_box_aspect((4, 4, 2.8), zoom=0.95)
        ax.view_init(elev=27, azim=-125 if self.letters[1] == "t" else -60)
        self.add_colour_bar(ax)

    def paint(self, ax: Any, frame: int) -> list[Artist]:
        points = np.column_stack([self.lattice.drawn_at, self.series.values[frame]])
        spans = np.append(self.spans, np.ptp(value_range(self.series.values)))
        return [self.add_triangles(ax, points, spans, frame)]


def _frame_in_3d(ax: Any, labels: tuple[str, ...], bounds: Any) -> None:
    for letter, label, limits in zip("xyz", labels, bounds, strict=True):
        getattr(ax, f"set_{letter}label")(label, parse_math=False)
        getattr(ax, f"set_{letter}lim")(*limits)
        getattr(ax, f"{letter}axis").set_pane_color((0.97, 0.97, 0.98))
    ax.locator_params(nbins=5)
    ax.tick_params(labelsize="small", pad=1)
