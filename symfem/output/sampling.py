"""Sampling points for plots. Each cell has its own, since derivatives jump between cells."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..mesh.geometry import points_at
from ..mesh.mesh import Mesh
from ..mesh.topology import Facets, topology_of


class Lattice(NamedTuple):
    """Points that know their cells, and the segments or triangles between them."""

    cells: np.ndarray
    reference: np.ndarray
    points: np.ndarray
    pieces: np.ndarray
    drawn_at: np.ndarray  # the points, moved by less than a pixel where cells are left out


def along_line(mesh: Mesh, divisions: int) -> Lattice:
    """From left to right, with `divisions + 1` points in each cell."""
    ends = mesh.points[mesh._topology.cells, 0]
    order = np.argsort(ends.sum(axis=1))
    shares = np.linspace(0, 1, divisions + 1)
    weights = np.where(ends[order, :1] < ends[order, 1:], shares, 1 - shares)
    points = ((1 - weights) * ends[order, :1] + weights * ends[order, 1:]).reshape(-1, 1)
    pieces = np.arange(len(points)).reshape(len(order), -1)[:, [0, -1]]
    return Lattice(order.repeat(divisions + 1), weights.reshape(-1, 1), points, pieces, points)


def over_sheet(mesh: Mesh, fewest: int, most: int, faces: Facets | None = None) -> Lattice:
    """Roughly `fewest` to `most` triangles: over a plane mesh, or these faces of a solid one."""
    if faces is None:
        cells = np.arange(len(mesh.cells))
        corners = np.broadcast_to(np.arange(mesh._cell.n_vertices), mesh.cells.shape)
    else:
        cells, corners = faces.cells, mesh._cell.facets[faces.local]
    if not mesh._cell.is_simplex:
        cells, corners = cells.repeat(2), corners[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    merged = vertices = mesh._topology.columns[corners, cells[:, None]]
    if len(vertices) > most:
        merged = _merged_vertices(mesh.points, most if faces is None else most // 6)[vertices]
        kept = (merged != np.roll(merged, 1, axis=1)).all(axis=1)
        if kept.any():
            cells, corners, vertices, merged = (a[kept] for a in (cells, corners, vertices, merged))
        else:  # the whole mesh is thinner than a box
            merged = vertices
    weights, triangles = _divided_triangle(math.ceil(math.sqrt(fewest / len(cells))))
    reference_corners = 1.0 * mesh._topology.cell.vertices

    def between(corner_values: np.ndarray) -> np.ndarray:
        return (weights @ corner_values).reshape(-1, mesh._dim)

    points = between(mesh.points[vertices])
    pieces = (triangles + len(weights) * np.arange(len(cells))[:, None, None]).reshape(-1, 3)
    reference = between(reference_corners[corners])
    if mesh._is_mapped is not None:
        points = points_at(mesh, cells.repeat(len(weights)), reference)
    drawn_at = points if merged is vertices else between(mesh.points[merged])
    return Lattice(cells.repeat(len(weights)), reference, points, pieces, drawn_at)


def _merged_vertices(points: np.ndarray, triangles: int) -> np.ndarray:
    """For each vertex, the one that stands for all in its box of a grid with so many triangles."""
    boxes = math.isqrt(triangles // 2)
    places = ((points - points.min(axis=0)) / np.ptp(points, axis=0) * boxes).round().astype(int)
    keys = np.ravel_multi_index(tuple(places.T), (boxes + 1,) * points.shape[1])
    _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return first[numbers]


@lru_cache(maxsize=16)
def _divided_triangle(divisions: int) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric points (n_points, 3), and the `divisions**2` triangles between them."""
    places = [(i, j) for i in range(divisions + 1) for j in range(divisions + 1 - i)]
    number = {place: k for k, place in enumerate(places)}
    triangles = [
        (number[i + 1, j], number[i, j + 1], number[tip])
        for i, j in places
        for tip in ((i, j), (i + 1, j + 1))
        if i + j < divisions and tip in number
    ]
    weights = np.array([(divisions - i - j, i, j) for i, j in places]) / divisions
    return weights, np.array(triangles)


def cut_open(mesh: Mesh) -> Facets:
    """The surface of a solid without the eighth that faces Matplotlib's camera."""
    centres = sum(mesh.points[column] for column in mesh._topology.columns) / mesh._cell.n_vertices
    middle = (mesh.points.min(axis=0) + mesh.points.max(axis=0)) / 2
    is_far = ((centres - middle) * (1, -1, 1) <= 0).any(axis=1)
    return surface_of(mesh, np.flatnonzero(is_far | ~is_far.any()))


def surface_of(mesh: Mesh, kept: np.ndarray) -> Facets:
    """That of some cells of a solid."""
    faces = topology_of(mesh.cells[kept], len(mesh.points), mesh._cell).exterior
    return Facets(kept[faces.cells], faces.local)


def nearest_to_grid(points: np.ndarray, across: int) -> np.ndarray:
    """For each square of a grid that holds some of the plane points, the one nearest its centre."""
    spans = np.ptp(points, axis=0)
    counts = np.maximum((across * spans / spans.max()).round().astype(int), 3)
    scaled = (points - points.min(axis=0)) / spans * counts
    squares = np.minimum(scaled.astype(int), counts - 1)
    distances = np.hypot(*(scaled - squares - 0.5).T)
    order = np.flatnonzero(distances < 0.4)
    order = order[np.argsort(distances[order])]
    return order[np.unique(squares[order] @ (counts[1], 1), return_index=True)[1]]
