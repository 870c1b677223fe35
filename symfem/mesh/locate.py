"""Finding the cell that holds a point."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from ..base.arrays import blocks
from ..base.errors import ProblemError
from .curving import projected_cells
from .geometry import CellGeometry, bulges, point_text, reference_points, span_text
from .triangulation import Triangulation

TOLERANCE = 1e-9  # how far outside a point may lie, relative to the mesh
BRANCHES = 4
LEAF_SIZE = 16
PAIR_LIMIT = 2**15  # pairs of a point and a box that are looked at together

Pairs = tuple[np.ndarray, np.ndarray]
_trees: WeakKeyDictionary[Triangulation, CellTree] = WeakKeyDictionary()
_true_shapes: WeakKeyDictionary[Triangulation, Triangulation] = WeakKeyDictionary()


def locate(mesh: Triangulation, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cell of each point, and its reference coordinates there, in the shape (n, dim)."""
    points = np.asarray(points, float).reshape(-1, mesh._dim)
    coordinates = np.ascontiguousarray(points.T)
    cells = containing_cells(mesh, coordinates)
    if mesh._curves and (cells < 0).any():  # between the mesh and the curve, a cell is extended
        if mesh not in _true_shapes:
            degree = 8 - mesh._dim
            _true_shapes[mesh] = mesh._with_curved(projected_cells(mesh, degree))
        cells[cells < 0] = containing_cells(_true_shapes[mesh], coordinates[:, cells < 0])
    if (cells < 0).any():
        raise ProblemError(_outside_message(mesh, points[cells < 0]))
    return cells, reference_points(mesh, cells, points)


def locate_nearby(mesh: Triangulation, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A point may lie a little outside, as where two meshes follow one curve."""
    from scipy.spatial import KDTree

    cells = containing_cells(mesh, np.ascontiguousarray(points.T))
    if mesh._dim > 1 and len(outside := np.flatnonzero(cells < 0)):
        outer = np.unique(mesh._topology.exterior.cells)
        tree, count = KDTree(mesh.points[mesh.cells[outer]].mean(axis=1)), min(8, len(outer))
        near = outer[tree.query(points[outside], [*range(1, count + 1)])[1]]
        reference = reference_points(mesh, near.ravel(), points[outside].repeat(count, axis=0))
        depths = np.nan_to_num(mesh._cell.levels(reference).min(axis=1), nan=-1).reshape(near.shape)
        best = near[np.arange(len(near)), depths.argmax(axis=1)]
        cells[outside] = np.where(depths.max(axis=1) > -0.25, best, -1)
    if (cells < 0).any():
        raise ProblemError(_outside_message(mesh, points[cells < 0]))
    return cells, reference_points(mesh, cells, points)


def preferring(
    mesh: Triangulation, chosen: Any, points: np.ndarray, cells: np.ndarray, reference: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A point on the outline of the `chosen` cells is moved into one of them."""
    edge = np.flatnonzero(~chosen[cells] & (mesh._cell.levels(reference).min(axis=1) < 1e-6))
    cells, reference = cells.copy(), reference.copy()
    if len(edge):
        own = np.flatnonzero(chosen)
        incidence = np.repeat(own, mesh.cells.shape[1]), mesh.cells[own].ravel()
        by_vertex = csr_array(
            (np.ones(len(incidence[0])), incidence[::-1]), (len(mesh.points), len(chosen))
        )
        rows, near = by_vertex[mesh.cells[cells[edge]].ravel()].nonzero()
        rows = edge[rows // mesh.cells.shape[1]]
        there = reference_points(mesh, near, points[rows])
        fits = mesh._cell.levels(there).min(axis=1) > -1e-6
        cells[rows[fits]], reference[rows[fits]] = near[fits], there[fits]
    return cells, reference


def _tree_of(mesh: Triangulation) -> CellTree:
    return _trees.get(mesh) or _trees.setdefault(mesh, CellTree(mesh))


class CellTree:
    """Nested bounding boxes with equally many cells each, so that grading does not matter.

    A level has the shape (dim, n_parents, n_children). The last level's boxes are the cells'.
    """

    def __init__(self, mesh: Triangulation) -> None:
        low, high = np.empty((2, mesh._dim, len(mesh.cells)))
        for block in blocks(len(mesh.cells)):
            corners = CellGeometry(mesh, block).corners
            low[:, block], high[:, block] = corners.min(axis=0), corners.max(axis=0)
        self.slack = np.zeros(len(mesh.cells) if mesh._curved else 0)
        if mesh._curved:
            cells = mesh._curved.cells
            reach = bulges(mesh, cells)
            low[:, cells] -= 2 * reach
            high[:, cells] += 2 * reach
            # About how far a polynomial of this degree may be from the curve that it stands for.
            self.slack[cells] = reach * 0.25**mesh._degree
        start, end = low.min(axis=1, keepdims=True), high.max(axis=1, keepdims=True)
        margin = TOLERANCE * (end - start) + 4 * np.spacing(np.maximum(-start, end))
        self.tolerance = float(np.linalg.norm(margin))
        self.levels: list[Pairs] = []
        if mesh._dim == 1:
            self.order = np.argsort(low[0])
            self.starts, self.ends = low[0, self.order], high[0, self.order]
            return
        self.order, n_leaves = _partition(low, high)
        low, high = low.take(self.order, axis=1) - margin, high.take(self.order, axis=1) + margin
        n_parents = n_leaves
        while n_parents:
            low, high = (bound.reshape(mesh._dim, n_parents, -1) for bound in (low, high))
            self.levels.insert(0, (low, high))
            low, high, n_parents = low.min(axis=2), high.max(axis=2), n_parents // BRANCHES

    def search_line(self, x: np.ndarray) -> np.ndarray:
        """On a line: the cell of each point, the right-hand one at a node, or -1."""
        index = np.searchsorted(self.starts, x, side="right") - 1
        beyond = (index < 0) | (x > self.ends[index] + self.tolerance)
        index = np.minimum(index + beyond, len(self.order) - 1)
        starts, ends = self.starts[index] - self.tolerance, self.ends[index] + self.tolerance
        return np.where((starts <= x) & (x <= ends), self.order[index], -1)

    def candidates(self, coordinates: np.ndarray) -> Iterator[Pairs]:
        """Batches of points' numbers, each with a cell whose box holds that point."""
        count = coordinates.shape[1]
        pending = [(0, np.arange(count), np.zeros(count, np.intp))]
        while pending:
            level, points, boxes = pending.pop()
            if len(points) > PAIR_LIMIT:
                pending += [(level, points[part], boxes[part]) for part in blocks(len(points))]
            elif level == len(self.levels):
                yield points, self.order[boxes]
            else:
                low, high = self.levels[level]
                x = coordinates.take(points, axis=1)[:, :, None]
                inside = (low.take(boxes, axis=1) <= x) & (x <= high.take(boxes, axis=1))
                pair, child = np.nonzero(inside.all(axis=0))
                pending.append((level + 1, points[pair], boxes[pair] * low.shape[2] + child))


def _partition(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, int]:
    """An order in which neighbours stand together, padded with repeats to fill every leaf."""
    n_cells = low.shape[1]
    n_leaves = 1
    while n_leaves * LEAF_SIZE < n_cells:
        n_leaves *= BRANCHES
    size = n_leaves * -(-n_cells // n_leaves)
    order = (np.arange(size) * n_cells // size).reshape(1, -1)
    middles, widths = (low + high) / 2, high - low
    while len(order) < n_leaves:
        # Cut each group across the axis along which it has the most cells, judged by a sample.
        sample = order[:, :: 1 + order.shape[1] // 64]
        axes = (np.ptp(middles[:, sample], axis=2) / widths[:, sample].sum(axis=2)).argmax(axis=0)
        ranks = np.argsort(middles.take(order + n_cells * axes[:, None]), axis=1)
        order = np.take_along_axis(order, ranks, axis=1).reshape(BRANCHES * len(order), -1)
    return order.ravel(), n_leaves


def containing_cells(mesh: Triangulation, coordinates: np.ndarray) -> np.ndarray:
    tree = _tree_of(mesh)
    if mesh._dim == 1:
        return tree.search_line(coordinates[0])
    found = np.full(coordinates.shape[1], -1)
    deepest = np.full(len(found), -np.inf)
    for points, cells in tree.candidates(coordinates):
        depths = _depths(mesh, cells, coordinates.take(points, axis=1))
        is_near = depths >= -tree.tolerance - (tree.slack[cells] if mesh._curved else 0)
        points, cells, depths = points[is_near], cells[is_near], depths[is_near]
        np.maximum.at(deepest, points, depths)
        best = depths == deepest[points]
        found[points[best]] = cells[best]
    return found


def _depths(mesh: Triangulation, cells: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """The distance from each point to its cell's nearest facet, negative outside."""
    geometry = CellGeometry(mesh, cells)
    levels = (geometry.gradients * (coordinates - geometry.corners[0])).sum(axis=1)
    levels += mesh._cell.levels(np.zeros((1, mesh._dim))).T
    if mesh._is_mapped is not None and (mapped := mesh._is_mapped[cells]).any():
        reference = reference_points(mesh, cells[mapped], coordinates.T[mapped])
        levels[:, mapped] = mesh._cell.levels(reference).T
    return (levels / np.sqrt((geometry.gradients**2).sum(axis=1))).min(axis=0)


def _outside_message(mesh: Triangulation, points: np.ndarray) -> str:
    others = f" In all, {len(points):,} of the points lie outside." * (len(points) > 1)
    return (
        f"The point {point_text(points[0])} is outside the mesh, "
        f"whose extent is {span_text(mesh)}.{others}"
    )
