"""The affine map of each cell, and the lengths and normals that follow from it."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import combinations, product
from typing import TYPE_CHECKING

import numpy as np

from .rows import blocks
from .topology import Facets

if TYPE_CHECKING:
    from .mesh import Mesh


class CellGeometry:
    """Some cells, with their vertices in ascending order. The cell axis comes last."""

    def __init__(self, mesh: Mesh, cells: slice | np.ndarray) -> None:
        self._mesh = mesh
        self._cells = cells

    @cached_property
    def corners(self) -> np.ndarray:
        """Shape (dim + 1, dim, n_cells)."""
        return gather_corners(self._mesh._coordinates, self._mesh._topology.columns[:, self._cells])

    @property
    def jacobian(self) -> np.ndarray:
        """Entry [a, k] is dx_a/dxi_k: corner k + 1 less corner 0."""
        return jacobians(self.corners)

    @cached_property
    def determinant(self) -> np.ndarray:
        """With its sign."""
        return self._mesh._determinants[self._cells]

    @cached_property
    def gradients(self) -> np.ndarray:
        """Of the barycentric coordinates: shape (dim + 1, dim, n_cells)."""
        jacobian, scale = self.jacobian, 1 / self.determinant
        gradients = np.empty((len(jacobian) + 1, *jacobian.shape[1:]))
        for a, k in product(range(len(jacobian)), repeat=2):
            np.multiply(_cofactor(jacobian, a, k), scale, out=gradients[k + 1, a])
        np.negative(gradients[1], out=gradients[0])
        for gradient in gradients[2:]:
            gradients[0] -= gradient
        return gradients

    @property
    def inverse(self) -> np.ndarray:
        """Entry [k, a] is dxi_k/dx_a."""
        return self.gradients[1:]

    def edge_weights(self) -> np.ndarray:
        """For each edge, in the order of `combinations`, the dot product of its ends' gradients.

        grad u · grad v is minus the sum of these times the derivatives of u and v along the edges.
        Between sides that lie along the axes they are exactly zero, and not just to rounding.
        """
        corners, _, count = self.gradients.shape
        weights, stop = np.empty((math.comb(corners, 2), count)), 0
        for k, gradient in enumerate(self.gradients[:-1], 1):
            edges = slice(stop, stop := stop + corners - k)
            np.einsum("an,lan->ln", gradient, self.gradients[k:], out=weights[edges])
        return weights


def gather_corners(coordinates: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """From coordinates (dim, n_points) and vertices (n_corners, n) to (n_corners, dim, n)."""
    # The vertices are known to be in range, and clipping is quicker than checking.
    return coordinates.take(columns, axis=1, mode="clip").swapaxes(0, 1)


def jacobians(corners: np.ndarray) -> np.ndarray:
    return np.subtract(corners[1:].swapaxes(0, 1), corners[0][:, None], order="C")


def determinants(matrix: np.ndarray) -> np.ndarray:
    if len(matrix) == 2:
        return matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]
    total = matrix[0, 0] * _cofactor(matrix, 0, 0)
    for k in range(1, len(matrix)):
        total += matrix[0, k] * _cofactor(matrix, 0, k)
    return total


def _cofactor(matrix: np.ndarray, row: int, column: int) -> np.ndarray | float:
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
    """From coordinates (dim, n_points) and vertices (dim + 1, n_cells)."""
    found = np.empty(columns.shape[1])
    for block in blocks(len(found)):
        found[block] = determinants(jacobians(gather_corners(coordinates, columns[:, block])))
    return found


def signed_measures(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The length, area or volume of each cell, negative if its vertices turn the wrong way."""
    coordinates = np.ascontiguousarray(points.T)
    return cell_determinants(coordinates, cells.T) / math.factorial(points.shape[1])


def positively_oriented(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    cells = cells.copy()
    negative = signed_measures(points, cells) < 0
    cells[negative, -2:] = cells[negative, -2:][:, ::-1]
    return cells


def cell_sizes(mesh: Mesh) -> np.ndarray:
    """The longest edge of each cell."""
    squares = np.empty(len(mesh.cells))
    for block in blocks(len(squares)):
        edges = combinations(CellGeometry(mesh, block).corners, 2)
        squares[block] = np.max([((end - start) ** 2).sum(axis=0) for start, end in edges], axis=0)
    return np.sqrt(squares)


def extent(mesh: Mesh) -> float:
    """The diagonal of the bounding box."""
    return math.hypot(*np.ptp(mesh._coordinates, axis=1))


def facet_normals(mesh: Mesh, facets: Facets) -> np.ndarray:
    """Unit normals, shape (n_facets, dim), that point out of the owning cells."""
    gradients = CellGeometry(mesh, facets.cells).gradients
    inward = gradients[facets.local, :, np.arange(len(facets.cells))]
    return 0.0 - inward / np.linalg.norm(inward, axis=1, keepdims=True)


def point_text(point: np.ndarray) -> str:
    text = ", ".join(f"{value:.12g}" for value in point)
    return text if len(point) == 1 else f"({text})"


def span_text(mesh: Mesh) -> str:
    """`[0, 1] × [0, 2]`."""
    return " × ".join(f"[{axis.min():.12g}, {axis.max():.12g}]" for axis in mesh._coordinates)
