"""A mesh of segments, triangles, quadrilaterals, tetrahedra or hexahedra, with its named parts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import blocks
from ..base.moved import moved_from
from . import arrays, checks
from .refinement import refine
from .triangulation import Triangulation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Checking that cells fit together costs several times as much as all other checks together.
FIT_CHECK_LIMIT = 100_000


class Mesh(Triangulation):
    """Cells of shape (n_cells, n_vertices) that number points of shape (n_points, dim).

    `regions` is one label per cell, or a dict from name to cell numbers. `boundaries` is a dict
    from name to the vertices of its facets. Points that no cell uses are dropped. Cells are
    simplices unless `cell_type` is "quadrilateral" or "hexahedron", with vertices in VTK's order.
    """

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        regions: Mapping[Any, ArrayLike] | ArrayLike | None = None,
        boundaries: Mapping[Any, ArrayLike] | None = None,
        *,
        cell_type: str | None = None,
    ) -> None:
        points = arrays.read_points(points)
        cells, cell = arrays.read_cells(cells, points, cell_type)
        dim = cell.dim
        given = arrays.read_boundaries(boundaries, len(points), cell.facet_cell.n_vertices)
        points, cells, numbers = _without_unused(points, cells)
        points = arrays.without_constant_axes(points, dim)
        named = {name: numbers[facets] for name, facets in given.items()}
        if dim == 1 and not named:
            named = {"left": points.argmin(0)[None], "right": points.argmax(0)[None]}
        self.__setstate__((points, cells, arrays.read_regions(regions, len(cells)), named, None))
        checks.refuse_tangled_cells(self)
        checks.refuse_flat_cells(self)
        checks.refuse_repeated_cells(self)
        if given:
            checks.refuse_stray_facets(self, given, numbers)
        if len(cells) <= FIT_CHECK_LIMIT:
            checks.check_fit(self)

    def refine(self, times: int = 1) -> Mesh:
        """The mesh with every edge halved, `times` times over."""
        return refine(self, arrays.read_count(times, "The number of refinements", least=0))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the cells, the outline and the regions, and number the nodes if they are few."""
        from .picture import draw_mesh

        return draw_mesh(self, ax)

    def __repr__(self) -> str:
        name = self._cell.name(plural=len(self.cells) > 1)
        parts = [f"Mesh of {len(self.cells):,} {name} and {len(self.points):,} points"]
        for title, groups in ("regions", self._regions), ("boundaries", self._boundaries):
            if groups:
                parts.append(f"{title}: {', '.join(list(groups)[:20])}{', …' * (len(groups) > 20)}")
        return f"<{'; '.join(parts)}>"

    def _repr_html_(self) -> str:
        from .picture import mesh_html

        return mesh_html(self)


def _without_unused(
    points: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points in use, the renumbered cells, and each old point's new number or -1."""
    used = np.zeros(len(points), bool)
    for block in blocks(len(cells)):
        used[cells[block].ravel().astype(np.intp)] = True
    if used.all():
        return points, cells, np.arange(len(points), dtype=np.int32)
    numbers = np.where(used, np.cumsum(used, dtype=np.int32) - 1, -1)
    return points[used], numbers[cells], numbers


if not TYPE_CHECKING:
    __getattr__ = moved_from(__name__)
