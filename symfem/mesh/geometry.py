"""The affine map of each cell, and the lengths and normals that follow from it."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import combinations, product

import numpy as np

from ..base.arrays import blocks
from .topology import Facets
from .triangulation import Triangulation, cell_determinants, cofactor, gather_corners


class CellGeometry:
    """Some cells, with their vertices in ascending order. The cell axis comes last."""

    def __init__(self, mesh: Triangulation, cells: slice | np.ndarray) -> None:
        self._mesh = mesh
        self._cells = cells

    @cached_property
    def corners(self) -> np.ndarray:
        """Shape (n_vertices, dim, n_cells)."""
        return gather_corners(self._mesh._coordinates, self._mesh._topology.columns[:, self._cells])

    @property
    def jacobian(self) -> np.ndarray:
        """Entry [a, k] is dx_a/dxi_k."""
        return self._mesh._topology.cell.jacobian(self.corners)

    @cached_property
    def determinant(self) -> np.ndarray:
        """With its sign."""
        return self._mesh._determinants[self._cells]

    @cached_property
    def gradients(self) -> np.ndarray:
        """Of the barycentric coordinates: shape (n_vertices, dim, n_cells)."""
        jacobian, scale = self.jacobian, 1 / self.determinant
        gradients = np.empty((len(jacobian) + 1, *jacobian.shape[1:]))
        for a, k in product(range(len(jacobian)), repeat=2):
            np.multiply(cofactor(jacobian, a, k), scale, out=gradients[k + 1, a])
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


def signed_measures(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The length, area or volume of each cell, negative if its vertices turn the wrong way."""
    coordinates = np.ascontiguousarray(points.T)
    return cell_determinants(coordinates, cells.T) / math.factorial(points.shape[1])


def positively_oriented(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    cells = cells.copy()
    negative = signed_measures(points, cells) < 0
    cells[negative, -2:] = cells[negative, -2:][:, ::-1]
    return cells


def cell_sizes(mesh: Triangulation) -> np.ndarray:
    """The longest edge of each cell."""
    squares = np.empty(len(mesh.cells))
    for block in blocks(len(squares)):
        edges = combinations(CellGeometry(mesh, block).corners, 2)
        squares[block] = np.max([((end - start) ** 2).sum(axis=0) for start, end in edges], axis=0)
    return np.sqrt(squares)


def extent(mesh: Triangulation) -> float:
    """The diagonal of the bounding box."""
    return math.hypot(*np.ptp(mesh._coordinates, axis=1))


def facet_normals(mesh: Triangulation, facets: Facets) -> np.ndarray:
    """Unit normals, shape (n_facets, dim), that point out of the owning cells."""
    gradients = CellGeometry(mesh, facets.cells).gradients
    inward = gradients[facets.local, :, np.arange(len(facets.cells))]
    return 0.0 - inward / np.linalg.norm(inward, axis=1, keepdims=True)


def point_text(point: np.ndarray) -> str:
    text = ", ".join(f"{value:.12g}" for value in point)
    return text if len(point) == 1 else f"({text})"


def span_text(mesh: Triangulation) -> str:
    """`[0, 1] × [0, 2]`."""
    return " × ".join(f"[{axis.min():.12g}, {axis.max():.12g}]" for axis in mesh._coordinates)
