"""Evenly spaced nodes on a reference cell and their Lagrange functions, in floating point.

A node is given by its `ReferenceCell.levels` times the degree, which are whole numbers.
"""

from __future__ import annotations

from functools import cache, reduce
from itertools import product

import numpy as np

from .cell import ReferenceCell, cube


@cache
def lattice_nodes(cell: ReferenceCell, degree: int) -> list[tuple[int, ...]]:
    """From left to right on an interval; otherwise on vertices, edges, faces and inside."""
    if cell.dim == 1:
        return [(degree - k, k) for k in range(degree + 1)]
    found = []
    for dim, entity in ((d, entity) for d in range(cell.dim + 1) for entity in cell.entities(d)):
        if cell.is_simplex:
            for weights in product(range(degree, 0, -1), repeat=dim + 1):
                if sum(weights) == degree:
                    own = dict(zip(entity, weights, strict=True))
                    found.append(tuple(own.get(v, 0) for v in range(cell.n_vertices)))
            continue
        corners = cell.levels(cell.vertices[list(entity)])
        steps = corners[cube(dim).axis_vertices] - corners[0]
        for index in product(range(1, degree), repeat=dim):
            found.append(tuple((degree * corners[0] + np.array(index[::-1], int) @ steps).tolist()))
    return found


@cache
def lattice_points(cell: ReferenceCell, degree: int) -> np.ndarray:
    """The nodes' reference coordinates."""
    return np.array(lattice_nodes(cell, degree))[:, cell.axis_facets] / degree


def lagrange_table(cell: ReferenceCell, degree: int, order: int, points: np.ndarray) -> np.ndarray:
    """Shape (dim**order, n_points, n_nodes), by Silvester's products, in which nothing cancels.

    Each has one factor for each level s: the binomial coefficient of `degree * s` over the node's.
    """
    nodes, slopes = np.array(lattice_nodes(cell, degree)), cell.level_gradients
    scaled = degree * cell.levels(points).T
    factors = np.zeros((order + 1, *scaled.shape, degree + 1))  # by derivative first, index last
    factors[0, ..., 0] = 1
    for k, m in product(range(degree), range(order + 1)):
        lower = m * degree * factors[m - 1, ..., k]
        factors[m, ..., k + 1] = ((scaled - k) * factors[m, ..., k] + lower) / (k + 1)
    found = np.zeros((cell.dim**order, len(points), len(nodes)))
    for row, axes in enumerate(cell.derivatives(order)):
        for taken in product(*(np.flatnonzero(slopes[:, axis])[::-1].tolist() for axis in axes)):
            parts = (factors[taken.count(i), i][:, index] for i, index in enumerate(nodes.T))
            found[row] += slopes[list(taken), list(axes)].prod() * reduce(np.multiply, parts)
    return found
