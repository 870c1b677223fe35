"""Uniform refinement: a new point in the middle of every edge, and of every square and cube."""

from __future__ import annotations

from itertools import combinations
from typing import TypeVar

import numpy as np

from ..base.limits import require_memory
from ..elements.lattice import lattice_points
from .geometry import positively_oriented
from .inheritance import inherited
from .rows import match_rows
from .surfaces import SurfaceFacets
from .triangulation import Triangulation

AnyMesh = TypeVar("AnyMesh", bound=Triangulation)
BYTES_PER_CELL = 120  # of the finest mesh, while it is being made

# A simplex's nodes are its corners and then the middles of its edges, in the order of
# `combinations`. A tetrahedron leaves an octahedron, which is split apart.
CHILDREN = {
    0: [[0]],
    1: [[0, 2], [2, 1]],
    2: [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]],
    3: [[0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3]],
}
DIAGONALS = [(4, 9), (5, 8), (6, 7)]


def refine(mesh: AnyMesh, times: int) -> AnyMesh:
    if times:
        # No machine holds 64 refinements, and the power of a huge count would itself take long.
        n_cells = len(mesh.cells) * 2 ** (mesh._dim * min(times, 64))
        what = f"Refining {len(mesh.cells):,} cells {times} times"
        require_memory(n_cells * BYTES_PER_CELL, what)
    for _ in range(times):
        fine = (_halve if mesh._cell.is_simplex else _halve_cubes)(mesh)
        mesh = inherited(mesh, fine, np.arange(len(fine.cells)) // 2**mesh._dim)
    return _left_to_right(mesh) if times and mesh._dim == 1 else mesh


def _halve(mesh: AnyMesh) -> AnyMesh:
    edges, cell_edges = mesh._topology.entities(1)
    if curves := mesh._curves:
        facets = _split_facets(curves.facets, edges, len(mesh.points))
        curves = SurfaceFacets(curves.surfaces, facets, curves.labels.repeat(2 ** (mesh._dim - 1)))
    middles = (mesh.points[edges[:, 0]] + mesh.points[edges[:, 1]]) / 2
    points = np.concatenate([mesh.points, middles])
    nodes = np.hstack([mesh._topology.cells, cell_edges + len(mesh.points)])
    children = nodes[:, CHILDREN[mesh._dim]]
    if mesh._dim == 3:
        children = np.concatenate([children, _split_octahedra(points, nodes)], axis=1)
    n_points = len(mesh.points)
    cells = positively_oriented(points, children.reshape(-1, mesh._dim + 1))
    boundaries = {k: _split_facets(f, edges, n_points) for k, f in mesh.boundaries.items()}
    return mesh._unchecked(points, cells, _child_regions(mesh), boundaries, curves)


def _child_regions(mesh: Triangulation) -> dict[str, np.ndarray]:
    count = 2**mesh._dim
    return {k: (count * c[:, None] + np.arange(count)).ravel() for k, c in mesh.regions.items()}


def _halve_cubes(mesh: AnyMesh) -> AnyMesh:
    """Child k has its parent's vertex k and its parent's axes."""
    topology, cell = mesh._topology, mesh._cell
    points, nodes = [mesh.points], [topology.columns]
    for dim in range(1, cell.dim + 1):
        nodes.append(sum(map(len, points)) + topology.cell_entities(dim)[1])
        points.append(mesh.points[topology.vertices(dim)].mean(axis=1))
    places = (2 * lattice_points(cell, 2)).tolist()
    children = np.array(
        [[places.index((a + b).tolist()) for b in cell.vertices] for a in cell.vertices]
    )
    by_cell, boundaries = np.vstack(nodes).T, {}
    on_facet = children[cell.facets[:, :, None], cell.facets[:, None]]
    for name, vertices in mesh.boundaries.items():
        cells, local = topology.find(vertices)
        boundaries[name] = by_cell[cells[:, None, None], on_facet[local]].reshape(
            -1, vertices.shape[1]
        )
    cells = by_cell[:, children].reshape(-1, cell.n_vertices)
    return mesh._unchecked(np.vstack(points), cells, _child_regions(mesh), boundaries)


def _split_octahedra(points: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Four tetrahedra around the shortest diagonal, which keeps their shapes from decaying."""
    lengths = [((points[nodes[:, a]] - points[nodes[:, b]]) ** 2).sum(axis=1) for a, b in DIAGONALS]
    shortest = np.argmin(lengths, axis=0)
    children = np.empty((len(nodes), 4, 4), np.int32)
    for index, diagonal in enumerate(DIAGONALS):
        one, other = DIAGONALS[index - 1], DIAGONALS[index - 2]
        chosen = shortest == index
        children[chosen] = nodes[chosen][:, [[*diagonal, a, b] for a in one for b in other]]
    return children


def _split_facets(facets: np.ndarray, edges: np.ndarray, n_points: int) -> np.ndarray:
    width = facets.shape[1]
    if width == 1 or len(facets) == 0:
        return facets
    near = np.flatnonzero(np.isin(edges[:, 0], facets))
    own_edges = facets[:, list(combinations(range(width), 2))].reshape(-1, 2)
    middles = n_points + near[match_rows(edges[near], own_edges)]
    nodes = np.hstack([facets, middles.reshape(len(facets), -1)])
    return nodes[:, CHILDREN[width - 1]].reshape(-1, width)


def _left_to_right(mesh: AnyMesh) -> AnyMesh:
    order = np.argsort(mesh.points[:, 0], kind="stable")
    numbers = np.argsort(order)
    cells = numbers[mesh.cells]
    cell_order = np.argsort(cells[:, 0])
    cell_numbers = np.argsort(cell_order)
    regions = {name: np.sort(cell_numbers[part]) for name, part in mesh.regions.items()}
    boundaries = {name: numbers[part] for name, part in mesh.boundaries.items()}
    return mesh._unchecked(mesh.points[order], cells[cell_order], regions, boundaries)
