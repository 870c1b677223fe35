"""Local refinement by longest-edge bisection (Rivara), in any dimension.

A cell with a split edge is halved across its longest one, until none is left. The result is
conforming and nested, and the angles stay bounded.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import TypeVar

import numpy as np

from .curving import projected_cells
from .inheritance import inherited
from .surfaces import SurfaceFacets
from .triangulation import Triangulation

AnyMesh = TypeVar("AnyMesh", bound=Triangulation)
Boundaries = dict[str, np.ndarray]
# Lengths in this metric have no ties, so all cells and periodic images agree on the longest edge.
_METRIC = np.eye(3) + 1e-4 * np.sqrt(np.array([[0, 2, 3], [0.05, 5, 0.7], [0.11, 1.3, 17]]))
_BASE = 2**31
_THINNEST = 1e-6  # of the part that is cut from an edge
_GROWTH, _SPARE_CELLS = 4, 5000  # beyond so many cells, further planes are passed over


def bisect(
    mesh: AnyMesh, counts: np.ndarray, periodic: Sequence[np.ndarray] = ()
) -> tuple[AnyMesh, np.ndarray]:
    """Halve each cell at least so many times. Returns the mesh, and the old cell of each new one.

    `periodic` holds the pairs of vertices (2, n) that each period identifies.
    """
    splits = _Splits(mesh.points, periodic)
    cells, parents = mesh.cells.astype(np.int64), np.arange(len(mesh.cells))
    while len(chosen := np.flatnonzero((counts > 0) | splits.cuts(cells))):
        cells, counts = splits.halved(cells, chosen), np.append(counts, counts[chosen] - 1)
        counts[chosen] -= 1
        parents = np.append(parents, parents[chosen])
    boundaries, curves = splits.of_groups(mesh.boundaries, mesh._curves)
    return _with_children(mesh, splits.points, cells, parents, boundaries, curves)


def cut_along(
    mesh: AnyMesh, planes: Sequence[np.ndarray], periodic: Sequence[np.ndarray] = ()
) -> tuple[AnyMesh, np.ndarray]:
    """The same, with facets on the planes across each axis at these positions.

    Curved cells stay whole, since their parts would not end on the plane.
    """
    splits, boundaries, curves = _Splits(mesh.points, periodic), mesh.boundaries, mesh._curves
    cells, parents = mesh.cells.astype(np.int64), np.arange(len(mesh.cells))
    local, most = _edges(cells), _GROWTH * len(cells) + _SPARE_CELLS
    curved = mesh._curved if curves is None else projected_cells(mesh, 2)
    whole = _keys(cells[curved.cells if curved else []][:, local])
    for axis, position in ((axis, at) for axis, along in enumerate(planes) for at in along):
        heights = splits.points[:, axis] - position
        edges = cells[np.ptp(np.sign(heights[cells]), axis=1) == 2][:, local].reshape(-1, 2)
        low, high = np.sort(heights[edges]).T
        crosses = np.minimum(-low, high) > _THINNEST * (high - low) + 4 * np.spacing(abs(position))
        if len(edges := edges[crosses & ~np.isin(_keys(edges), whole)]) and len(cells) < most:
            splits.add(edges, heights)
            cells, origins = splits.parts(cells, bisecting=False)
            parents = parents[origins]
            boundaries, curves = splits.of_groups(boundaries, curves, bisecting=False)
    if len(cells) == len(mesh.cells):
        return mesh, parents
    return _with_children(mesh, splits.points, cells, parents, boundaries, curves)


def _with_children(
    mesh: AnyMesh,
    points: np.ndarray,
    cells: np.ndarray,
    parents: np.ndarray,
    boundaries: Boundaries,
    curves: SurfaceFacets | None,
) -> tuple[AnyMesh, np.ndarray]:
    """Children follow one another, and on an interval all is numbered from left to right."""
    order = np.argsort(parents, kind="stable")
    if mesh._dim == 1:
        by_position = np.argsort(points[:, 0], kind="stable")
        numbers = np.argsort(by_position)
        points, cells = points[by_position], np.sort(numbers[cells])
        boundaries = {name: numbers[facets] for name, facets in boundaries.items()}
        order = np.argsort(cells[:, 0])
    cells, parents = cells[order], parents[order]
    regions = {name: np.flatnonzero(np.isin(parents, old)) for name, old in mesh.regions.items()}
    fine = mesh._unchecked(points, cells, regions, boundaries, curves)
    return inherited(mesh, fine, parents), parents


class _Splits:
    """The edges that have been split, and the points with their midpoints added."""

    def __init__(self, points: np.ndarray, periodic: Sequence[np.ndarray]) -> None:
        self.points = points
        self._keys, self._middles = np.zeros((2, 0), np.int64)
        self._images = []  # for each period and direction: every point's image, or -1
        for here, there in (way for pairs in periodic for way in (pairs, pairs[::-1])):
            self._images.append(np.full(len(points), -1))
            self._images[-1][here] = there

    def _middles_of(self, edges: np.ndarray) -> np.ndarray:
        """-1 for an edge that is whole."""
        keys = _keys(edges)
        found = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where(self._keys[found] == keys, self._middles[found], -1)

    def add(self, edges: np.ndarray, heights: np.ndarray | None = None) -> None:
        """Split them in the middle, or where the points' `heights` pass through zero."""
        for images in self._images:
            moved = images[edges]
            edges = np.vstack([edges, moved[(moved >= 0).all(axis=1)]])
        keys = np.setdiff1d(_keys(edges), self._keys)
        new, first = np.column_stack(np.divmod(keys, _BASE)), len(self.points)
        ends = self.points[new]
        if heights is None:
            middles = ends.mean(axis=1)
        else:
            shares = -heights[new[:, :1]] / np.diff(heights[new])
            middles = ends[:, 0] + shares * (ends[:, 1] - ends[:, 0])
        self.points = np.vstack([self.points, middles])
        order = np.argsort(keys := np.append(self._keys, keys), kind="stable")
        self._keys = keys[order]
        self._middles = np.append(self._middles, first + np.arange(len(new)))[order]
        for k, images in enumerate(self._images):
            moved = images[new]
            self._images[k] = np.append(
                images, np.where(moved.min(axis=1) < 0, -1, self._middles_of(moved))
            )

    def of_groups(
        self, boundaries: Boundaries, curves: SurfaceFacets | None, bisecting: bool = True
    ) -> tuple[Boundaries, SurfaceFacets | None]:
        if curves:
            facets, origins = self.parts(curves.facets, bisecting)
            curves = SurfaceFacets(curves.surfaces, facets, curves.labels[origins])
        return {name: self.parts(own, bisecting)[0] for name, own in boundaries.items()}, curves

    def parts(self, simplices: np.ndarray, bisecting: bool) -> tuple[np.ndarray, np.ndarray]:
        """Those with no split edge, and the simplex that each comes from."""
        origins = np.arange(len(simplices))
        while len(chosen := np.flatnonzero(self.cuts(simplices))):
            simplices = self.halved(simplices, chosen, bisecting)
            origins = np.append(origins, origins[chosen])
        return simplices, origins

    def cuts(self, simplices: np.ndarray) -> np.ndarray:
        """Whether each has an edge that is split."""
        is_touched, found = np.zeros(len(self.points), np.int8), np.zeros(len(simplices), bool)
        is_touched[np.concatenate(np.divmod(self._keys, _BASE))] = 1
        near = np.flatnonzero(is_touched[simplices].sum(axis=1) > 1)
        if len(near):
            found[near] = (self._middles_of(simplices[near][:, _edges(simplices)]) >= 0).any(axis=1)
        return found

    def halved(
        self, simplices: np.ndarray, chosen: np.ndarray, bisecting: bool = True
    ) -> np.ndarray:
        """One half takes each chosen one's place, and the others come at the end.

        Unless `bisecting`, only edges that are split already are cut.
        """
        local, rows = _edges(simplices), np.arange(len(chosen))
        ends, dim = self.points[simplices[chosen][:, local]], self.points.shape[1]
        lengths = (((ends[:, :, 1] - ends[:, :, 0]) @ _METRIC[:dim, :dim]) ** 2).sum(axis=2)
        if not bisecting:
            lengths *= self._middles_of(simplices[chosen][:, local]) >= 0
        longest = local[lengths.argmax(axis=1)]
        self.add(edges := simplices[chosen[:, None], longest])
        first, second = simplices.copy(), simplices[chosen]
        first[chosen, longest[:, 1]] = second[rows, longest[:, 0]] = self._middles_of(edges)
        return np.vstack([first, second])


def _edges(simplices: np.ndarray) -> np.ndarray:
    return np.array(list(combinations(range(simplices.shape[1]), 2)))


def _keys(edges: np.ndarray) -> np.ndarray:
    return edges.min(axis=-1).astype(np.int64) * _BASE + edges.max(axis=-1)
