"""Pictures of meshes."""

from __future__ import annotations

from html import escape
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from mpl_toolkits.mplot3d.proj3d import proj_transform

from ..base.drawing import INK, inline_image, is_drawn_to_scale
from ..base.errors import ProblemError
from .curving import projected_cells
from .geometry import facet_normals, outline_of, traced
from .outline import cross
from .rows import number_rows
from .topology import Facets
from .triangulation import Triangulation

PLAIN = (0.93, 0.94, 0.96)
MOST_NUMBERED_POINTS = 100
MOST_LEGEND_ENTRIES = 12
MOST_NOTEBOOK_CELLS = 50_000
CREASE = np.cos(np.radians(35))


class Creases(Line2D):
    """The sharp edges of a surface that can be seen from where the camera now stands."""

    def __init__(self, mesh: Triangulation, width: float = 2) -> None:
        super().__init__([], [], color=INK, linewidth=width, solid_capstyle="round", zorder=10)
        cell, surface = mesh._cell, mesh._topology.exterior
        local = cell.facets[surface.local][:, cell.facet_cell.entities(1)]
        sides = Facets(*(part.repeat(local.shape[1]) for part in surface))
        local = local.reshape(-1, 2)
        edges = mesh._topology.columns[local, sides.cells[:, None]]
        first, ranks = number_rows(edges)
        normals = facet_normals(mesh, sides, cell.vertices[local].mean(axis=1))
        sharp = (normals * normals[first[ranks]]).sum(axis=1) < CREASE
        self._points, self._faces, self._edges = mesh.points, _skin(mesh), edges[sharp]
        self._lines = traced(mesh, sides.cells[sharp], local[sharp])

    def draw(self, renderer: Any) -> None:
        screen = _on_screen(self.axes, self._points)
        seen = _in_sight(screen[self._edges].mean(axis=1), screen[self._faces])
        lines = _on_screen(self.axes, self._lines.reshape(-1, 3)).reshape(self._lines.shape)
        self.set_data(*_joined(lines[seen, :, :2]))
        super().draw(renderer)


def _skin(mesh: Triangulation) -> np.ndarray:
    """The vertices of triangles that cover the surface."""
    faces = mesh._topology.facet_vertices(mesh._topology.exterior)
    return faces if mesh._cell.is_simplex else faces[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def _on_screen(ax: Any, points: np.ndarray) -> np.ndarray:
    """Each point's place in the picture, and its depth."""
    return np.column_stack(proj_transform(*points.T, ax.get_proj()))


def _in_sight(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Whether no triangle hides each point, when both are given on the screen."""
    origins = triangles[:, 0]
    first, second = triangles[:, 1] - origins, triangles[:, 2] - origins
    areas, margin = cross(first, second), 1e-6 * np.ptp(triangles[..., 2])
    low, high = triangles[..., :2].min(axis=1).T.copy(), triangles[..., :2].max(axis=1).T.copy()
    seen = np.empty(len(points), bool)
    for index, point in enumerate(points):
        x, y = point[:2]
        near = np.flatnonzero((low[0] <= x) & (x <= high[0]) & (low[1] <= y) & (y <= high[1]))
        near = near[np.abs(areas[near]) > 1e-14]
        offsets = point - origins[near]
        s, t = np.array([cross(offsets, second[near]), cross(first[near], offsets)]) / areas[near]
        behind = offsets[:, 2] - s * first[near, 2] - t * second[near, 2] > margin
        seen[index] = not (behind & (np.minimum(s, t) >= -1e-9) & (s + t <= 1 + 1e-9)).any()
    return seen


def draw_mesh(mesh: Triangulation, ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = _new_axes(mesh, pyplot.figure())
    if not isinstance(ax, Axes) or (ax.name == "3d") != (mesh._dim == 3):
        kind = 'axes made with projection="3d"' if mesh._dim == 3 else "plain Matplotlib axes"
        raise ProblemError(f"A {mesh._dim}D mesh is drawn on {kind}, not on {ax!r}.")
    if mesh._curves and not mesh._curved:
        mesh = mesh._with_curved(projected_cells(mesh, 3))
    colours, legend = _tints(mesh)
    (_draw_line, _draw_plane, _draw_solid)[mesh._dim - 1](mesh, ax, colours)
    ax.set(**{f"{axis}label": axis for axis in "xyz"[: mesh._dim]})
    if len(mesh.points) < MOST_NUMBERED_POINTS // (3 if mesh._dim == 1 else 1):
        _number_points(mesh, ax)
    if legend:
        corner = (1.15 if mesh._dim == 3 else 1.01, 1)
        names = [name.replace("$", r"\$") for name in legend]
        blanks = ["."] * len(names)
        box = ax.legend(legend.values(), blanks, loc="upper left", bbox_to_anchor=corner)
        # Set afterwards, as Matplotlib leaves out a label that starts with an underscore.
        for text, name in zip(box.get_texts(), names, strict=True):
            text.set_text(name)
    return ax


def mesh_html(mesh: Triangulation) -> str:
    caption = f"<p>{escape(repr(mesh)[1:-1])}</p>"
    if len(mesh.cells) > MOST_NOTEBOOK_CELLS:
        return caption
    figure = Figure()
    draw_mesh(mesh, _new_axes(mesh, figure))
    return caption + inline_image(figure, "The mesh", dpi=80, bbox_inches="tight")


def _new_axes(mesh: Triangulation, figure: Figure) -> Axes:
    figure.set_layout_engine("constrained")
    if mesh._dim == 1:
        figure.set_figheight(1.8)
    return figure.add_subplot(projection="3d" if mesh._dim == 3 else None)


def _tints(mesh: Triangulation) -> tuple[np.ndarray, dict[str, Patch]]:
    """Each cell's colour. Where regions overlap, the smaller one shows."""
    palette = 1 - 0.5 * (1 - colormaps["tab10"](range(10))[:, :3])
    tints = dict(zip(mesh.regions, cycle(palette.tolist())))
    colours = np.tile(PLAIN, (len(mesh.cells), 1))
    for name, cells in sorted(mesh.regions.items(), key=lambda item: -len(item[1])):
        colours[cells] = tints[name]
    named = list(tints)[:MOST_LEGEND_ENTRIES]
    return colours, {name: Patch(facecolor=tints[name], edgecolor=INK) for name in named}


def _line_width(n_cells: int) -> float:
    return min(0.6, 30 / n_cells**0.5)


def _joined(lines: np.ndarray) -> np.ndarray:
    """Coordinates for one broken line, which draws far faster than a line for each edge."""
    gaps = np.full((len(lines), 1, lines.shape[2]), np.nan)
    return np.concatenate([lines, gaps], axis=1).reshape(-1, lines.shape[2]).T


def _draw_line(mesh: Triangulation, ax: Axes, colours: np.ndarray) -> None:
    x = mesh.points[:, 0]
    points = np.column_stack([x, np.zeros_like(x)])
    bands = points[mesh.cells[:, [0, 1, 1, 0]]] + [(0, -0.1), (0, -0.1), (0, 0.1), (0, 0.1)]
    ax.add_collection(PolyCollection(bands, facecolors=colours, antialiased=False))
    ends = mesh._topology.facet_vertices(mesh._topology.exterior).ravel()
    ax.plot(*_joined(points[mesh.cells]), color=INK, linewidth=0.8)
    ax.plot(*points.T, "o", color=INK, markersize=min(4, 300 / len(x)))
    ax.plot(*points[ends].T, "|", color=INK, markersize=16, markeredgewidth=2)
    ax.set(yticks=[], ylim=(-1, 1))
    ax.spines[["left", "right", "top"]].set_visible(False)


def _draw_plane(mesh: Triangulation, ax: Axes, colours: np.ndarray) -> None:
    cell, cells = mesh._cell, np.arange(len(mesh.cells))
    loops = traced(mesh, cells, np.tile([*range(cell.n_vertices), 0], (len(cells), 1)))
    ax.add_collection(PolyCollection(list(loops), facecolors=colours, antialiased=False))
    first = np.unique(mesh._topology.entities(1)[1], return_index=True)[1]
    edges = traced(mesh, first // cell.n_facets, np.array(cell.entities(1))[first % cell.n_facets])
    ax.plot(*_joined(edges), color="0.4", linewidth=_line_width(len(mesh.cells)))
    ax.plot(*_joined(outline_of(mesh)), color=INK, linewidth=2, solid_capstyle="round")
    ax.set_aspect("equal" if is_drawn_to_scale(np.ptp(mesh.points, axis=0)) else "auto")
    ax.spines[["right", "top"]].set_visible(False)


def _draw_solid(mesh: Triangulation, ax: Any, colours: np.ndarray) -> None:
    surface = mesh._topology.exterior
    loops = mesh._cell.facets[surface.local][:, [*range(mesh._cell.facet_cell.n_vertices), 0]]
    faces, normals = traced(mesh, surface.cells, loops), facet_normals(mesh, surface)
    light = 0.85 + 0.15 * normals @ [0.2, -0.5, 0.84]
    shades = colours[surface.cells] * light[:, None]
    width = _line_width(len(faces))
    ax.add_collection3d(
        Poly3DCollection(faces, facecolors=shades, edgecolors="0.4", linewidths=width)
    )
    ax.add_artist(Creases(mesh))
    ax.auto_scale_xyz(*mesh.points.T)
    if is_drawn_to_scale(spans := np.ptp(mesh.points, axis=0)):
        ax.set_box_aspect(spans, zoom=0.9)


def _number_points(mesh: Triangulation, ax: Any) -> None:
    style = {"fontsize": 8, "color": "firebrick", "zorder": 20}
    if mesh._dim == 3:
        screen = _on_screen(ax, mesh.points)
        for number in np.flatnonzero(_in_sight(screen, screen[_skin(mesh)])).tolist():
            ax.text(*mesh.points[number], f" {number}", va="bottom", **style)
        return
    offset, align = ((0, 11), "center") if mesh._dim == 1 else ((3, 3), "left")
    for number, point in enumerate(mesh.points):
        place = (*point, 0)[:2]
        ax.annotate(str(number), place, offset, textcoords="offset points", ha=align, **style)
