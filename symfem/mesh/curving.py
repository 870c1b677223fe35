"""Isoparametric cells: from a shape's true surfaces, or from the nodes of a file.

Points of curved edges, and then of curved faces, are projected onto the surfaces. Each displacement
is carried into the cell as the entity's bubble times a polynomial, which keeps the k-th derivatives
of the map of size h^k, and so the full order of convergence (Lenoir).
"""

from __future__ import annotations

from functools import cache
from itertools import product
from typing import TypeVar

import numpy as np

from ..base.errors import warn
from ..elements.cell import ReferenceCell, simplex
from ..elements.gauss import QuadratureRule, gauss_rule
from ..elements.lattice import lagrange_table, lattice_nodes, lattice_points
from .geometry import (
    CellGeometry,
    facet_normals,
    least_stretch,
    point_text,
    points_at,
)
from .rows import match_rows, number_rows
from .surfaces import Bends, Quadric
from .topology import Facets
from .triangulation import CurvedCells, Triangulation

AnyMesh = TypeVar("AnyMesh", bound=Triangulation)
_STRAIGHT = 1e-12  # a displacement, as a share of the cell, that is only rounding
_MOST_HALVINGS = 8


def curved_to(mesh: AnyMesh, degree: int) -> AnyMesh:
    """With the cells on a shape's curves mapped by polynomials of this degree."""
    if mesh._curves is None or (degree := max(degree, mesh._curves.least_degree)) == mesh._degree:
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
            sampling, extension = _extension(cell, degree, entity)
            points = np.tensordot(sampling, nodes[..., found >= 0], 1).transpose(2, 0, 1)
            moves = curves.projected(points, labels[found[found >= 0]]) - points
            nodes[..., found >= 0] += np.tensordot(extension, moves.transpose(1, 2, 0), 1)
            is_curved |= found >= 0
    curved = CurvedCells(cells[is_curved], nodes[..., is_curved], degree)
    return curved if curves.bends is None else with_bends(mesh, curved, curves.bends)


def with_bends(mesh: Triangulation, curved: CurvedCells, bends: Bends) -> CurvedCells:
    cell, columns = mesh._cell, mesh._topology.columns
    cells = np.union1d(curved.cells, np.flatnonzero(np.isin(columns, bends.edges).sum(axis=0) > 1))
    nodes, is_curved = _straight_nodes(mesh, cells, curved.degree), np.isin(cells, curved.cells)
    nodes[..., is_curved] = curved.nodes
    for edge, bubble in zip(cell.entities(1), edge_bubbles(cell, curved.degree).T, strict=True):
        found = match_rows(bends.edges, columns[list(edge)][:, cells].T)
        nodes[..., found >= 0] += bubble[:, None, None] * bends.moves[found[found >= 0]].T
        is_curved |= found >= 0
    return CurvedCells(cells[is_curved], nodes[..., is_curved], curved.degree)


def edge_bubbles(cell: ReferenceCell, degree: int) -> np.ndarray:
    """The quadratic function of each edge, at the nodes of that degree."""
    return lagrange_table(cell, 2, 0, lattice_points(cell, degree))[0, :, cell.n_vertices :]


def _straight_nodes(mesh: Triangulation, cells: np.ndarray, degree: int) -> np.ndarray:
    weights = mesh._cell.barycentric(lattice_points(mesh._cell, degree))
    return np.tensordot(weights, CellGeometry(mesh, cells).corners, 1)


@cache
def _extension(
    cell: ReferenceCell, degree: int, entity: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Two matrices: from the nodes to some points inside an edge or face, and from the moves of
    those points to the moves of all nodes.

    The gap to the surface is left orthogonal to the lower degrees, on an edge by interpolating at
    the Gauss-Lobatto points. It then cancels in integrals, and eigenvalues converge as h^(2p).
    """
    dim = len(entity) - 1
    if dim == 1:
        roots = np.polynomial.Legendre.basis(degree).deriv().roots().astype(float)
        rule = QuadratureRule((1 + roots[:, None]) / 2, np.ones(len(roots)))
    else:
        rule = gauss_rule(simplex(dim), 2 * degree - 2)
    every = product(range(degree), repeat=dim)
    powers = np.array([each for each in every if sum(each) < degree - dim])

    def monomials(weights: np.ndarray) -> np.ndarray:
        return ((weights - weights.mean(axis=1, keepdims=True))[:, None, 1:] ** powers).prod(axis=2)

    def bubbles(weights: np.ndarray) -> np.ndarray:
        return weights.prod(axis=1, keepdims=True) * monomials(weights)

    samples = simplex(dim).barycentric(rule.points)
    moments = monomials(samples).T * rule.weights
    nodes = np.array(lattice_nodes(cell, degree))[:, entity] / degree
    extension = bubbles(nodes) @ np.linalg.solve(moments @ bubbles(samples), moments)
    return lagrange_table(cell, degree, 0, samples @ cell.vertices[list(entity)])[0], extension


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
