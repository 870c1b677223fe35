"""Curves after refinement: the straight cells are refined, and then moved by their parents' maps.

That keeps every cell upright, as moving only the new points of a surface would not.
"""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from ..elements.lattice import lattice_points
from .curving import projected_cells, with_bends, with_nodes
from .geometry import MappedGeometry, points_at, reference_points
from .rows import match_rows, number_rows
from .surfaces import Bends, SurfaceFacets
from .triangulation import CurvedCells, Triangulation

AnyMesh = TypeVar("AnyMesh", bound=Triangulation)
_KEPT = 0.5  # of a cell's least det J, when its inner edges are straightened


def inherited(coarse: Triangulation, fine: AnyMesh, parents: np.ndarray) -> AnyMesh:
    if coarse._curves is not None:
        coarse = coarse._with_curved(projected_cells(coarse, 2))
    if coarse._curved is None:
        return fine
    cell, degree = coarse._cell, coarse._degree
    cells = np.flatnonzero(np.isin(parents, coarse._curved.cells))
    vertices = fine._topology.columns[:, cells]
    owners = np.tile(parents[cells], len(vertices))
    corners = reference_points(coarse._with_curved(None), owners, fine.points[vertices.ravel()])
    weights = cell.barycentric(lattice_points(cell, degree))
    reference = np.tensordot(weights, corners.reshape(*vertices.shape, -1), 1)
    nodes = points_at(
        coarse, np.tile(parents[cells], len(weights)), reference.reshape(-1, cell.dim)
    )
    nodes, points = nodes.reshape(reference.shape), fine.points.copy()
    points[vertices] = nodes[: len(vertices)]
    points[: len(coarse.points)] = coarse.points
    if (curves := fine._curves) is None:
        moved = fine._unchecked(points, fine.cells, fine.regions, fine.boundaries)
        return with_nodes(moved, cells, nodes.swapaxes(1, 2), degree)
    on, labels = curves.entities(0)
    is_new = on[:, 0] >= len(coarse.points)
    points[on[is_new]] = curves.projected(points[on[is_new]], labels[is_new])
    moved = fine._unchecked(points, fine.cells, fine.regions, fine.boundaries, curves)
    # Nobody else holds this mesh yet, and its topology is worth keeping.
    vars(moved)["_topology"] = fine._topology
    vars(moved)["_curves"] = _with_needed_bends(
        moved, curves, CurvedCells(cells, nodes.swapaxes(1, 2), 2)
    )
    return moved


def _with_needed_bends(
    mesh: Triangulation, curves: SurfaceFacets, whole: CurvedCells
) -> SurfaceFacets:
    """Of the parabolas that the edges of `whole` are, only those that some cell needs."""
    cell, reference = mesh._cell, lattice_points(mesh._cell, 3)
    local = np.array(cell.entities(1))

    def determinants(curved: CurvedCells | None) -> np.ndarray:
        return MappedGeometry(mesh._with_curved(curved), whole.cells, reference).determinant

    valid = determinants(whole)
    signs = np.sign(valid.mean(axis=0))
    least = _KEPT * (valid * signs).min(axis=0)
    edges = mesh._topology.columns[:, whole.cells][local].transpose(2, 0, 1).reshape(-1, 2)
    moves = (whole.nodes[cell.n_vertices :] - whole.nodes[local].mean(axis=1)).transpose(2, 0, 1)
    moves = moves.reshape(len(edges), -1)
    first, ranks = number_rows(edges)
    is_free = match_rows(curves.entities(1)[0], edges[first]) < 0
    is_free &= abs(moves[first]).max(axis=1) > 1e-9 * abs(
        np.diff(mesh.points[edges[first]], axis=1)
    ).max(axis=(1, 2))
    is_kept, bends, plain = np.zeros(len(first), bool), None, projected_cells(mesh, 2)
    while True:
        curved = plain if bends is None else with_bends(mesh, plain, bends)
        is_poor = (determinants(curved) * signs).min(axis=0) < least
        needed = ranks[is_poor.repeat(len(local))]
        if not (is_free & ~is_kept)[needed].any():
            break
        is_kept[needed] = is_free[needed]
        bends = Bends(edges[first[is_kept]], moves[first[is_kept]])
    is_upright = (determinants(None)[0] * signs > 0.1 * least).all()
    return curves._replace(bends=bends, least_degree=1 if is_upright else 2)
