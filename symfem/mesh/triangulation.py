"""A mesh's arrays, with the topology and the determinants that follow from them.

The algorithms of this folder work on these. `Mesh` adds the checks of a user's input.
"""

from __future__ import annotations

from functools import cached_property, reduce
from typing import Any, NamedTuple, Self

import numpy as np

from ..base.arrays import blocks, frozen
from ..elements.cell import ReferenceCell, cell_with
from .surfaces import Quadric, SurfaceFacets
from .topology import Topology, topology_of


class Circle(NamedTuple):
    """The true boundary of a disk's mesh. Meshes that release 1.0.0 pickled hold one."""

    center: tuple[float, ...]
    radius: float

    def curves(self, facets: np.ndarray) -> SurfaceFacets:
        circle = Quadric.curved(self.center, np.eye(2) / self.radius)
        return SurfaceFacets(Quadric.stacked([circle]), facets, np.zeros(len(facets), int))


class CurvedCells(NamedTuple):
    """The cells that are mapped by polynomials, with the images of their `lattice_points`."""

    cells: np.ndarray  # ascending
    nodes: np.ndarray  # (n_nodes, dim, n_cells)
    degree: int


class Immutable:
    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed; make a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)


class Triangulation(Immutable):
    points: np.ndarray
    cells: np.ndarray
    _regions: dict[str, np.ndarray]
    _boundaries: dict[str, np.ndarray]
    _curves: SurfaceFacets | None  # of a shape; they give the curved cells of any degree
    _curved: CurvedCells | None

    @classmethod
    def _unchecked(
        cls,
        points: np.ndarray,
        cells: np.ndarray,
        regions: dict[str, np.ndarray] | None = None,
        boundaries: dict[str, np.ndarray] | None = None,
        curves: SurfaceFacets | Circle | None = None,
        curved: CurvedCells | None = None,
    ) -> Self:
        """Take over arrays that are sound by construction."""
        mesh = cls.__new__(cls)
        mesh.__setstate__((points, cells, regions or {}, boundaries or {}, curves, curved))
        return mesh

    def __getstate__(self) -> tuple[Any, ...]:
        return self.points, self.cells, self._regions, self._boundaries, self._curves, self._curved

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        points, cells, regions, boundaries, curves, *curved = state
        vars(self).update(
            points=frozen(np.ascontiguousarray(points, float)),
            cells=_numbers(cells),
            _regions={name: _numbers(part) for name, part in regions.items()},
            _boundaries={name: _numbers(part) for name, part in boundaries.items()},
            _curves=curves,
            _curved=curved[0] if curved else None,
        )
        if isinstance(curves, Circle):
            vars(self)["_curves"] = curves.curves(
                self._topology.facet_vertices(self._topology.exterior)
            )

    def _with_curved(self, curved: CurvedCells | None) -> Self:
        """It shares the topology, and all else that does not depend on the curves."""
        mesh = type(self).__new__(type(self))
        vars(mesh).update(vars(self), _topology=self._topology, _curved=curved)
        vars(mesh).pop("_is_mapped", None)
        return mesh

    @property
    def regions(self) -> dict[str, np.ndarray]:
        """Name to cell numbers."""
        return dict(self._regions)

    @property
    def boundaries(self) -> dict[str, np.ndarray]:
        """Name to the vertices of its facets, one row for each."""
        return dict(self._boundaries)

    @property
    def _dim(self) -> int:
        return self.points.shape[1]

    @property
    def _cell(self) -> ReferenceCell:
        return cell_with(self._dim, self.cells.shape[1])

    @property
    def _degree(self) -> int:
        """Of the cells' maps."""
        return self._curved.degree if self._curved else 1

    @cached_property
    def _is_mapped(self) -> np.ndarray | None:
        """By cell, whether its map is not affine; None if all are."""
        if self._cell.is_simplex and not self._curved:
            return None
        found = np.zeros(len(self.cells), bool)
        for block in () if self._cell.is_simplex else blocks(len(found)):
            corners = gather_corners(self._coordinates, self._topology.columns[:, block])
            found[block] = _is_twisted(corners, self._cell)
        if self._curved:
            found[self._curved.cells] = True
        return frozen(found) if found.any() else None

    @cached_property
    def _coordinates(self) -> np.ndarray:
        """The points with one contiguous row for each axis."""
        return frozen(np.ascontiguousarray(self.points.T))

    @cached_property
    def _topology(self) -> Topology:
        return topology_of(self.cells, len(self.points), self._cell)

    @cached_property
    def _determinants(self) -> np.ndarray:
        """Of each cell's map, at its centre as if it were straight, for the topology's order."""
        return frozen(cell_determinants(self._coordinates, self._topology.columns))


def _is_twisted(corners: np.ndarray, cell: ReferenceCell) -> np.ndarray:
    """Whether some face is no parallelogram, beyond the rounding of the coordinates."""
    gaps = [
        abs(corners[a] - corners[b] + corners[c] - corners[d]) for a, b, c, d in cell.entities(2)
    ]
    noise = 2e-15 * abs(corners).max(axis=0)
    return (reduce(np.maximum, gaps) > noise + 1e-14 * np.ptp(corners, axis=0)).any(axis=0)


def _numbers(array: np.ndarray) -> np.ndarray:
    return frozen(np.ascontiguousarray(array, np.int32))


def gather_corners(coordinates: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """From coordinates (dim, n_points) and vertices (n_corners, n) to (n_corners, dim, n)."""
    # The vertices are known to be in range, and clipping is quicker than checking.
    return coordinates.take(columns, axis=1, mode="clip").swapaxes(0, 1)


def determinants(matrix: np.ndarray) -> np.ndarray:
    if len(matrix) == 2:
        return matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]
    total = matrix[0, 0] * cofactor(matrix, 0, 0)
    for k in range(1, len(matrix)):
        total += matrix[0, k] * cofactor(matrix, 0, k)
    return total


def cofactor(matrix: np.ndarray, row: int, column: int) -> np.ndarray | float:
    if len(matrix) == 1:
        return 1.0
    if len(matrix) == 2:
        minor = matrix[1 - row, 1 - column]
        return minor if row == column else -minor
    upper, lower = matrix[row - 2], matrix[row - 1]
    result = upper[column - 2] * lower[column - 1]
    result -= upper[column - 1] * lower[column - 2]
    return result


def cell_determinants(coordinates: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """From coordinates (dim, n_points) and vertices (n_vertices, n_cells)."""
    found, cell = np.empty(columns.shape[1]), cell_with(len(coordinates), len(columns))
    for block in blocks(len(found)):
        found[block] = determinants(cell.jacobian(gather_corners(coordinates, columns[:, block])))
    return found
