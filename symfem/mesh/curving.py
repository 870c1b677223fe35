"""Isoparametric cells: from a shape's true surfaces, or inherited from a coarser mesh.

Nodes on curved edges, and then on curved faces, are projected onto the surfaces. Each displacement
is carried into the cell as the entity's bubble times a polynomial, which keeps the k-th derivatives
of the map of size h^k, and so the full order of convergence (Lenoir).
"""

from __future__ import annotations

from functools import cache
from itertools import product
from typing import TypeVar

import numpy as np

from ..base.errors import warn
from ..elements.cell import ReferenceCell
from ..elements.lattice import lattice_nodes, lattice_points
from .geometry import (
    CellGeometry,
    facet_normals,
    least_stretch,
    point_text,
    points_at,
    reference_points,
)
from .rows import match_rows, number_rows
from .surfaces import Quadric
from .topology import Facets
from .triangulation import CurvedCells, Triangulation

AnyMesh = TypeVar("AnyMesh", bound=Triangulation)
_STRAIGHT = 1e-12  # a displacement, as a share of the cell, that is only rounding
_MOST_HALVINGS = 8
_POOR = 0.15  # the least det J of a cell over its mean


def curved_to(mesh: AnyMesh, degree: int) -> AnyMesh:
    """With the cells on a shape's curves mapped by polynomials of this degree."""
    if mesh._curves is None or degree == mesh._degree:
        return mesh
    if degree == 1:
        return mesh._with_curved(None)
    curved = projected_cells(mesh, degree)
    found, flattened = mesh._with_curved(curved), None
    for halvings in range(_MOST_HALVINGS + 1):
        tangled = curved.cells[least_stretch(found, curved.cells) < -1e-9]
        if not len(tangled):
            break
        flattened = tangled if flattened is None else flattened
        curved = _flattened(mesh, curved, tangled, 0.5 * (halvings < _MOST_HALVINGS - 3))
        found = mesh._with_curved(curved)
    else:
        found = mesh._with_curved(None)
    if flattened is not None:
        warn(
            "mesh",
            f"Near {point_text(mesh.points[mesh.cells[flattened[0]]].mean(axis=0))} the cells are "
            "too large to follow the curve without turning inside out, so they follow it only in "
            "part. Use more cells.",
        )
    return found


def projected_cells(mesh: Triangulation, degree: int) -> CurvedCells:
    """Those with an edge on a curved surface. They may be tangled."""
    curves, cell, columns = mesh._curves, mesh._cell, mesh._topology.columns
    assert curves is not None
    is_on = np.zeros(len(mesh.points), np.int8)
    is_on[curves.facets[curves.is_curved]] = 1
    cells = np.flatnonzero(is_on[columns].sum(axis=0) > 1)
    nodes, is_curved = _straight_nodes(mesh, cells, degree), np.zeros(len(cells), bool)
    for dim in range(1, min(cell.dim, degree)):
        listed, labels = curves.entities(dim)
        for entity in cell.entities(dim):
            found = match_rows(listed, columns[list(entity)][:, cells].T)
            inner, extension = _extension(cell, degree, entity)
            points = nodes[inner][..., found >= 0].transpose(2, 0, 1)
            moves = curves.projected(points, labels[found[found >= 0]]) - points
            nodes[..., found >= 0] += np.tensordot(extension, moves.transpose(1, 2, 0), 1)
            is_curved |= found >= 0
    return CurvedCells(cells[is_curved], nodes[..., is_curved], degree)


def _straight_nodes(mesh: Triangulation, cells: np.ndarray, degree: int) -> np.ndarray:
    weights = mesh._cell.barycentric(lattice_points(mesh._cell, degree))
    return np.tensordot(weights, CellGeometry(mesh, cells).corners, 1)


@cache
def _extension(
    cell: ReferenceCell, degree: int, entity: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The nodes inside an edge or face, and the matrix that takes their moves to all nodes."""
    weights = np.array(lattice_nodes(cell, degree))[:, entity] / degree
    rest = 1 - weights.sum(axis=1, keepdims=True)
    inner = np.flatnonzero((weights > 0).all(axis=1) & (rest[:, 0] < 1e-9))
    along = (weights + (rest - 1) / len(entity))[:, 1:]
    every = product(range(degree), repeat=len(entity) - 1)
    powers = np.array([each for each in every if sum(each) <= degree - len(entity)])
    bubbles = weights.prod(axis=1, keepdims=True) * (along[:, None] ** powers).prod(axis=2)
    return inner, np.linalg.solve(bubbles[inner].T, bubbles.T).T


def _flattened(
    mesh: Triangulation, curved: CurvedCells, tangled: np.ndarray, share: float
) -> CurvedCells:
    """With that share of the displacement of each node of the tangled cells, in every cell."""
    columns, nodes = mesh._topology.columns, np.array(lattice_nodes(mesh._cell, curved.degree))
    # A node is known by the vertices of its entity.
    keys = np.where(nodes[:, None] > 0, columns.T[curved.cells], len(mesh.points))
    ranks = number_rows(keys.reshape(-1, len(columns)))[1].reshape(len(nodes), -1)
    is_hit = np.isin(ranks, ranks[:, np.isin(curved.cells, tangled)])[:, None]
    straight = _straight_nodes(mesh, curved.cells, curved.degree)
    moved = straight + share * (curved.nodes - straight)
    return curved._replace(nodes=np.where(is_hit, moved, curved.nodes))


def with_nodes(mesh: AnyMesh, cells: np.ndarray, nodes: np.ndarray, degree: int) -> AnyMesh:
    """With these `CurvedCells`, but for those that turn out to be straight."""
    straight = _straight_nodes(mesh, cells, degree)
    noise = _STRAIGHT * np.ptp(straight, axis=0).max(axis=0) + 8 * np.spacing(
        abs(straight).max(axis=(0, 1))
    )
    bent = abs(nodes - straight).max(axis=(0, 1)) > noise
    curved = CurvedCells(cells[bent], np.ascontiguousarray(nodes[..., bent]), degree)
    return mesh._with_curved(curved if bent.any() else None)


def on_true_facets(
    mesh: Triangulation, facets: Facets, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One point of each, from the weights of its vertices, and the outward normal there."""
    cell = mesh._cell
    reference = np.einsum("nk,nka->na", weights, cell.vertices[cell.facets[facets.local]])
    points, normals = (
        points_at(mesh, facets.cells, reference),
        facet_normals(mesh, facets, reference),
    )
    if curves := mesh._curves:
        found = match_rows(curves.facets, mesh._topology.facet_vertices(facets))
        on = np.flatnonzero((found >= 0) & curves.is_curved[found])
        labels = curves.labels[found[on]]
        points[on] = curves.projected(points[on, None], labels[:, None])[:, 0]
        true = Quadric(*(part[labels] for part in curves.surfaces)).offsets(points[on])[1]
        normals[on] = true * np.sign((true * normals[on]).sum(axis=1, keepdims=True))
    return points, normals


def with_file_nodes(
    mesh: AnyMesh, corners: np.ndarray, nodes: np.ndarray, positions: np.ndarray, degree: int
) -> AnyMesh:
    """With each cell mapped through `nodes` (n_cells, n_nodes, dim), as another program lists them.

    They are the images of the reference `positions`, for the cell's vertices in the order of
    `corners`. A cube may have them on its edges alone.
    """
    cell = mesh._cell
    powers = np.array(list(product(range(degree + 1), repeat=cell.dim)))
    if cell.is_simplex:
        powers = powers[powers.sum(axis=1) <= degree]
    elif len(positions) < len(powers):
        powers = powers[(powers > 1).sum(axis=1) < 2]

    def monomials(points: np.ndarray) -> np.ndarray:
        return ((2 * points[:, None] - 1) ** powers).prod(axis=2)

    orders = (
        np.argsort(corners)
        if cell.is_simplex
        else np.tile(np.arange(cell.n_vertices), (len(corners), 1))
    )
    weights = cell.barycentric(lattice_points(cell, degree))
    offsets = nodes - cell.barycentric(positions) @ nodes[:, : cell.n_vertices]
    found = _straight_nodes(mesh, np.arange(len(corners)), degree)
    for order in np.unique(orders, axis=0):
        own = (orders == order).all(axis=1)
        fit = np.linalg.solve(monomials(positions).T, monomials(weights @ cell.vertices[order]).T).T
        found[..., own] += np.moveaxis(fit @ offsets[own], 0, -1)
    return with_nodes(mesh, np.arange(len(corners)), found, degree)


def inherited(coarse: Triangulation, fine: AnyMesh, parents: np.ndarray) -> AnyMesh:
    """A refinement of the straight cells, moved by the maps of their curved parents."""
    if coarse._curves is not None or coarse._curved is None:
        return fine
    cell, degree = coarse._cell, coarse._degree
    cells = np.flatnonzero(np.isin(parents, coarse._curved.cells))
    vertices = fine._topology.columns[:, cells]
    corners = reference_points(
        coarse._with_curved(None),
        np.tile(parents[cells], len(vertices)),
        fine.points[vertices.ravel()],
    )
    weights = cell.barycentric(lattice_points(cell, degree))
    reference = np.tensordot(weights, corners.reshape(*vertices.shape, -1), 1)
    nodes = points_at(
        coarse, np.tile(parents[cells], len(weights)), reference.reshape(-1, cell.dim)
    )
    nodes = nodes.reshape(reference.shape)
    points = fine.points.copy()
    points[vertices] = nodes[: len(vertices)]
    moved = fine._unchecked(points, fine.cells, fine.regions, fine.boundaries)
    return with_nodes(moved, cells, nodes.swapaxes(1, 2), degree)


def edges_to_split(mesh: Triangulation) -> np.ndarray:
    """One edge of each cell that curving would all but turn inside out."""
    assert mesh._curves is not None
    curved = projected_cells(mesh, 3)
    poor = curved.cells[least_stretch(mesh._with_curved(curved), curved.cells) < _POOR]
    edges = mesh._topology.cells[poor][:, mesh._cell.entities(1)]
    listed = mesh._curves.entities(1)[0]
    is_curved = match_rows(listed, edges.reshape(-1, 2)).reshape(edges.shape[:2]) >= 0
    lengths = np.linalg.norm(np.diff(mesh.points[edges], axis=2)[:, :, 0], axis=2)
    # Two facets on one surface open up to a straight angle, however small they are.
    is_chord = ~is_curved & (is_curved.sum(axis=1, keepdims=True) == edges.shape[1] - 1)
    return edges[
        np.arange(len(edges)), np.where(is_chord, np.inf, is_curved * lengths).argmax(axis=1)
    ]
