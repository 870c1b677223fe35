"""A mesh's arrays, with the topology and the determinants that follow from them.

The algorithms of this folder work on these. `Mesh` adds the checks of a user's input.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ..base.arrays import blocks, frozen
from ..elements.cell import simplex
from .topology import Topology


class Circle(NamedTuple):
    """The true boundary of a disk's mesh."""

    center: tuple[float, ...]
    radius: float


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
    _circle: Circle | None

    @classmethod
    def _unchecked(
        cls,
        points: np.ndarray,
        cells: np.ndarray,
        regions: dict[str, np.ndarray] | None = None,
        boundaries: dict[str, np.ndarray] | None = None,
        circle: Circle | None = None,
    ) -> Self:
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
    found, cell = np.empty(columns.shape[1]), simplex(len(coordinates))
    for block in blocks(len(found)):
        found[block] = determinants(cell.jacobian(gather_corners(coordinates, columns[:, block])))
    return found
