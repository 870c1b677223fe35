"""A mesh of segments, triangles or tetrahedra, with its named parts."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import arrays, checks
from .geometry import cell_determinants
from .locate import CellTree
from .rows import blocks, frozen
from .topology import Topology

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CELL_NAMES = {
    1: ("segment", "segments"),
    2: ("triangle", "triangles"),
    3: ("tetrahedron", "tetrahedra"),
}
# Checking that cells fit together costs several times as much as all other checks together.
FIT_CHECK_LIMIT = 100_000


class Circle(NamedTuple):
    """The true boundary of a disk's mesh."""

    center: tuple[float, ...]
    radius: float


class Immutable:
    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed; make a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)


class Mesh(Immutable):
    """Cells of shape (n_cells, dim + 1) that number points of shape (n_points, dim).

    `regions` is one label per cell, or a dict from name to cell numbers. `boundaries` is a dict
    from name to the vertices of its facets. Points that no cell uses are dropped.
    """

    points: np.ndarray
    cells: np.ndarray
    _regions: dict[str, np.ndarray]
    _boundaries: dict[str, np.ndarray]
    _circle: Circle | None

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        regions: Mapping[Any, ArrayLike] | ArrayLike | None = None,
        boundaries: Mapping[Any, ArrayLike] | None = None,
    ) -> None:
        points = arrays.read_points(points)
        cells = arrays.read_cells(cells, points)
        dim = cells.shape[1] - 1
        given = arrays.read_boundaries(boundaries, len(points), dim)
        points, cells, numbers = _without_unused(points, cells)
        points = arrays.without_constant_axes(points, dim)
        named = {name: numbers[facets] for name, facets in given.items()}
        if dim == 1 and not named:
            named = {"left": points.argmin(0)[None], "right": points.argmax(0)[None]}
        self.__setstate__((points, cells, arrays.read_regions(regions, len(cells)), named, None))
        checks.refuse_flat_cells(self)
        checks.refuse_repeated_cells(self)
        if given:
            checks.refuse_stray_facets(self, given, numbers)
        if len(cells) <= FIT_CHECK_LIMIT:
            checks.check_fit(self)

    @classmethod
    def _unchecked(
        cls,
        points: np.ndarray,
        cells: np.ndarray,
        regions: dict[str, np.ndarray] | None = None,
        boundaries: dict[str, np.ndarray] | None = None,
        circle: Circle | None = None,
    ) -> Mesh:
        """Take over arrays that are sound by construction."""
        mesh = cls.__new__(cls)
        mesh.__setstate__((points, cells, regions or {}, boundaries or {}, circle))
        return mesh

    def __getstate__(self) -> tuple[Any, ...]:
        return self.points, self.cells, self._regions, self._boundaries, self._circle

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        points, cells, regions, boundaries, circle = state
        vars(self).update(
            points=frozen(np.ascontiguousarray(points, float)),
            cells=_numbers(cells),
            _regions={name: _numbers(part) for name, part in regions.items()},
            _boundaries={name: _numbers(part) for name, part in boundaries.items()},
            _circle=circle,
        )

    @property
    def regions(self) -> dict[str, np.ndarray]:
        """Name to cell numbers."""
        return dict(self._regions)

    @property
    def boundaries(self) -> dict[str, np.ndarray]:
        """Name to the vertices of its facets, in the shape (n_facets, dim)."""
        return dict(self._boundaries)

    def refine(self, times: int = 1) -> Mesh:
        """The mesh with every edge halved, `times` times over."""
        from .refinement import refine

        return refine(self, arrays.read_count(times, "The number of refinements", least=0))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the cells, the outline and the regions, and number the nodes if they are few."""
        from .picture import draw_mesh

        return draw_mesh(self, ax)

    @property
    def _dim(self) -> int:
        return self.points.shape[1]

    @cached_property
    def _coordinates(self) -> np.ndarray:
        """The points with one contiguous row for each axis."""
        return frozen(np.ascontiguousarray(self.points.T))

    @cached_property
    def _topology(self) -> Topology:
        return Topology(self.cells, len(self.points))

    @cached_property
    def _determinants(self) -> np.ndarray:
        """Of each cell's map, with its vertices in ascending order."""
        return frozen(cell_determinants(self._coordinates, self._topology.columns))

    @cached_property
    def _tree(self) -> CellTree:
        return CellTree(self)

    def __repr__(self) -> str:
        name = CELL_NAMES[self._dim][len(self.cells) > 1]
        parts = [f"Mesh of {len(self.cells):,} {name} and {len(self.points):,} points"]
        for title, groups in ("regions", self._regions), ("boundaries", self._boundaries):
            if groups:
                parts.append(f"{title}: {', '.join(list(groups)[:20])}{', …' * (len(groups) > 20)}")
        return f"<{'; '.join(parts)}>"

    def _repr_html_(self) -> str:
        from .picture import mesh_html

        return mesh_html(self)


def _numbers(array: np.ndarray) -> np.ndarray:
    return frozen(np.ascontiguousarray(array, np.int32))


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
