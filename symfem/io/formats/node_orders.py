"""The order in which each format lists the nodes of a cell, as their reference coordinates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ...elements.cell import ReferenceCell

Corners = Sequence[Sequence[int]]
_TRIANGLE, _SQUARE = ((0, 1), (1, 2), (2, 0)), ((0, 1), (1, 2), (2, 3), (3, 0))
_UPRIGHTS = (0, 4), (1, 5), (2, 6), (3, 7)
# The edges and faces of each solid, by its number of corners.
_GMSH: dict[int, tuple[Corners, Corners]] = {
    4: ((*_TRIANGLE, (3, 0), (3, 2), (3, 1)), ((0, 2, 1), (0, 1, 3), (0, 3, 2), (3, 1, 2))),
    8: (
        np.reshape(
            [0, 1, 0, 3, 0, 4, 1, 2, 1, 5, 2, 3, 2, 6, 3, 7, 4, 5, 4, 7, 5, 6, 6, 7], (-1, 2)
        ).tolist(),
        ((0, 3, 2, 1), (0, 1, 5, 4), (0, 4, 7, 3), (1, 2, 6, 5), (2, 3, 7, 6), (4, 5, 6, 7)),
    ),
}
_VTK: dict[int, tuple[Corners, Corners]] = {
    4: ((*_TRIANGLE, (0, 3), (1, 3), (2, 3)), ((0, 1, 3), (2, 3, 1), (0, 3, 2), (0, 2, 1))),
    8: (
        (*_SQUARE, *((a + 4, b + 4) for a, b in _SQUARE), *_UPRIGHTS),
        ((0, 3, 7, 4), (1, 2, 6, 5), (0, 1, 5, 4), (3, 2, 6, 7), (0, 1, 2, 3), (4, 5, 6, 7)),
    ),
}


class NodeOrder(NamedTuple):
    positions: np.ndarray
    degree: int


def gmsh_order(cell: ReferenceCell, count: int, edges_only: bool = False) -> NodeOrder | None:
    """For a cell with so many nodes. None if they define no map."""
    return _with_count(cell, count, _GMSH, edges_only)


def vtk_order(cell: ReferenceCell, count: int) -> NodeOrder | None:
    """Of the Lagrange simplices and the quadratic cells. Abaqus's have these orders too."""
    return _with_count(cell, count, _VTK, count in (8, 20) and not cell.is_simplex)


def _with_count(
    cell: ReferenceCell, count: int, solids: dict[int, tuple[Corners, Corners]], edges_only: bool
) -> NodeOrder | None:
    for degree in range(1, 11) if not (edges_only and cell.is_simplex) else ():
        nodes = np.array(list(_shells(cell.vertices, cell.dim, degree, solids)))
        if edges_only:
            nodes = nodes[: cell.n_vertices + len(cell.entities(1)) * (degree - 1)]
        if len(nodes) >= count:
            return NodeOrder(nodes, degree) if len(nodes) == count else None
    return None


def _shells(
    corners: np.ndarray, dim: int, degree: int, solids: dict[int, tuple[Corners, Corners]]
) -> Iterator[np.ndarray]:
    """Corners, edges and faces, and then the inside in the same way, as a smaller cell."""
    yield from corners if degree else corners[:1]
    edges, faces = (
        solids[len(corners)]
        if dim == 3
        else ({2: [(0, 1)], 3: _TRIANGLE, 4: _SQUARE}[len(corners)], ())
    )
    for start, end in edges:
        yield from np.linspace(corners[start], corners[end], degree + 1)[1:-1]
    for own, own_dim in [(corners[list(face)], 2) for face in faces] + [(corners, dim)] * (dim > 1):
        inner, centre = degree - (len(own) if len(own) == own_dim + 1 else 2), own.mean(axis=0)
        if inner >= 0:
            yield from _shells(centre + (own - centre) * inner / degree, own_dim, inner, solids)


def vtu_positions(cell: ReferenceCell, degree: int) -> np.ndarray:
    """What a VTU file of version 1.0 has. From degree 3 on, cubes count along the axes."""
    corners = cell.vertices
    if cell.is_simplex or degree < 3:
        return np.array(list(_shells(corners, cell.dim, degree, _VTK)))
    edges, faces = _VTK[8] if cell.dim == 3 else (_SQUARE, ())
    edges = [*edges[:10], *edges[10:][::-1]]  # later versions have the last two the other way
    nodes = list(corners)
    for own in (*(corners[list(entity)] for entity in (*edges, *faces)), corners):
        ticks = [np.arange(1, degree) / degree if np.ptp(axis) else axis[:1] for axis in own.T]
        nodes += [np.array(node[::-1]) for node in product(*ticks[::-1])]
    return np.array(nodes)
